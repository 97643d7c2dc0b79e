"""The pairs of places within some distance, found by a spatial index and never by trying all."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.memory import require_memory
from .geography.systems import EARTH_RADIUS_KM, in_space
from .study import Study

# Two places at exactly a given distance are that far apart, however the coordinates round.
ROUNDING = 1e-9
_BYTES_A_PAIR = 100


class Pairs(NamedTuple):
    first: Offsets
    second: Offsets
    distance: Floats

    def only(self, chosen: Flags) -> "Pairs":
        return Pairs(self.first[chosen], self.second[chosen], self.distance[chosen])


class SpatialIndex:
    """Of some places in a study's coordinates, by its metric. Walks count as straight lines."""

    def __init__(self, study: Study, places: Floats, mean_latitude: float) -> None:
        from scipy.spatial import KDTree

        self._is_manhattan = study.choice.metric == "manhattan"
        self._is_on_sphere = study.geographic and not self._is_manhattan
        self._unit = study.projection.kilometres if study.geographic and study.projection else 1.0
        self._degree = None
        if study.geographic and self._is_manhattan:
            self._degree = EARTH_RADIUS_KM * np.radians([1, math.cos(math.radians(mean_latitude))])
        # Longitudes wrap around. Latitudes span half the box, so they never do.
        self._box = None if self._degree is None else 360 * self._degree
        self._norm = 1 if self._is_manhattan else 2
        self._tree = KDTree(self._embedded(places), boxsize=self._box)

    def nearest(self, points: Floats) -> tuple[Offsets, Floats]:
        """The nearest place to each point, and its distance."""
        length, place = self._tree.query(self._embedded(points), p=self._norm)
        return place, self._distance(length)

    def around(self, points: Floats, reach: float) -> Offsets:
        """In rising order, the places within `reach` of any of these close points, and some more."""
        embedded = self._embedded(points)
        centre = (embedded.min(axis=0) + embedded.max(axis=0)) / 2
        radius = np.linalg.norm(embedded - centre, self._norm, axis=1).max() + reach * self._unit
        return np.array(
            self._tree.query_ball_point(centre, radius * (1 + ROUNDING), self._norm, return_sorted=True), np.int64
        )

    def within(self, points: Floats, reach: float) -> Pairs:
        """Each pair of a point and a place, in no order."""
        from scipy.spatial import KDTree

        length = reach * self._unit * (1 + ROUNDING)
        if self._is_on_sphere:
            length = 2 * EARTH_RADIUS_KM * math.sin(min(length / (2 * EARTH_RADIUS_KM), math.pi / 2))
        tree = KDTree(self._embedded(points), boxsize=self._box)
        count = tree.count_neighbors(self._tree, length, p=self._norm)
        require_memory(_BYTES_A_PAIR * count, f"Finding all places within {reach:g}", "Use a shorter distance.")
        found = tree.sparse_distance_matrix(self._tree, length, p=self._norm, output_type="ndarray")
        return Pairs(found["i"].astype(np.int64), found["j"].astype(np.int64), self._distance(found["v"]))

    def _embedded(self, points: Floats) -> Floats:
        if self._degree is not None:
            return (points + 180) % 360 * self._degree
        return in_space(points) if self._is_on_sphere else points

    def _distance(self, length: Floats) -> Floats:
        if self._is_on_sphere:
            length = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(length / (2 * EARTH_RADIUS_KM), 1))
        return length / self._unit


def sites_in_reach(study: Study, chosen: Flags, reach: float) -> Pairs:
    """Subzones and chosen sites, by customers' distances, whatever `max_distance` says."""
    assert study.demand is not None
    table = study.distances
    if table is not None and study.choice.metric != "walking":
        pairs = Pairs(table.row.astype(np.int64), table.column.astype(np.int64), table.value)
        return pairs.only(chosen[table.column] & (table.value <= reach * (1 + ROUNDING)))
    assert study.demand.coordinates is not None
    return _within(study, study.demand.coordinates, chosen, reach, study.demand.mean_latitude)


def sites_near_each_other(study: Study, chosen: Flags, reach: float) -> Pairs:
    """Each pair of chosen sites once, the lower one first, by the study's metric."""
    places = study.sites.coordinates
    assert places is not None
    pairs = _within(study, places[chosen], chosen, reach, float(places[:, 0].mean()))
    pairs = pairs._replace(first=np.flatnonzero(chosen)[pairs.first])
    return pairs.only(pairs.first < pairs.second)


def _within(study: Study, points: Floats, chosen: Flags, reach: float, mean_latitude: float) -> Pairs:
    assert study.sites.coordinates is not None
    sites = np.flatnonzero(chosen)
    places = study.sites.coordinates[sites]
    if not len(sites) or not len(points):
        return Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    if study.choice.metric == "walking":
        assert study.streets is not None
        network = study.streets.network
        assert network is not None
        walks = network.walks(network.join(points), network.join(places), reach * (1 + ROUNDING))
        pairs = Pairs._make(map(np.concatenate, zip(*walks, strict=True)))
    else:
        pairs = SpatialIndex(study, places, mean_latitude).within(points, reach)
    return pairs._replace(second=sites[pairs.second])
