"""Distances from subzones to sites, a block of subzones at a time."""

import numpy as np

from ..arrays import Floats
from .study import PairTable, Study

EARTH_RADIUS_KM = 6371.0088


def distance_block(study: Study, first: int, stop: int) -> Floats:
    """Distances from subzones `first` to `stop - 1` to every site, (stop - first, D); infinite when out of reach."""
    if study.distances is not None:
        block = _from_table(study.distances, first, stop, len(study.sites))
    else:
        block = _from_coordinates(study, first, stop)
    if study.choice.max_distance is not None:
        block[block > study.choice.max_distance] = np.inf
    return block


def _from_table(table: PairTable, first: int, stop: int, site_count: int) -> Floats:
    rows = slice(*np.searchsorted(table.row, np.array([first, stop], table.row.dtype)))
    block = np.full((stop - first, site_count), np.inf)
    block[table.row[rows] - first, table.column[rows]] = table.value[rows]
    return block


def _from_coordinates(study: Study, first: int, stop: int) -> Floats:
    assert study.demand is not None
    assert study.demand.coordinates is not None
    assert study.sites.coordinates is not None
    here, there = study.demand.coordinates[first:stop], study.sites.coordinates
    one, other = np.abs(here[:, :1] - there[:, 0]), np.abs(here[:, 1:] - there[:, 1])
    manhattan = study.choice.metric == "manhattan"
    if not study.geographic:
        return one + other if manhattan else np.sqrt(one * one + other * other)
    north, east = np.radians(one), np.radians(np.minimum(other, 360 - other))
    if manhattan:
        return EARTH_RADIUS_KM * (north + east * np.cos(np.radians(study.demand.mean_latitude)))
    parallels = np.cos(np.radians(here[:, :1])) * np.cos(np.radians(there[:, 0]))
    haversine = np.sin(north / 2) ** 2 + parallels * np.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
