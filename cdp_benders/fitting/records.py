"""A carrier's records, through the reader of the study's own tables: its orders, or its sites' volumes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Offsets
from ..errors import InputError
from ..runtime.files import user_path
from ..study.building.coordinates import DEGREES, PLANE, locate_in
from ..study.faults import Faults, quoted
from ..study.ids import loose, with_point_zero_spellings
from ..study.schema import Settings, TableName
from ..study.settings import without_coefficients
from ..study.study import Study
from ..study.tables.grid import blank_rows, is_empty
from ..study.tables.layout import Layout
from ..study.tables.opening import open_table
from ..study.tables.sources import grid_from_file, grid_from_frame
from ..study.tables.table import Table, unknown_id
from .dates import NO_DAY, read_days
from .market import NEVER_THERE, Distances, Market, existing_sites, has_table
from .outsiders import without_outsiders

Records = str | Path | pd.DataFrame

HOME = -1
_UNKNOWN = -2
_HOME_WORD = "home"
_HOW_TO_SKIP = "to skip orders from outside the study, set skip_unknown = true under [files.orders]"


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders:
    """A row each, as in the table."""

    table: Table
    market: Market  # the sites whose orders are known
    offer: Market  # those, and then any rivals whose orders are missing
    site: Offsets  # in the market, or HOME
    parcels: Floats
    weight: Floats  # for sampling; its mean over the parcels that count is 1
    customer: Offsets | None
    place: Offsets
    day: Offsets | None
    spell: Offsets
    offered: Flags  # (spells, sites of `offer`)
    from_places: Distances

    @property
    def counts(self) -> Flags:
        return (self.parcels > 0) & (self.weight > 0)

    @property
    def is_weighted(self) -> bool:
        return bool((self.weight[self.counts] != 1).any())

    @property
    def customers(self) -> int:
        """0 if they are unknown."""
        return 0 if self.customer is None else len(np.unique(self.customer[self.counts]))

    def distances(self, places: Offsets, spells: Offsets) -> Floats:
        """Infinite where a site was out of reach, or not there."""
        distance = self.from_places(places)
        if not self.offered.all():
            np.putmask(distance, ~self.offered[spells], np.inf)
        return distance

    def refuse_out_of_reach(self, rows: Offsets) -> None:
        choice = self.market.study.choice
        why = "no distance to it is known" + (", or it lies beyond max_distance" if choice.max_distance else "")
        self.table.report(
            np.sort(rows), "choice", lambda row: f"site {quoted(self.table.text('choice', row))} is out of reach: {why}"
        )
        self.table.faults.raise_any()


def open_records(study: Study, name: TableName, records: Records, faults: Faults) -> Table:
    assert study.origin is not None
    layout = Layout.of(name, Settings.model_validate(without_coefficients(dict(study.origin.settings))))
    faults.errors += layout.key_faults()
    faults.raise_any()
    if isinstance(records, str | Path):
        grid = grid_from_file(user_path(records), layout, faults)
    else:
        grid = grid_from_frame(records, layout)
    table = open_table(grid, layout, faults)
    faults.warnings += faults.notes
    return table


def read_orders(study: Study, table: Table, doubts: list[str]) -> Orders:
    if table.layout.options.skip_unknown:
        table = without_outsiders(table, study, _has_point(table, study), _HOME_WORD)
    day = _days(table)
    offer = existing_sites(study, table.faults, dated=day is not None)
    market = offer
    if _HOME_WORD in market.sites.ids:
        raise InputError(f"a site's id is {_HOME_WORD!r}, which in orders means home delivery; give it another id")
    site = _sites(table, "choice", study, market)
    if market.rival.any() and not market.rival[site[site >= 0]].any():
        doubts.append(
            f"{table.source}: no order went to a rival, so the rivals' parcels are taken to be missing from the file, "
            "and the fit is of the choice among home and your own sites"
        )
        # Rivals come last, so the other sites keep their positions.
        market = market.only(~market.rival)
    assert study.origin is not None
    if day is None and any(study.origin.site_dates.values()):
        doubts.append(f"{table.source}: there is no date column, so today's sites are taken as always there")
    spell, offered = offer.spells(np.zeros(len(table), np.int64) if day is None else day)
    if day is not None:
        table.report(
            (site >= 0) & (day != NO_DAY) & ~offered[spell, np.maximum(site, 0)],
            "choice",
            lambda row: f"site {quoted(table.text('choice', row))} was not open on this order's date",
        )
    parcels = table.numbers("parcels") if "parcels" in table else np.ones(len(table))
    weight = table.numbers("weight") if "weight" in table else np.ones(len(table))
    place, from_places = _places(table, offer)
    customer = _customers(table, [weight, parcels, site, spell, place])
    table.faults.raise_any()
    return Orders(
        table=table,
        market=market,
        offer=offer,
        site=site,
        parcels=parcels,
        weight=_with_mean_one(weight, parcels),
        customer=customer,
        place=place,
        day=day,
        spell=spell,
        offered=offered,
        from_places=from_places,
    )


def read_volumes(study: Study, table: Table) -> tuple[Market, Floats]:
    """Today's sites, and the parcels of each; NaN where the table has none."""
    market = existing_sites(study, table.faults, dated=False)
    site = _sites(table, "site", study, market)
    parcels = table.numbers("parcels")
    table.report_repeats(site, "site", lambda row: f"site {quoted(table.text('site', row))}")
    table.faults.raise_any()
    volumes = np.full(len(market.sites), np.nan)
    volumes[site[site >= 0]] = parcels[site >= 0]
    return market, volumes


