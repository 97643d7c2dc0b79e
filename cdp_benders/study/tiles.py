"""Subzones in compact tiles, each with the sites around it, so that no work grows with subzones × sites."""

from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Offsets, spans
from .distances import distances_from
from .neighbours import SpatialIndex
from .study import Demand, Study

# With up to this many pairs, trying all is quicker than a spatial index.
MOST_DENSE_PAIRS = 10_000_000
_TILE_SUBZONES = 256

_known: WeakKeyDictionary[Demand, list[Offsets]] = WeakKeyDictionary()


class Tile(NamedTuple):
    subzones: Offsets  # rising
    sites: Offsets  # rising


class Tiling(NamedTuple):
    groups: list[Offsets]  # of subzones
    tile: Callable[[Offsets], Tile]  # of a group. Threads may call it
    is_cut: bool  # whether sites beyond the reach are left out, though customers could choose them


def tiling(study: Study, reach: float, cells: int) -> Tiling:
    """Tiles hold all sites within `reach`. Where they hold every site, they have about `cells` pairs."""
    demand = study.demand
    assert demand is not None
    count = len(demand.subzones)
    everywhere = np.arange(len(study.sites))
    limit = min(reach, study.choice.max_distance or np.inf)
    is_dense = count * len(everywhere) <= MOST_DENSE_PAIRS or (study.distances is None and _spans_all(study, limit))
    if is_dense or study.distances is not None:
        step = max(1, cells // max(1, len(everywhere)), 0 if is_dense else _TILE_SUBZONES // 8)
        groups = [np.arange(first, min(first + step, count)) for first in range(0, count, step)]
        return Tiling(groups, lambda group: Tile(group, everywhere if is_dense else _listed_sites(study, group)), False)
    homes = demand.coordinates
    assert homes is not None
    assert study.sites.coordinates is not None
    if demand not in _known:
        _known[demand] = list(_halved(homes, np.arange(count)))
    index = SpatialIndex(study, study.sites.coordinates, demand.mean_latitude)
    is_cut = limit < (study.choice.max_distance or np.inf)
    return Tiling(_known[demand], lambda group: Tile(group, index.around(homes[group], limit)), is_cut)


def tile_distances(study: Study, tile: Tile) -> Floats:
    """(subzones, sites); infinite where a site is out of reach."""
    assert study.demand is not None
    table = study.distances
    if table is None:
        assert study.demand.coordinates is not None
        return distances_from(study, study.demand.coordinates[tile.subzones], tile.sites)
    cells, row = _cells(study, tile.subzones)
    block = np.full((len(tile.subzones), len(tile.sites)), np.inf)
    block[row, tile.sites.searchsorted(table.column[cells])] = table.value[cells]
    block[block > (study.choice.max_distance or np.inf)] = np.inf
    return block


def _spans_all(study: Study, reach: float) -> bool:
    """Whether most sites are in reach of most others, so that tiles would gain little."""
    assert study.sites.coordinates is not None
    if np.isinf(reach) or study.choice.metric == "walking":
        return True
    some = np.arange(0, len(study.sites), 1 + len(study.sites) // 100)
    return bool((distances_from(study, study.sites.coordinates[some], some) < reach).mean() > 0.7)


def _cells(study: Study, subzones: Offsets) -> tuple[Offsets, Offsets]:
    assert study.distances is not None
    row = study.distances.row
    wanted = subzones.astype(row.dtype)
    return spans(row.searchsorted(wanted), row.searchsorted(wanted, "right"))


def _listed_sites(study: Study, subzones: Offsets) -> Offsets:
    assert study.distances is not None
    return np.unique(study.distances.column[_cells(study, subzones)[0]]).astype(np.int64)


def _halved(points: Floats, members: Offsets) -> Iterator[Offsets]:
    """The leaves of a k-d tree, in its order."""
    if len(members) <= _TILE_SUBZONES:
        yield np.sort(members)
        return
    along = points[members, np.ptp(points[members], axis=0).argmax()]
    for half in np.array_split(members[np.argsort(along, kind="stable")], 2):
        yield from _halved(points, half)
