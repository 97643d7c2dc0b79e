"""The two ways to give demand: parcels by subzone, or explicit rankings."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Offsets
from .. import limits
from ..faults import quoted
from ..geography.systems import straight_line
from ..ids import natural_order
from ..schema import Category
from ..strays import STRAY_DEGREES, STRAY_FACTOR, how_to_drop_zeros
from ..study import Demand, Rankings
from ..tables.layout import COORDINATES, POLYGON_AREA
from ..tables.table import ROWS_SHOWN, Table, unknown_id

_MOST_OWN_COLUMNS = 20
_SHARE_TOLERANCE = 1e-6
_ROWS_FOR_A_MEDIAN = 10_000


def has_categories(table: Table) -> bool:
    return "category" in table and any(table.labels("category", required=False)[1])


def share_fault(categories: Mapping[str, Category]) -> str | None:
    """Why these categories cannot split a subzone's parcels."""
    unset = [f"categories.{name}.share" for name, category in categories.items() if category.share is None]
    if unset and len(categories) > 1:
        return f"{', '.join(unset)}: missing; give each category a share, or give the demand table a category column"
    total = math.fsum(_shares(categories))
    return f"the categories' shares sum to {total:.7g}, not 1" if abs(total - 1) > _SHARE_TOLERANCE else None


def _shares(categories: Mapping[str, Category]) -> list[float]:
    return [1.0 if category.share is None else category.share for category in categories.values()]


def read_demand(
    table: Table,
    zones: Sequence[str] | None,
    zones_source: str,
    categories: Mapping[str, Category],
    points: Floats | None,
    *,
    geographic: bool,
) -> Demand:
    codes, names = table.labels("subzone")
    position = {name: place for place, name in enumerate(natural_order(filter(None, names)))}
    subzone = np.array([position.get(name, -1) for name in names], np.int64)[codes]
    limits.check_rows(f"{table.source}, by subzone", len(position), "demand")
    zone = table.positions("zone", zones, zones_source, cure="to leave such rows out, set keep under [files.demand]")
    amount = table.numbers("parcels")
    limits.check_cells(f"{table.source}, by subzone and category", len(position) * len(categories))

    # Rows with no subzone count as a last one.
    first_rows = np.full(len(position) + 1, len(table))
    np.minimum.at(first_rows, subzone, np.arange(len(table)))
    first = first_rows[subzone]
    first_rows = first_rows[:-1]
    astray = (subzone >= 0) & (zone >= 0) & (zone[first] >= 0) & (zone != zone[first])
    table.report(
        astray,
        "zone",
        lambda row: (
            f"subzone {quoted(names[codes[row]])} is in two zones: {quoted(table.text('zone', row))} here and "
            f"{quoted(table.text('zone', first[row]))} in {table.row_name(first[row])}"
        ),
        'give it one zone; or, unless a distances table names the subzones, set subzone = "" under [columns.demand], '
        "which makes each row a subzone",
    )
    keys = np.where(astray, -1, subzone)
    by_category = has_categories(table)
    width = len(categories) if by_category else 1
    if by_category:
        category = table.positions("category", list(categories), "[categories]", cure=table.how_to_ignore("category"))
        keys = np.where((keys < 0) | (category < 0), -1, keys * width + category)
    if not table.layout.adds_rows:
        _check_one_row_each(table, keys, points, first)
        _warn_of_a_sum(table, amount)
    parcels = exact_sums(keys, amount, len(position) * width).reshape(-1, width)
    parcels *= table.layout.options.parcel_rate or 1.0
    if not by_category:
        parcels = np.outer(parcels[:, 0], _shares(categories))
    centres = None if points is None else points[first_rows]
    if points is not None and table.layout.adds_rows:
        centres = _centres(subzone, points, amount, len(position))
        _warn_of_strays(table, points, np.bincount(subzone + 1)[subzone + 1] > 1, geographic=geographic)

    order = np.argsort(zone[first_rows], kind="stable")
    ids = list(position)
    return Demand(
        subzones=tuple(ids[place] for place in order),
        zone=zone[first_rows[order]],
        parcels=parcels[order],
        coordinates=None if centres is None else centres[order],
        mean_latitude=math.fsum(points[:, 0].data) / len(points) if geographic and points is not None else 0.0,
    )


def _check_one_row_each(table: Table, keys: Offsets, points: Floats | None, first: Offsets) -> None:
    cure = "to add up the rows of a subzone, set parcels under [defaults.demand]"

    def name(row: int) -> str:
        category = table.text("category", row) if "category" in table else ""
        return f"subzone {quoted(table.text('subzone', row))}" + f" with category {quoted(category)}" * bool(category)

    table.report_repeats(keys, "subzone", name, f'{cure}; to number them, set subzone = "" under [columns.demand]')
    if points is not None and has_categories(table):
        table.report(
            (keys >= 0) & (np.abs(points - points[first]) > 0).any(axis=1),
            "subzone",
            lambda row: f"{name(row)} has other coordinates in {table.row_name(first[row])}",
            cure,
        )


