"""A router's matrix. Its points have no ids: they are our files' rows in order, which their places must bear out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...errors import InputError
from ..faults import Faults, listed, quoted
from ..geography.systems import great_circle, in_space
from ..tables.grid import Grid, as_cells
from ..tables.layout import KILOMETRES, Layout, heading_unit
from ..tables.table import Table
from ..tables.words import in_our_words
from .ends import Axis

# How far a waypoint may lie from a point, beyond the distance by which the router says that it moved it.
_SLACK_KM = 0.02
_FAR_FROM_STREETS_KM = 0.25
_OFF_THE_MAP_KM = 1.0
# OSRM's errors between points on one stretch of street stay within this many metres or seconds.
_MOST_BELOW_ZERO = 100


class _Reading(NamedTuple):
    matrix: Floats  # subzones by sites
    # The latitude and longitude of each waypoint, and the metres by which it was moved. Any may be NaN.
    homes: Floats
    sites: Floats


def open_by_order(grid: Grid, layout: Layout, subzones: Axis, sites: Axis, faults: Faults) -> Table:
    home_ids, homes = subzones.as_listed()
    site_ids, places = sites.as_listed()
    readings = _readings(grid, len(homes), len(places))
    if layout.options.rows in readings:
        readings = {layout.options.rows: readings[layout.options.rows]}
    misfits = {
        first: _misfit(homes, reading.homes) + _misfit(places, reading.sites) for first, reading in readings.items()
    }
    reading = readings[min(misfits, key=misfits.__getitem__)]
    if len(set(misfits.values())) < len(misfits):
        faults.warn(
            f"{grid.source}: nothing shows whether the matrix begins with the subzones, as is assumed, or the sites; "
            'set rows = "subzone" or rows = "site" under [files.distances]'
        )
    astray = np.append(_astray(homes, reading.homes), _astray(places, reading.sites))
    if astray.any():
        names = listed(as_cells(home_ids + site_ids)[astray])
        raise InputError(
            f"{grid.source}: the router's waypoints lie elsewhere than {names}; "
            "ask it for the subzones and the sites in the order of their files"
        )
    if grid.estimated_pairs:
        faults.warn(
            f"{grid.source}: the router found no route for {grid.estimated_pairs:,} pair(s), and estimated them from "
            "straight lines; they count as out of reach"
        )
    _check_moves("subzones", home_ids, homes, reading.homes, grid.source, faults)
    _check_moves("sites", site_ids, places, reading.sites, grid.source, faults)
    long = Grid(
        source=grid.source,
        header=["subzone", "site", grid.header[0]],
        columns=[
            np.repeat(as_cells(home_ids), len(places)),
            np.tile(as_cells(site_ids), len(homes)),
            reading.matrix.ravel(),
        ],
        rows=np.repeat(np.arange(1, len(homes) + 1), len(places)),
    )
    layout = replace(layout, renamed={}) if heading_unit(grid.header[0]) else layout
    return _without_slight_negatives(
        in_our_words(Table(long, layout, {"subzone": 0, "site": 1, "distance": 2}, faults))
    )


def _readings(grid: Grid, homes: int, sites: int) -> dict[str, _Reading]:
    """The ways to read a matrix of this shape, by what its first rows are."""
    assert grid.waypoints is not None
    matrix = np.column_stack(grid.columns)
    sources, destinations = grid.waypoints
    readings = {}
    if matrix.shape == (homes, sites):
        readings["subzone"] = _Reading(matrix, sources, destinations)
    if matrix.shape == (sites, homes):
        readings["site"] = _Reading(matrix.T, destinations, sources)
    if matrix.shape == (homes + sites,) * 2:
        readings["subzone"] = _Reading(matrix[:homes, homes:], sources[:homes], destinations[homes:])
        readings["site"] = _Reading(matrix[sites:, :sites], sources[sites:], destinations[:sites])
    if not readings:
        raise InputError(
            f"{grid.source}: the matrix is {len(matrix):,} by {matrix.shape[1]:,}, but there are {homes:,} "
            f"subzones and {sites:,} sites; ask the router for them in the order of their files"
        )
    return readings


def _misfit(points: Floats, waypoints: Floats) -> float:
    """A router moves each point to its nearest street, so the true reading has the least."""
    return float(np.nansum(great_circle(points, waypoints[:, :2])))


def _astray(points: Floats, waypoints: Floats) -> Flags:
    """The points whose waypoints were meant for others."""
    apart = great_circle(points, waypoints[:, :2])
    moved = waypoints[:, 2] / 1000
    astray = apart > 1.01 * moved + _SLACK_KM
    unexplained = np.isnan(moved) & (apart > 5 * _SLACK_KM)
    if unexplained.any():
        from scipy.spatial import KDTree

        # A router moves a point to the nearest street, so no other waypoint can be much nearer than its own.
        streets = KDTree(in_space(waypoints[np.isfinite(apart), :2]))
        astray[unexplained] = streets.query(in_space(points[unexplained]))[0] < apart[unexplained] / 4
    return astray


def _check_moves(kind: str, ids: list[str], points: Floats, waypoints: Floats, source: str, faults: Faults) -> None:
    """A router moves a point to its nearest street however far that is, and leaves that leg out."""
    moved = np.nan_to_num(np.fmax(waypoints[:, 2] / 1000, great_circle(points, waypoints[:, :2])))
    far = np.flatnonzero(moved > _FAR_FROM_STREETS_KM)
    if not len(far):
        return
    names = listed(ids[place] for place in far[np.argsort(-moved[far], kind="stable")])
    cause = f"{source}: the router moved these {kind} by up to {moved.max():,.2f} km to reach a street: {names}"
    if (moved > _OFF_THE_MAP_KM).mean() > 0.5:
        raise InputError(f"{cause}; ask it again on a map that covers the study, with the points of your files")
    faults.warn(f"{cause}; their distances leave that leg out, so check their places and the router's map")


def _without_slight_negatives(table: Table) -> Table:
    values = pd.to_numeric(pd.Series(table.cells("distance")), errors="coerce").to_numpy()
    unit = heading_unit(table.heading("distance")) or "m"
    slight = (values < 0) & (values * KILOMETRES[unit] * 1000 >= -_MOST_BELOW_ZERO)
    if not slight.any():
        return table
    row = int(slight.argmax())
    table.faults.warn(
        f"{table.source}: {slight.sum():,} value(s) slightly below 0 count as 0, such as {values[row]:g} between "
        f"subzone {quoted(table.text('subzone', row))} and site {quoted(table.text('site', row))}"
    )
    return table.with_column("distance", np.where(slight, 0.0, table.cells("distance")))
