"""The distances table as routing engines write it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ..faults import Faults, listed, quoted
from ..geography.systems import great_circle
from ..ids import as_text, loose
from .grid import Grid, as_cells
from .layout import KILOMETRES, UNITLESS_COSTS, Layout, folded, heading_unit
from .matrix import open_matrix
from .opening import open_table
from .table import Table

_NO_ROUTE = ("", "null", "<null>", "na", "n/a", "<na>", "nan", "none", "\\n", "inf", "+inf", "infinity", "∞")
_NO_ROUTE_CELLS = [spelt(word) for word in _NO_ROUTE for spelt in (str.lower, str.upper, str.title)] + ["NaN", np.inf]
# How far OSRM's waypoint may lie from a point, beyond the distance by which OSRM says that it moved it.
_WAYPOINT_SLACK_KM = 0.02
_UNSTATED_MOVE_KM = 1.0


class Axis(NamedTuple):
    """The subzones or the sites."""

    ids: tuple[str, ...]
    # Their ids in the order of their file, and their latitudes and longitudes or NaN.
    as_listed: Callable[[], tuple[list[str], Floats]]


def open_distances(grid: Grid, layout: Layout, subzones: Axis, sites: Axis, faults: Faults) -> Table:
    """A long table of the pairs that have a route."""
    if grid.waypoints is not None:
        table = _from_osrm(grid, layout, subzones, sites, faults)
    elif layout.heads_matrix(grid.header, surely=False):
        table = open_matrix(grid, layout, subzones.ids, sites.ids, faults)
    else:
        _refuse_prefixed_headings(grid, layout)
        table = open_table(_with_arcgis_names(grid, layout, faults), layout, faults)
    cells = table.cells("distance")
    no_route = pd.Series(cells, dtype=cells.dtype).isin(_NO_ROUTE_CELLS).to_numpy() | (cells != cells)
    if no_route.any():
        table = table.only(~no_route)
    if subzones.ids and sites.ids:
        table = _with_known_pairs(table, set(subzones.ids), set(sites.ids))
    if not len(table):
        raise InputError(f"{grid.source}: no subzone of the study has a distance to any of its sites")
    return table


def in_kilometres(table: Table, distances: Floats) -> Floats:
    """Converted by the stated unit or the heading's; as they are if there is none."""
    stated = table.layout.options.unit
    heading = table.heading("distance")
    renamed = "distance" in table.layout.renamed
    headed = None if renamed else heading_unit(heading)
    if stated and headed and stated != headed:
        table.faults.add(
            f'{table.source}: the column {quoted(heading)} is in {headed}, but files.distances.unit is "{stated}"'
        )
    if not stated and not renamed and folded(heading) in UNITLESS_COSTS:
        table.faults.warn(
            f"{table.source}: {quoted(heading)} is the distance, so coefficients and max_distance are in its unit; "
            f'to confirm, set distance = "{heading}" under [columns.distances], or unit under [files.distances]'
        )
    unit = stated or headed or "km"
    # Dividing gives 1234 m exactly the value that 1.234 km is read as.
    return distances / 1000 if unit == "m" else distances * KILOMETRES[unit]


def _with_known_pairs(table: Table, subzones: set[str], sites: set[str]) -> Table:
    (from_codes, origins), (to_codes, destinations) = (table.quiet().labels(end) for end in ("subzone", "site"))
    reversed_pairs = not (set(origins) & subzones or set(destinations) & sites)
    if reversed_pairs and set(origins) & sites and set(destinations) & subzones:
        swapped = table.places | {"subzone": table.places["site"], "site": table.places["subzone"]}
        return _with_known_pairs(replace(table, places=swapped), subzones, sites)
    if not table.layout.options.skip_unknown:
        return table
    # An id that only lost its leading zeros stays, to be reported.
    near_subzones, near_sites = table.layout.matrix_ids
    known = np.array([loose(name) in near_subzones for name in origins], bool)[from_codes]
    return table.only(known & np.array([loose(name) in near_sites for name in destinations], bool)[to_codes])


def _refuse_prefixed_headings(grid: Grid, layout: Layout) -> None:
    if len(layout.match(grid.header)) > 1 or len(grid.header) < 2:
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