def exact_sums(keys: Offsets, values: Floats, count: int) -> Floats:
    """By key, negative ones aside. The order of rows doesn't change the last digit.

    Each round takes so few of the values' leading bits that their sums are exact.
    """
    rest = np.where((keys >= 0) & np.isfinite(values), values, 0.0)
    keys = np.maximum(keys, 0)
    sums = np.zeros(count)
    while largest := np.abs(rest).max(initial=0):
        step = max(math.ldexp(1, math.frexp(largest)[1] - 53 + len(rest).bit_length()), math.ulp(0))
        leading = np.trunc(rest / step) * step
        sums += np.bincount(keys, leading, count)
        rest -= leading
    return sums


def _centres(subzone: Offsets, points: Floats, parcels: Floats, count: int) -> Floats:
    """The mean of each subzone's points, weighted by parcels if it has any. Equal points stay exactly as they are."""
    weight = np.where(exact_sums(subzone, parcels, count + 1)[subzone] > 0, parcels, 1.0)
    total = exact_sums(subzone, weight, count)
    centres = np.full((count + 1, 2), np.inf)
    for axis in range(2):
        np.fmin.at(centres[:, axis], subzone, points[:, axis])
        offsets = weight * (points[:, axis] - centres[subzone, axis])
        centres[:count, axis] += exact_sums(subzone, offsets, count) / total
    return centres[:count]


def _warn_of_strays(table: Table, points: Floats, averaged: Flags, *, geographic: bool) -> None:
    """An address that a geocoder put at 0,0 drags its subzone away, though seldom far enough to be noticed."""
    step = 1 + len(points) // _ROWS_FOR_A_MEDIAN
    away = straight_line(points, np.median(points[::step], axis=0))
    far = max(STRAY_FACTOR * np.median(away[::step]), STRAY_DEGREES * geographic)
    if far > 0 and len(rows := np.flatnonzero(averaged & (away > far))):
        table.faults.warn(
            f"{table.place(rows[0], None)}: this point lies far from all others, as do {len(rows):,} in all, and moves "
            f"subzone {quoted(table.text('subzone', rows[0]))} with it; if 0 stands for an unknown place, set "
            + how_to_drop_zeros("demand", "lat" if "lat" in table else "x")
        )


def _warn_of_a_sum(table: Table, parcels: Floats) -> None:
    """A totals row may stand anywhere, under any name. Among a few rows an equal sum is mere chance."""
    row = int(parcels.argmax())
    if np.count_nonzero(parcels) > 8 and math.isclose(2 * parcels[row], parcels.sum(), rel_tol=1e-4):
        table.faults.warn(
            f"{table.place(row, 'parcels')}: this is the sum of all other rows; if it is a totals row, remove it"
        )


def read_rankings(
    table: Table, zones: Sequence[str] | None, zones_source: str, sites: Sequence[str] | None, sites_source: str
) -> Rankings:
    zone = table.positions("zone", zones, zones_source)
    parcels = table.numbers("parcels")
    codes, texts = table.labels("ranking", required=False)
    position = {name: place for place, name in enumerate(sites or ())}
    lists: list[tuple[int, ...]] = []
    faulty = []
    for code, text in enumerate(texts):
        ranked = tuple(position.get(name, -1) for name in _names(text))
        lists.append(ranked)
        if sites is not None and (-1 in ranked or len(set(ranked)) < len(ranked)):
            faulty.append(code)
    if faulty:
        rows = np.flatnonzero(np.isin(codes, faulty))
        causes = {row: _ranking_fault(texts[codes[row]], sites or (), sites_source) for row in rows[:ROWS_SHOWN]}
        table.report(rows, "ranking", causes.__getitem__)
    _warn_of_a_sum(table, parcels)

    rank = {ranked: place for place, ranked in enumerate(sorted(set(lists)))}
    order = np.lexsort((parcels, np.array([rank[ranked] for ranked in lists])[codes], zone))
    ordered = [lists[code] for code in codes[order].tolist()]
    return Rankings(
        zone=zone[order],
        parcels=parcels[order],
        start=np.cumsum([0, *map(len, ordered)], dtype=np.int64),
        sites=np.fromiter(chain.from_iterable(ordered), np.int32),
    )


def _names(ranking: str) -> list[str]:
    return [name.strip() for name in ranking.split(">")] if ranking else []


def _ranking_fault(ranking: str, sites: Sequence[str], sites_source: str) -> str:
    names = _names(ranking)
    known = set(sites)
    if "" in names:
        return f"{quoted(ranking)} lacks a site on one side of a '>'"
    if (unknown := next((name for name in names if name not in known), None)) is not None:
        return unknown_id("site", unknown, sites, sites_source)
    return f"site {quoted(Counter(names).most_common(1)[0][0])} is ranked twice"


def subzone_columns(table: Table) -> pd.DataFrame | None:
    """The columns that no plan reads and that are the same within each subzone. Those of orders stay private."""
    read = {table.heading(column) for column in table.places} | {POLYGON_AREA, *COORDINATES}
    columns = dict(zip(table.grid.header, table.grid.columns, strict=True))
    own = {heading: cells for heading, cells in columns.items() if heading and heading not in read}
    if not own or table.layout.adds_rows:
        return None
    codes, names = table.quiet().labels("subzone")
    first = np.unique(codes, return_index=True)[1]
    kept = {}
    for heading, cells in list(own.items())[:_MOST_OWN_COLUMNS]:
        values = pd.factorize(cells, use_na_sentinel=False)[0]
        if (values == values[first][codes]).all():
            kept[heading] = cells[first]
    return pd.DataFrame(kept, names) if kept else None
