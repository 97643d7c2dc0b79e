"""The columns of each table, and how to know them by a user's headings."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .. import limits
from ..faults import suggestion
from ..ids import as_text, loose
from ..schema import FileOptions, Settings, SiteType, TableName

COORDINATES = ("lat", "lon", "x", "y")
COORDINATE_PAIRS = ("lat_lon", "lon_lat")  # one column that holds both
LEVEL_COLUMNS = ("capacity", "compartments", "fixed_cost", "opening_cost")
TERM_COLUMNS = ("min_demand", "cost_factor", "handling_cost", "closing_cost")
DATE_COLUMNS = ("date", "opened", "closed")
TEXT_COLUMNS = (
    *("site", "subzone", "zone", "category", "type", "name", "status", "ranking", "choice", "customer", "depot"),
    *DATE_COLUMNS,
    *COORDINATE_PAIRS,
)
# Marks an attribute's key, which may otherwise be spelt like one of our columns.
ATTRIBUTE = "@"
KILOMETRES = {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048}

_REQUIRED = {
    "demand": ("subzone", "zone", "parcels"),
    "sites": ("site",),
    "zones": ("zone", "home_cost"),
    "site_costs": ("site", "zone", "cost"),
    "distances": ("subzone", "site", "distance"),
    "rankings": ("zone", "parcels", "ranking"),
    "orders": ("choice",),
    "volumes": ("site", "parcels"),
    "depots": ("depot",),
}
_OPTIONAL = {
    "demand": ("category", *COORDINATES),
    "sites": (
        "type",
        "name",
        "status",
        *LEVEL_COLUMNS,
        "capacity_now",
        *TERM_COLUMNS,
        *COORDINATES,
        "opened",
        "closed",
    ),
    "orders": ("subzone", "category", "parcels", "date", "customer", *COORDINATES),
    "depots": COORDINATES,
}
# The km² of a feature's polygon, which reading adds as a column.
POLYGON_AREA = "area of the polygon"
# With vans `home_cost` is read only to be refused.
_OPTIONAL_WITH_VANS = {
    "demand": ("area", POLYGON_AREA),
    "zones": ("home_cost", "depot", "home_minutes", "parcels_per_stop", "speed"),
}
# Read only where [columns] names them. In a carrier's export, `weight` is more likely that of the parcel.
_ON_REQUEST = {
    "orders": ("weight", *COORDINATE_PAIRS),
    "sites": COORDINATE_PAIRS,
    "demand": COORDINATE_PAIRS,
    "depots": COORDINATE_PAIRS,
}
_UNIT_WORDS = {
    "km": ("km", "kilometre", "kilometres", "kilometer", "kilometers"),
    "m": ("m", "metre", "metres", "meter", "meters"),
    "mi": ("mi", "miles"),
    "ft": ("ft", "feet"),
}
_UNIT_HEADINGS = {
    stem + word: unit
    for stem in ("distance", "distancein", "dist", "total")
    for unit, words in _UNIT_WORDS.items()
    for word in words
} | {"totalkilo": "km", "totalmete": "m", "totalmile": "mi"}  # as a shapefile cuts them
# What routing engines call a pair's cost, lengths first: ArcGIS's, QNEAT3's, r5py's, r5r's and OSRM's words.
# The stumps are what a shapefile leaves of them.
TIMES = (
    *("traveltime", "traveltimep50", "traveltimep050", "totaltime", "totalwalktime", "totaltraveltime", "totalminutes"),
    *("totalwalk", "totaltrav", "totalminu", "duration", "durations"),
)
UNITLESS_COSTS = ("totaldistance", "totaldist", "totallength", "totalleng", "totalcost", "networkcost", *TIMES)
_SHAPEFILE_HEADING = 10  # letters
_USUAL_NAMES = {
    "lat": ("latitude", "breitengrad"),
    "lon": ("longitude", "long", "lng", "längengrad"),
    "site": ("siteid",),
    "zone": ("zoneid",),
    "subzone": ("subzoneid",),
    "customer": ("customerid",),
    "type": ("sitetype",),
    "name": ("sitename",),
    "min_demand": ("minimumdemand",),
    "fixed_cost": ("fixedcosts",),
    "distance": (*_UNIT_HEADINGS, *UNITLESS_COSTS),
}
_USUAL_IN_TABLE = {
    ("sites", "site"): ("id",),
    ("zones", "zone"): ("id",),
    ("demand", "subzone"): ("id",),
    ("demand", "area"): ("areakm2",),
    ("depots", "depot"): ("depotid", "id", "name"),
    ("distances", "subzone"): ("origin", "originid", "from", "fromid", "inputid", "originname", "originoid"),
    ("distances", "site"): (
        *("destination", "destinationid", "to", "toid", "targetid"),
        *("destinationname", "destinationoid", "destinatio"),
    ),
}


def folded(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _without_brackets(heading: str) -> str:
    return re.sub(r"[(\[（][^()\[\]]*[)\]）]\s*$", "", heading)


def heading_unit(heading: str) -> str | None:
    """The unit that a heading such as `distance_m` or `Distance (km)` states."""
    return _UNIT_HEADINGS.get(folded(heading))


class Header(NamedTuple):
    place: int  # of the record above the first row; -1 if there is none
    headings: list[str]
    named: int  # how many of our columns it names


@dataclass(frozen=True)
class Layout:
    """A table's columns, and all that `study.toml` says of how to read it."""

    table: str
    renamed: Mapping[str, str] = field(default_factory=dict)  # our name -> the user's; "" ignores the column
    attributes: tuple[str, ...] = ()
    matrix_ids: tuple[frozenset[str], ...] = ()  # subzones and sites, loosely spelt: either may head a matrix
    options: FileOptions = field(default_factory=FileOptions)
    defaults: Mapping[str, Any] = field(default_factory=dict)  # our name -> the value of an absent or empty cell
    words: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # our name -> the user's word -> ours
    named_by_rules: tuple[str, ...] = ()
    with_vans: bool = False

    @classmethod
    def of(cls, table: TableName, settings: Settings, attributes: tuple[str, ...] = ()) -> "Layout":
        options = settings.files.get(table, FileOptions())
        defaults = settings.defaults.get(table, {})
        words = settings.values.get(table, {})
        renamed = settings.columns.get(table, {})
        with_vans = settings.vans is not None
        return cls(table, renamed, attributes, options=options, defaults=defaults, words=words, with_vans=with_vans)

    def key_faults(self) -> Iterator[str]:
        ours = {column.removeprefix(ATTRIBUTE): column for column in self.columns}
        for section, keys in (("columns", self.renamed), ("defaults", self.defaults), ("values", self.words)):
            for key in (key for key in keys if key not in ours):
                yield f"{section}.{self.table}.{key}: unknown column{suggestion(key, ours)}"
        for key, value in self.defaults.items():
            if key in ours and ours[key] not in SiteType.model_fields and (cause := _default_fault(ours[key], value)):
                yield f"defaults.{self.table}.{key} = {value!r:.60}: {cause}"
        for key, words in self.words.items():
            for word in (word for word, value in words.items() if not isinstance(value, str | int | float)):
                yield f"values.{self.table}.{key}.{word}: must be text or a number; put a word with a dot in quotes"
        named = [key for key in (*COORDINATE_PAIRS, *COORDINATES) if self.renamed.get(key)]
        if len(named) > 1 and named[0] in COORDINATE_PAIRS:
            yield f"columns.{self.table}: give either {named[0]} or {named[1]}, not both"

    @property
    def id_column(self) -> str | None:
        """The column that the rows' numbers can stand in for."""
        return {"sites": "site", "demand": "subzone"}.get(self.table)

    @property
    def has_places(self) -> bool:
        return "lat" in self.columns

    @property
    def adds_rows(self) -> bool:
        """Whether a row is an order or a building, of which a subzone may have many."""
        return self.table == "demand" and "parcels" in self.defaults

    @property
    def is_filtered(self) -> bool:
        return bool(self.options.keep or self.options.keep_all)

    @property
    def names_coordinates(self) -> bool:
        """Whether [columns] says where they are, which then wins over a geometry."""
        return any(map(self.renamed.get, (*COORDINATES, *COORDINATE_PAIRS)))

    def check_rows(self, source: str, rows: int) -> None:
        """For rows as the file holds them."""
        limits.check_rows(source, rows, self.table, raw=self.adds_rows or self.is_filtered)

    @property
    def required(self) -> tuple[str, ...]:
        ours = (column for column in _REQUIRED[self.table] if column not in self._of_vans)
        return (*ours, *(ATTRIBUTE + name for name in self.attributes))

    @property
    def columns(self) -> tuple[str, ...]:
        requested = (column for column in _ON_REQUEST.get(self.table, ()) if column in self.renamed)
        return (*self.required, *_OPTIONAL.get(self.table, ()), *self._of_vans, *requested)

    @property
    def _of_vans(self) -> tuple[str, ...]:
        return _OPTIONAL_WITH_VANS.get(self.table, ()) if self.with_vans else ()

    def match(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each of our columns that is there, the positions of the headings that fit it best."""
        whole = [folded(h) for h in header]
        bare = [folded(_without_brackets(h)) for h in header]
        taken = {folded(name) for name in (*self.renamed.values(), *self.attributes)}
        found = {}
        for column in self.columns:
            name = column.removeprefix(ATTRIBUTE)
            tries: list[tuple[str, Sequence[str]]]
            if name in self.renamed:
                tries = [(as_text(self.renamed[name]), header), (folded(self.renamed[name]), whole)]
            else:
                usual = (*_USUAL_NAMES.get(column, ()), *_USUAL_IN_TABLE.get((self.table, column), ()))
                names = [folded(name), *(other for other in usual if other not in taken)]
                names += [folded(name[:_SHAPEFILE_HEADING])] * (len(name) > _SHAPEFILE_HEADING)
                if column == "compartments" and name in taken - set(map(folded, self.attributes)):
                    continue  # as in capacity = "compartments"
                tries = [(name, header)] if name != column else []
                tries += [(other, headings) for headings in (whole, bare) for other in names]
                if column == "distance":
                    tries = [*((other, whole) for other in names if other not in UNITLESS_COSTS), (name, bare)]
                    tries += [(other, bare) for other in names if other in UNITLESS_COSTS]
            for wanted, headings in tries:
                if wanted and wanted in headings:
                    found[column] = [place for place, heading in enumerate(headings) if heading == wanted]
                    break
        return found

    def without_prefix(self, header: Sequence[str]) -> list[str]:
        return [heading.removeprefix(self.options.prefix or "") for heading in header]

    def heads_matrix(self, header: Sequence[str], *, surely: bool = True) -> bool:
        """Whether some headings are ids. To tell them `surely` from a row of a long table, half of them must be."""
        if self.options.header is False:
            return False
        if not self.matrix_ids or len(header) < 2 or len(found := self.match(header)) > 1:
            return False
        filled = [loose(heading) for heading in self.without_prefix(header) if heading]
        known = max(sum(heading in ids for heading in filled) for ids in self.matrix_ids)
        return known > 0 and (not surely or bool(found) or 2 * known >= len(filled))

    def find_header(self, records: Sequence[Iterable[object]]) -> Header:
        """The header among a file's first records."""
        texts = [[as_text(cell) for cell in record] for record in records] or [[]]
        filled = [sum(cell != "" for cell in record) for record in texts]
        if self.options.header is False:
            numbers = [str(number) for number in range(1, max(map(len, texts)) + 1)]
            # A lone cell above the table is a title.
            first = next((place for place, count in enumerate(filled) if count > 1), 0)
            return Header(first - 1, numbers, len(self.match(numbers)))
        place, named = self._likeliest_header(texts, filled)
        return Header(place, texts[place], named)

    def _likeliest_header(self, records: list[list[str]], filled: list[int]) -> tuple[int, int]:
        best = -1
        most = 0
        for place, header in enumerate(records):
            if most < 2 and self.heads_matrix(header):
                # Whole minutes may pass for ids, but such a row begins with one, and has a full row above it.
                above = [row for row in range(place) if filled[row] >= max(filled[place] - 1, 2)]
                is_data = above and any(loose(header[0]) in ids for ids in self.matrix_ids)
                return (above[0] if is_data else place), len(self.required)
            found = self.match(header)
            if len(found) > most:
                best = place
                most = len(found)
            if most > 1 and all(column in found for column in self.required):
                break
        if best < 0:
            best = filled.index(max(filled))
        return best, most


def _default_fault(column: str, value: Any) -> str | None:
    if column in TEXT_COLUMNS:
        return None if type(value) in (str, int) else "must be text"
    signed = column in COORDINATES or column.startswith(ATTRIBUTE)
    if not isinstance(value, int | float) or (isinstance(value, bool) and not signed) or math.isnan(value):
        return "must be a number"
    lowest = -limits.MAX_NUMBER if signed else 0
    if lowest <= value <= limits.MAX_NUMBER or (column == "capacity_now" and value > 0):
        return None
    return f"must be from {lowest:g} to {limits.MAX_NUMBER:g}"