def _sites(table: Table, column: str, study: Study, market: Market) -> Offsets:
    codes, names = table.labels(column)
    position = with_point_zero_spellings({name: place for place, name in enumerate(market.sites.ids)}, names)
    found = np.array([position.get(name, HOME if name.casefold() == _HOME_WORD else _UNKNOWN) for name in names])
    listed = study.with_rivals.sites.ids

    def cause(row: int) -> str:
        if (name := names[codes[row]]) in listed:
            return f"site {quoted(name)} is not open in the study, so nobody could choose it; {NEVER_THERE}"
        return unknown_id(column, name, (*listed, _HOME_WORD), "the sites table")

    if unknown := [code for code in np.flatnonzero(found == _UNKNOWN) if names[code]]:
        cure = ""
        if table.name == "orders" and loose(names[unknown[0]]) not in map(loose, listed):
            cure = table.how_to_translate(column, names[unknown[0]], _HOME_WORD)
            cure += "" if table.layout.options.skip_unknown else f"; {_HOW_TO_SKIP}"
        table.report(np.unique(codes, return_index=True)[1][unknown], column, cause, cure)
    return found[codes]


def _customers(table: Table, contents: list[NDArray[Any]]) -> Offsets | None:
    """Numbered so that the order of the rows changes nothing. An order with no customer is the only one of its own."""
    codes, names = table.labels("customer", required=False)
    if not any(names):
        return None
    customer = np.argsort(sorted(range(len(names)), key=names.__getitem__))[codes]
    if "" in names:
        guests = np.flatnonzero(codes == names.index(""))
        customer[guests[np.lexsort([column[guests] for column in contents])]] = len(names) + np.arange(len(guests))
    return customer


def _with_mean_one(weight: Floats, parcels: Floats) -> Floats:
    if not (counts := (weight > 0) & (parcels > 0)).any():
        return weight
    # Equal weights become exactly 1.
    weight = weight / weight[counts].max()
    return weight * (math.fsum(parcels[counts]) / math.fsum((weight * parcels)[counts]))


def _days(table: Table) -> Offsets | None:
    if "date" not in table or is_empty(table.cells("date")).all():
        return None
    codes, texts = table.labels("date")
    days, cause = read_days(texts, table.name, table.layout.options.day_first)
    unread = (days == NO_DAY) & np.array([text != "" for text in texts])
    table.report(unread[codes], "date", lambda row: f"{quoted(texts[codes[row]])} {cause}", table.how_to_ignore("date"))
    return days[codes]


def _has_point(table: Table, study: Study) -> Flags:
    """The orders that are placed by their coordinates. The others go by their subzone."""
    axes = [axis for pair in (DEGREES, PLANE) if all(axis in table for axis in pair) for axis in pair]
    if "subzone" in table:
        # Plain coordinates can't be set beside degrees.
        on_earth = study.georeferenced and ("lat" in axes or table.crs)
        fits = on_earth or set(DEGREES if study.geographic else PLANE) <= set(axes)
        usable = axes and fits and not has_table(study)
        return ~blank_rows([table.cells(axis) for axis in axes]) if usable else np.zeros(len(table), bool)
    if has_table(study) or not axes:
        why = "the study's distances come from a table of subzones" if has_table(study) else "there are no coordinates"
        raise InputError(
            f"{table.source}: an order needs a subzone, since {why}; name other headings under [columns.orders]"
        )
    return np.ones(len(table), bool)


def _places(table: Table, market: Market) -> tuple[Offsets, Distances]:
    """Each order's place, and the distances from places."""
    study = market.study
    has_point = _has_point(table, study)
    assert study.demand is not None
    subzone = table.only(~has_point).positions("subzone", study.demand.subzones, "the demand table", cure=_HOW_TO_SKIP)
    if not has_point.any():
        return subzone.astype(np.int64), market.from_subzones()
    points = np.empty((len(table), 2))
    points[has_point] = locate_in(study, table.only(has_point))
    table.faults.raise_any()
    assert study.demand.coordinates is not None
    points[~has_point] = study.demand.coordinates[subzone]
    if study.streets is not None and study.choice.metric == "walking":
        study.streets.check_cover("orders", tuple(map(table.row_name, range(len(table)))), points)
    distinct, place = np.unique(points @ [1, 1j], return_inverse=True)
    return place, market.from_points(np.column_stack([distinct.real, distinct.imag]))
