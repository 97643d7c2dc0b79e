"""The closed form: what a given set of open sites attracts, with no sampling. Shapes: T tastes, K categories."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.threads import Workers
from ..study.distances import distance_block
from ..study.study import Study
from .expected_demand import Destinations, ExpectedDemand, ServedShares, pooled, with_only
from .quadrature import tastes_of
from .utilities import Taste, choices, dissimilarity_of, over_home

_BLOCK_CELLS = 1 << 17
# A flow under this share of its zone's largest is lost in rounding. A region has millions of them.
_VANISHING = 1e-18


class Advantages(NamedTuple):
    """Of some subzones."""

    parcels: Floats  # (subzones, T)
    of_sites: Floats  # (subzones, T, D) the log odds against home and the rivals together; -inf out of reach
    of_rivals: Floats  # (subzones, T) their log odds together against home; -inf where there are none


def has_formula(study: Study) -> bool:
    """Whether the choice model has a closed form with no quadrature."""
    choice = study.choice
    return choice.model in ("logit", "nearest") or (choice.model == "nested_logit" and not choice.nests)


def advantages(study: Study, subzones: slice) -> Advantages:
    assert study.demand is not None
    tastes = tastes_of(study)
    parcels = study.demand.parcels[subzones][:, [taste.category for taste in tastes]]
    parcels *= [taste.weight for taste in tastes]
    of_rivals = np.full(parcels.shape, -np.inf)
    if (rivals := study.rivals_alone) is not None:
        distance = distance_block(rivals, subzones.start, subzones.stop)
        for index, advantage in enumerate(over_home(rivals, tastes, distance)):
            of_rivals[:, index] = choices(advantage, dissimilarity_of(study)).inclusive
    distance = distance_block(study, subzones.start, subzones.stop)
    of_sites = np.stack(list(over_home(study, tastes, distance)), axis=1)
    if rivals is not None:
        of_sites -= np.logaddexp(0.0, of_rivals)[:, :, None]
    return Advantages(parcels, of_sites, of_rivals)


def logit_demand(
    study: Study, is_open: Flags, workers: Workers, served: ServedShares | None = None, finer: bool = False
) -> ExpectedDemand:
    """The expected demand of each open site from each zone. Mixed logit may take the `finer` quadrature."""
    tastes = tastes_of(study, finer)
    seen = with_only(study, is_open).with_rivals
    open_sites = np.flatnonzero(is_open)
    demand = study.demand
    assert demand is not None

    def expect(subzones: slice) -> ExpectedDemand:
        distance = distance_block(seen, subzones.start, subzones.stop)
        counted = _contenders(seen, tastes, distance, len(open_sites))
        distance = distance.take(counted, axis=1)
        near = open_sites[counted[counted < len(open_sites)]]
        ours = np.s_[:, : len(near)]
        theirs = np.s_[:, len(near) :]
        zones, first_row, zone_place = np.unique(demand.zone[subzones], return_index=True, return_inverse=True)
        by_category = np.zeros((len(study.categories), len(zones), len(near)))
        everyone = np.zeros(distance.shape)
        to_home = np.zeros(len(distance))
        for taste, advantage in zip(tastes, over_home(seen, tastes, distance, counted), strict=True):
            parcels = taste.weight * demand.parcels[subzones, taste.category]
            chosen, at_home, _ = choices(advantage, dissimilarity_of(study))
            chosen *= parcels[:, None]
            everyone += chosen
            to_home += parcels * at_home
            by_category[taste.category] += np.add.reduceat(chosen[ours], first_row)
        travelled = np.add.reduceat((everyone * np.where(everyone > 0, distance, 0.0))[ours], first_row)
        key = zones[:, None].astype(np.int64) * len(is_open) + near

        def destinations(served: ServedShares) -> Destinations:
            return Destinations(
                subzone=np.arange(subzones.start, subzones.stop),
                served=np.einsum("as,as->a", everyone[ours], served.of(key)[zone_place]),
                to_rivals=everyone[theirs].sum(axis=1),
                to_home=to_home,
                by_rival=everyone[theirs].sum(axis=0),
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

    return pooled(workers.map(expect, _blocks(seen) if len(seen.sites) else []), len(study.categories), 0)


def _blocks(study: Study) -> list[slice]:
    assert study.demand is not None
    count = len(study.demand.subzones)
    step = max(1, _BLOCK_CELLS // (len(study.sites) + len(study.rivals or ()) + 1))
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def _contenders(study: Study, tastes: tuple[Taste, ...], distance: Floats, ours: int) -> Offsets:
    """The sites that are not lost in rounding beside the best of `ours`, the first ones. Rivals always count."""
    counts = np.arange(distance.shape[1]) >= ours
    if not ours or any(taste.distance >= 0 for taste in tastes):
        return np.arange(distance.shape[1])
    nearest = distance[:, :ours].argmin(axis=1)
    own_nearest = over_home(study, tastes, distance[np.arange(len(distance)), nearest], nearest)
    margin = dissimilarity_of(study) * math.log(_VANISHING / ours)
    for sure, at_most in zip(own_nearest, over_home(study, tastes, distance.min(axis=0)), strict=True):
        counts |= at_most >= sure.min(where=sure > -np.inf, initial=np.inf) + margin
    return np.flatnonzero(counts)
