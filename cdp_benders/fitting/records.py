"""A carrier's records, through the reader of the study's own tables: its orders, or its sites' volumes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Offsets
from ..errors import InputError
from ..runtime.files import user_path
from ..study.building.coordinates import DEGREES, PLANE, locate_in
from ..study.faults import Faults, quoted
from ..study.schema import Settings, TableName
from ..study.settings import without_coefficients
from ..study.study import Study
from ..study.tables.grid import blank_rows, is_empty
from ..study.tables.layout import Layout
from ..study.tables.opening import open_table
from ..study.tables.sources import grid_from_file, grid_from_frame
from ..study.tables.table import Table, unknown_id
from .dates import NO_DAY, read_days
from .market import NEVER_THERE, Distances, Market, existing_sites

Records = str | Path | pd.DataFrame

HOME = -1
_UNKNOWN = -2
_HOME_WORD = "home"


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders:
    """A row each, as in the table."""

    table: Table
    market: Market
    site: Offsets  # in the market, or HOME
    parcels: Floats
    place: Offsets
    day: Offsets | None
    spell: Offsets
    offered: Flags  # (spells, D)
    from_places: Distances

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
    return open_table(grid, layout, faults)


def read_orders(study: Study, table: Table, doubts: list[str]) -> Orders:
    day = _days(table)
    market = existing_sites(study, table.faults, dated=day is not None)
    if _HOME_WORD in market.sites.ids:
        raise InputError(f"a site's id is {_HOME_WORD!r}, which in orders means home delivery; give it another id")
    site = _sites(table, "choice", study, market)
    if market.rival.any() and not market.rival[site[site >= 0]].any():
        # Under logit, choices among the rest then follow the same coefficients.
        doubts.append(
            f"{table.source}: no order went to a rival, so the rivals' parcels are taken to be missing from the file, "
            "and the fit is of the choice among home and your own sites"
        )
        site = np.where(site >= 0, (np.cumsum(~market.rival) - 1)[site], site)
        market = market.only(~market.rival)
    assert study.origin is not None
    if day is None and any(study.origin.site_dates.values()):
        doubts.append(f"{table.source}: there is no date column, so today's sites are taken as always there")
    spell, offered = market.spells(np.zeros(len(table), np.int64) if day is None else day)
    if day is not None:
        table.report(
            (site >= 0) & (day != NO_DAY) & ~offered[spell, np.maximum(site, 0)],
            "choice",
            lambda row: f"site {quoted(table.text('choice', row))} was not open on this order's date",
        )
    parcels = table.numbers("parcels") if "parcels" in table else np.ones(len(table))
    place, from_places = _places(table, market)
    table.faults.raise_any()
    return Orders(
        table=table,
        market=market,
        site=site,
        parcels=parcels,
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
    position = {name: place for place, name in enumerate(market.sites.ids)}
    found = np.array([position.get(name, HOME if name.casefold() == _HOME_WORD else _UNKNOWN) for name in names])
    listed = study.with_rivals.sites.ids

    def cause(row: int) -> str:
        if (name := names[codes[row]]) in listed:
            return f"site {quoted(name)} is not open in the study, so nobody could choose it; {NEVER_THERE}"
        return unknown_id(column, name, (*listed, _HOME_WORD), "the sites table")

    if unknown := [code for code in np.flatnonzero(found == _UNKNOWN) if names[code]]:
        table.report(np.unique(codes, return_index=True)[1][unknown], column, cause)
    return found[codes]


def _days(table: Table) -> Offsets | None:
    if "date" not in table or is_empty(table.cells("date")).all():
        return None
    codes, texts = table.labels("date")
    days, cause = read_days(texts)
    unread = (days == NO_DAY) & np.array([text != "" for text in texts])
    table.report(unread[codes], "date", lambda row: f"{quoted(texts[codes[row]])} {cause}")
    return days[codes]


def _has_point(table: Table, market: Market) -> Flags:
    """The orders that are placed by their coordinates. The others go by their subzone."""
    study = market.study
    axes = [axis for pair in (DEGREES, PLANE) if all(axis in table for axis in pair) for axis in pair]
    if "subzone" in table:
        # Plain coordinates can't be set beside degrees.
        on_earth = study.georeferenced and ("lat" in axes or table.crs)
        fits = on_earth or set(DEGREES if study.geographic else PLANE) <= set(axes)
        usable = axes and fits and not market.has_table
        return ~blank_rows([table.cells(axis) for axis in axes]) if usable else np.zeros(len(table), bool)
    if market.has_table or not axes:
        why = "the study's distances come from a table of subzones" if market.has_table else "there are no coordinates"
        raise InputError(
            f"{table.source}: an order needs a subzone, since {why}; name other headings under [columns.orders]"
        )
    return np.ones(len(table), bool)


def _places(table: Table, market: Market) -> tuple[Offsets, Distances]:
    """Each order's place, and the distances from places."""
    study = market.study
    has_point = _has_point(table, market)
    assert study.demand is not None
    subzone = table.only(~has_point).positions("subzone", study.demand.subzones, "the demand table")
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
