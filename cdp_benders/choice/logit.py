"""The closed form: what a given set of open sites attracts, with no sampling. Shapes: T tastes, K categories."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.threads import Workers
from ..study.study import Study
from ..study.tiles import tile_distances, tiling
from .expected_demand import Destinations, ExpectedDemand, ServedShares, pooled, with_only
from .quadrature import is_mixed, taste_parcels, tastes_of
from .utilities import Taste, choices, dissimilarity_of, over_home, vanishing_reach

_BLOCK_CELLS = 1 << 17
# A flow under this share of its zone's largest is lost in rounding. A region has millions of them.
_VANISHING = 1e-18


class Advantages(NamedTuple):
    """Of some subzones."""

    sites: Offsets  # of ours, around them
    parcels: Floats  # (subzones, T)
    of_sites: Floats  # (subzones, T, sites) the log odds against home and the rivals together; -inf out of reach
    of_rivals: Floats  # (subzones, T) their log odds together against home; -inf where there are none


def has_formula(study: Study) -> bool:
    """Whether the choice model has a closed form with no quadrature."""
    choice = study.choice
    return choice.model in ("logit", "nearest") or (choice.model == "nested_logit" and not choice.nests)


class TiledMarket:
    """A study's advantages, tile by tile. A site that a tile leaves out has an advantage under `beyond`."""

    def __init__(self, study: Study, cells: int) -> None:
        self._study = study
        self._seen = study.with_rivals
        self._tastes = tastes_of(study)
        reach, beyond = vanishing_reach(self._seen, self._tastes)
        self.tiles, self._tile, is_cut = tiling(self._seen, reach, cells // len(self._tastes))
        self.beyond = beyond if is_cut else -math.inf
        assert study.demand is not None
        parcels = taste_parcels(study, self._tastes, np.arange(len(study.demand.subzones)))
        self.group_count = int(np.count_nonzero(parcels))
        self.usual_parcels = float(parcels.sum()) / max(1, self.group_count)

    def advantages(self, subzones: Offsets) -> Advantages:
        study = self._study
        assert study.demand is not None
        tastes = self._tastes
        tile = self._tile(subzones)
        parcels = taste_parcels(study, tastes, subzones)
        everyone = np.stack(list(over_home(self._seen, tastes, tile_distances(self._seen, tile), tile.sites)), axis=1)
        ours = int(tile.sites.searchsorted(len(study.sites)))
        of_sites = everyone[:, :, :ours]
        of_rivals = np.full(parcels.shape, -np.inf)
        if ours < len(tile.sites):
            theirs = everyone[:, :, ours:].reshape(parcels.size, -1)
            of_rivals = choices(theirs, dissimilarity_of(study)).inclusive.reshape(parcels.shape)
            of_sites = of_sites - np.logaddexp(0.0, of_rivals)[:, :, None]
        return Advantages(tile.sites[:ours], parcels, of_sites, of_rivals)


def pairs_in_reach(study: Study) -> float:
    """About how many pairs of a subzone and a site the closed form reads."""
    seen = study.with_rivals
    means = [Taste(index, 1.0, one.distance) for index, one in enumerate(study.categories.values())]
    groups, tile, _ = tiling(seen, math.inf if is_mixed(study) else vanishing_reach(seen, means)[0], _BLOCK_CELLS)
    some = groups[:: 1 + len(groups) // 50]
    return sum(len(group) * len(tile(group).sites) for group in some) * len(groups) / len(some)


def logit_demand(
    study: Study, is_open: Flags, workers: Workers, served: ServedShares | None = None, finer: bool = False
) -> ExpectedDemand:
    """The expected demand of each open site from each zone. Mixed logit may take the `finer` quadrature."""
    tastes = tastes_of(study, finer)
    seen = with_only(study, is_open).with_rivals
    open_sites = np.flatnonzero(is_open)
    demand = study.demand
    assert demand is not None

    groups, tile_of, _ = tiling(seen, vanishing_reach(seen, tastes)[0], _BLOCK_CELLS)

    def expect(subzones: Offsets) -> ExpectedDemand:
        tile = tile_of(subzones)
        distance = tile_distances(seen, tile)
        columns = _contenders(seen, tastes, distance, tile.sites, int(tile.sites.searchsorted(len(open_sites))))
        distance = distance.take(columns, axis=1)
        counted = tile.sites[columns]
        near = open_sites[counted[counted < len(open_sites)]]
        rivals = counted[len(near) :] - len(open_sites)
        ours = np.s_[:, : len(near)]
        theirs = np.s_[:, len(near) :]
        zones, first_row, zone_place = np.unique(demand.zone[subzones], return_index=True, return_inverse=True)
        by_category = np.zeros((len(study.categories), len(zones), len(near)))
        everyone = np.zeros(distance.shape)
        to_home = np.zeros(len(distance))
        # Figures by subzone need each one's own customers.
        by_taste = taste_parcels(study, tastes, subzones, thins=served is None and not finer).T
        for taste, parcels, advantage in zip(tastes, by_taste, over_home(seen, tastes, distance, counted), strict=True):
            chosen, at_home, _ = choices(advantage, dissimilarity_of(study))
            chosen *= parcels[:, None]
            everyone += chosen
            to_home += parcels * at_home
            by_category[taste.category] += np.add.reduceat(chosen[ours], first_row)
        travelled = np.add.reduceat((everyone * np.where(everyone > 0, distance, 0.0))[ours], first_row)
        key = zones[:, None].astype(np.int64) * len(is_open) + near

        def destinations(served: ServedShares) -> Destinations:
            return Destinations(
                subzone=subzones,
                served=np.einsum("as,as->a", everyone[ours], served.of(key)[zone_place]),
                to_rivals=everyone[theirs].sum(axis=1),
                to_home=to_home,
                by_rival=np.bincount(rivals, everyone[theirs].sum(axis=0), len(study.rivals or ())).astype(np.float64),
            )

        flow = by_category.sum(axis=0)
        zone, site = np.nonzero(flow > _VANISHING * flow.max(axis=1, keepdims=True, initial=0.0))
        return ExpectedDemand(
            key=key[zone, site],
            by_category=by_category[:, zone, site].T,
            by_batch=np.empty((len(zone), 0)),
            travelled=travelled[zone, site],
            destinations=() if served is None else (destinations(served),),
        )

    return pooled(workers.map(expect, groups if len(seen.sites) else []), len(study.categories), 0)


def _contenders(study: Study, tastes: tuple[Taste, ...], distance: Floats, sites: Offsets, ours: int) -> Offsets:
    """The columns that are not lost in rounding beside the best of `ours`, the first ones. Rivals always count."""
    counts = np.arange(distance.shape[1]) >= ours
    if not ours or any(taste.distance >= 0 for taste in tastes):
        return np.arange(distance.shape[1])
    nearest = distance[:, :ours].argmin(axis=1)
    own_nearest = over_home(study, tastes, distance[np.arange(len(distance)), nearest], sites[nearest])
    margin = dissimilarity_of(study) * math.log(_VANISHING / ours)
    for sure, at_most in zip(own_nearest, over_home(study, tastes, distance.min(axis=0), sites), strict=True):
        counts |= at_most >= sure.min(where=sure > -np.inf, initial=np.inf) + margin
    return np.flatnonzero(counts)
