"""The distances table of any shape as a long one, and what its numbers mean."""

import re

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...errors import InputError
from ..faults import Faults, listed, quoted
from ..ids import as_text, loose
from ..tables.grid import Grid
from ..tables.layout import KILOMETRES, TIMES, UNITLESS_COSTS, Layout, folded, heading_unit
from ..tables.opening import open_table
from ..tables.table import Table
from .arcgis import with_arcgis_names
from .by_order import open_by_order
from .ends import Axis, oriented, without_unknown_ids
from .matrix import open_matrix

_NO_ROUTE = ("", "null", "<null>", "na", "n/a", "<na>", "nan", "none", "\\n", "inf", "+inf", "infinity", "∞")
_NO_ROUTE_CELLS = [spelt(word) for word in _NO_ROUTE for spelt in (str.lower, str.upper, str.title)] + ["NaN", np.inf]
# The largest integers stand for no route too, also once a script has turned them into km or minutes.
_LARGEST_INTEGERS = np.outer([2**31 - 1, 2**32 - 1], [1, 1 / 10, 1 / 60, 1 / 600, 1 / 1000]).ravel()
_MADE_UP = re.compile(r"9{3,}(?:\.9+)?|10{4,}")


def open_distances(grid: Grid, layout: Layout, subzones: Axis, sites: Axis, faults: Faults) -> Table:
    """A long table of the pairs that have a route."""
    if grid.waypoints is not None:
        table = open_by_order(grid, layout, subzones, sites, faults)
    elif layout.heads_matrix(grid.header, surely=False):
        table = open_matrix(grid, layout, subzones.ids, sites.ids, faults)
    else:
        _refuse_prefixed_headings(grid, layout)
        table = open_table(with_arcgis_names(grid, layout, faults), layout, faults)
        table = oriented(table, subzones, sites) if subzones.ids and sites.ids else table
    cells = table.cells("distance")
    no_route = pd.Series(cells, dtype=cells.dtype).isin(_NO_ROUTE_CELLS).to_numpy() | (cells != cells)
    if no_route.any():
        table = table.only(~no_route)
    if layout.options.skip_unknown:
        table = without_unknown_ids(table)
    if not len(table):
        raise InputError(f"{grid.source}: no subzone of the study has a distance to any of its sites")
    return table


def has_route(table: Table, distances: Floats) -> Flags:
    """False for the numbers that routers write where there is none. A largest one that looks made up is warned of."""
    routed = np.ones(len(distances), bool)
    cure = "list it in missing under [files.distances]"
    largest = np.fmax.reduce(distances, initial=0)
    shown = as_text(float(largest))
    if (np.abs(_LARGEST_INTEGERS - largest) < 1).any():
        routed = distances != largest
        table.faults.warn(
            f"{table.source}: {shown} is a router's mark for no route, so {(~routed).sum():,} pair(s) are "
            f"out of reach; to confirm, {cure}"
        )
        if not routed.any():
            raise InputError(f"{table.source}: every distance is {shown}, a router's mark for no route")
        return routed
    below = np.fmax.reduce(distances, initial=0, where=distances < largest)
    count = np.count_nonzero(distances == largest)
    leap = 1.5 if _MADE_UP.fullmatch(shown) else 20 if count > 1 else 1000
    if largest >= 999 and 0 < below < largest / leap:
        table.faults.warn(
            f"{table.source}: {count:,} pair(s) have the distance {shown}, and no other is above {below:g}; "
            f"if it means that there is no route, {cure}"
        )
    return routed


def in_kilometres(distances: Floats, unit: str) -> Floats:
    # Dividing gives 1234 m exactly the value that 1.234 km is read as.
    return distances / 1000 if unit == "m" else distances * KILOMETRES[unit]


def holds_times(table: Table) -> bool:
    return folded(table.heading("distance")) in TIMES


def unit_of(table: Table) -> str | None:
    """The stated unit or the heading's."""
    stated = table.layout.options.unit
    heading = table.heading("distance")
    renamed = "distance" in table.layout.renamed
    headed = None if renamed else heading_unit(heading)
    if stated and headed and stated != headed:
        table.faults.add(
            f'{table.source}: the column {quoted(heading)} is in {headed}, but files.distances.unit is "{stated}"'
        )
    if stated and holds_times(table):
        table.faults.add(
            f'{table.source}: {quoted(heading)} holds times, but files.distances.unit is the length "{stated}"; remove '
            "that key, and give the coefficients and max_distance in the table's unit of time"
        )
    if not stated and not renamed and folded(heading) in UNITLESS_COSTS:
        table.faults.warn(
            f"{table.source}: {quoted(heading)} is the distance, so coefficients and max_distance are in its unit; "
            f'to confirm, set distance = "{heading}" under [columns.distances]'
            + ", or unit under [files.distances]"
            * (not holds_times(table))
        )
    return stated or headed


def _refuse_prefixed_headings(grid: Grid, layout: Layout) -> None:
    if len(layout.match(grid.header)) > 1 or len(grid.header) < 2 or layout.options.header is False:
        return
    known = layout.matrix_ids[0] | layout.matrix_ids[1]
    headings = grid.header[1:]
    for length in range(1, len(headings[-1])):
        prefix = headings[-1][:length]
        if 2 * sum(one.startswith(prefix) and loose(one[length:]) in known for one in headings) >= len(headings):
            raise InputError(
                f"{grid.source}: the headings {listed(headings, 3)} match no site id; "
                f'if this is a matrix, set prefix = "{prefix}" under [files.distances]'
            )