def _with_arcgis_names(grid: Grid, layout: Layout, faults: Faults) -> Grid:
    """In ArcGIS's lines, OriginID is a number of its own making. Our ids are in the names, if anywhere."""
    place = {folded(heading): place for place, heading in enumerate(grid.header)}
    # A shapefile cuts DestinationRank to Destinat_1.
    if not {"destinationrank", "destinat1"} & place.keys() or {"subzone", "site"} & layout.renamed.keys():
        return grid
    known = layout.matrix_ids[0] | layout.matrix_ids[1]
    ends = []
    if {"originname", "destinationname"} <= place.keys():
        ends = [grid.columns[place[heading]] for heading in ("originname", "destinationname")]
    elif "name" in place:
        halves = (_halves(as_text(name), known) for name in grid.columns[place["name"]])
        ends = [as_cells(end) for end in zip(*halves, strict=True)]
    if ends and any(loose(as_text(cell)) in known for cell in pd.unique(ends[1])):
        return replace(grid, header=[*grid.header, "subzone", "site"], columns=[*grid.columns, *ends])
    found = layout.match(grid.header)
    if {"subzone", "site"} <= found.keys():
        origin, destination = (grid.header[found[end][0]] for end in ("subzone", "site"))
        faults.warn(
            f"{grid.source}: {quoted(origin)} and {quoted(destination)} are taken for the study's ids, but ArcGIS "
            f'numbers its points itself; if they are the same, set subzone = "{origin}" and site = "{destination}" '
            "under [columns.distances], and otherwise load the points into ArcGIS with their ids as Name"
        )
    return grid


def _halves(name: str, known: frozenset[str]) -> tuple[str, str]:
    """`origin - destination`, either of which may hold a dash too."""
    parts = name.split(" - ")
    splits = [(" - ".join(parts[:at]), " - ".join(parts[at:])) for at in range(1, max(len(parts), 2))]
    return splits[0] if len(splits) == 1 else max(splits, key=lambda ends: sum(loose(end) in known for end in ends))


def _from_osrm(grid: Grid, layout: Layout, subzones: Axis, sites: Axis, faults: Faults) -> Table:
    """OSRM's points have no ids. They are our files' rows in order, which their places must bear out."""
    assert grid.waypoints is not None
    (home_ids, homes) = subzones.as_listed()
    (site_ids, places) = sites.as_listed()
    matrix = np.column_stack(grid.columns)
    (sources, destinations) = grid.waypoints
    readings = {}  # by what the first rows are
    if matrix.shape == (len(homes), len(places)):
        readings["subzone"] = matrix, sources, destinations
    if matrix.shape == (len(places), len(homes)):
        readings["site"] = matrix.T, destinations, sources
    if matrix.shape == (len(homes) + len(places),) * 2:
        for first, down, across in (
            ("subzone", slice(len(homes)), slice(len(homes), None)),
            ("site", slice(len(places), None), slice(len(places))),
        ):
            readings[first] = matrix[down, across], sources[down], destinations[across]
    if not readings:
        raise InputError(
            f"{grid.source}: the matrix is {len(matrix):,} by {matrix.shape[1]:,}, but there are {len(homes):,} "
            f"subzones and {len(places):,} sites; ask OSRM for them in the order of their files"
        )

    def strays(reading: tuple[Floats, Floats, Floats]) -> list[str]:
        waypoints = np.concatenate(reading[1:])
        moved = np.nan_to_num(waypoints[:, 2] / 1000, nan=_UNSTATED_MOVE_KM)
        astray = great_circle(np.concatenate([homes, places]), waypoints[:, :2]) > 1.01 * moved + _WAYPOINT_SLACK_KM
        return [name for name, is_astray in zip(home_ids + site_ids, astray, strict=True) if is_astray]

    if layout.options.rows in readings:
        readings = {layout.options.rows: readings[layout.options.rows]}
    reading = min(readings.values(), key=lambda reading: len(strays(reading)))
    if len(readings) > 1 and not any(map(strays, readings.values())):
        faults.warn(
            f"{grid.source}: nothing shows whether the matrix begins with the subzones, as is assumed, or the sites; "
            'set rows = "subzone" or rows = "site" under [files.distances]'
        )
    if strays(reading):
        raise InputError(
            f"{grid.source}: OSRM's waypoints lie elsewhere than {listed(strays(reading))}; "
            "ask it for the subzones and the sites in the order of their files"
        )
    long = Grid(
        source=grid.source,
        header=["subzone", "site", grid.header[0]],
        columns=[
            np.repeat(as_cells(home_ids), len(places)),
            np.tile(as_cells(site_ids), len(homes)),
            reading[0].ravel(),
        ],
        rows=np.repeat(np.arange(1, len(homes) + 1), len(places)),
    )
    layout = replace(layout, renamed={}) if heading_unit(grid.header[0]) else layout
    return Table(long, layout, {"subzone": 0, "site": 1, "distance": 2}, faults)
