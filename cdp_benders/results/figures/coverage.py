"""How near each subzone is to an open site, whatever its customers choose."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...choice.expected_demand import with_only
from ...study.distances import distance_block
from ...study.neighbours import ROUNDING, SpatialIndex
from ...study.study import Study

_USUAL_KM = (0.25, 0.5, 1.0, 2.0, 5.0)
_MOST_PARCELS = 0.8
_BLOCK_CELLS = 1 << 18
# Up to here, trying every pair is quicker than importing a k-d tree.
_MOST_PAIRS_TRIED = 5e6


@dataclass(frozen=True, eq=False)
class Nearest:
    """The nearest open site of each subzone, even where it lies beyond `max_distance`."""

    site: Offsets  # (A,) -1 where there is none
    distance: Floats  # (A,) infinite where there is none
    parcels: Floats  # (A,)

    def beyond(self, distance: float) -> Flags:
        return (self.site < 0) | (self.distance > distance * (1 + ROUNDING))

    def shares_within(self, distances: Floats) -> Floats:
        """The share of all parcels within each of some ascending distances."""
        band = np.searchsorted(distances * (1 + ROUNDING), self.distance)
        covered = np.cumsum(np.bincount(band, self.parcels, len(distances) + 1))
        return covered[:-1] / (covered[-1] or 1.0)

    def distance_covering(self, share: float) -> float:
        """The least distance that covers this share of the parcels that have a nearest site; 0 if none has."""
        known = np.flatnonzero((self.site >= 0) & (self.parcels > 0))
        known = known[np.argsort(self.distance[known])]
        covered = np.cumsum(self.parcels[known])
        return float(self.distance[known[covered.searchsorted(share * covered[-1])]]) if len(known) else 0.0


def nearest_sites(study: Study, is_open: Flags) -> Nearest:
    parcels = np.empty(0) if study.demand is None else study.demand.parcels.sum(axis=1)
    open_sites = np.flatnonzero(is_open)
    count = len(parcels)
    if not count or not len(open_sites):
        return Nearest(np.full(count, -1), np.full(count, math.inf), parcels)
    seen = replace(with_only(study, is_open), choice=study.choice.model_copy(update={"max_distance": None}))
    by_tree = study.distances is None and count * len(open_sites) > _MOST_PAIRS_TRIED
    place, distance = _by_tree(seen) if by_tree else _by_every_pair(seen, count)
    if study.choice.metric == "walking" and (beyond := np.isinf(distance)).any():
        # The study's table ends where nobody would walk on.
        assert study.demand is not None
        assert study.demand.coordinates is not None
        assert seen.sites.coordinates is not None
        assert study.streets is not None
        network = study.streets.network
        assert network is not None
        homes = network.join(study.demand.coordinates[beyond])
        place[beyond], distance[beyond] = network.nearest(homes, network.join(seen.sites.coordinates))
    return Nearest(np.where(np.isfinite(distance), open_sites[place], -1), distance, parcels)


def _by_every_pair(study: Study, count: int) -> tuple[Offsets, Floats]:
    place = np.empty(count, np.int64)
    distance = np.empty(count)
    step = max(1, _BLOCK_CELLS // len(study.sites))
    for first in range(0, count, step):
        block = distance_block(study, first, min(first + step, count))
        place[first : first + step] = block.argmin(axis=1)
        distance[first : first + step] = block.min(axis=1)
    return place, distance


def _by_tree(study: Study) -> tuple[Offsets, Floats]:
    assert study.demand is not None
    assert study.demand.coordinates is not None
    assert study.sites.coordinates is not None
    return SpatialIndex(study, study.sites.coordinates, study.demand.mean_latitude).nearest(study.demand.coordinates)


def too_far(study: Study, nearest: Nearest) -> float:
    """The distance beyond which a subzone counts as left out: one of `coverage_distances`."""
    distances = coverage_distances(study, nearest)
    if study.coverage is not None:
        return distances[-1]
    ample = np.array(distances)[nearest.shares_within(np.array(distances)) >= _MOST_PARCELS]
    return float(min([*ample, study.choice.max_distance or distances[-1]]))


def distance_unit(study: Study) -> str:
    """The unit as it follows a number, where it is known."""
    return f" {study.distance_unit}".rstrip()


def coverage_distances(study: Study, nearest: Nearest) -> tuple[float, ...]:
    """The study's own distances, or else round ones and its `max_distance`."""
    if study.demand is None:
        return ()
    if study.coverage is not None:
        return study.coverage
    distances: tuple[float, ...] = _USUAL_KM
    if study.distance_unit != "km":
        far = nearest.distance_covering(0.95) or 1.0
        power = math.floor(math.log10(far))
        steps = [float(f"{step}e{exponent}") for exponent in range(power - 2, power + 2) for step in (1, 2, 5)]
        distances = tuple(steps[: int(np.searchsorted(steps, far)) + 1][-4:])
    return tuple(sorted({*distances, *filter(None, [study.choice.max_distance])}))
