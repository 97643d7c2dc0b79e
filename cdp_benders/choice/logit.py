"""Closed-form logit: what a given set of open sites attracts, with no sampling."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.threads import Workers
from ..study.distances import distance_block, distance_term
from ..study.study import Study
from .expected_demand import Destinations, ExpectedDemand, ServedShares, pooled, with_only

_BLOCK_CELLS = 1 << 17
# A flow under this share of its zone's largest is lost in rounding. A region has millions of them.
_VANISHING = 1e-18


def _blocks(study: Study) -> list[slice]:
    assert study.demand is not None
    count = len(study.demand.subzones)
    step = max(1, _BLOCK_CELLS // (len(study.sites) + len(study.rivals or ()) + 1))
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def _over_home(study: Study, distance: Floats, sites: Offsets | slice = slice(None)) -> Iterator[Floats]:
    """For each category, the mean utility of each site less that of home, in scales; -inf out of reach."""
    if study.choice.model != "logit":
        raise ValueError(f"closed-form logit does not hold for {study.choice.model}")
    travel = distance_term(distance, study.choice.distance_term)
    for category in study.categories.values():
        appeal = sum(
            weight * study.sites.attributes[name][sites] for name, weight in sorted(category.attributes.items())
        )
        yield (category.distance * travel + (appeal - category.home)) / study.choice.scale


def outside_log_odds(study: Study, subzones: slice) -> Floats:
    """(subzones, K): ln of the odds of home and the rivals together, against home alone. It is 0 with no rival."""
    assert study.demand is not None
    outside = np.zeros(study.demand.parcels[subzones].shape)
    if (rivals := study.rivals_alone) is not None:
        for category, advantage in enumerate(_over_home(rivals, distance_block(rivals, subzones.start, subzones.stop))):
            _, total, top = _odds(advantage)
            outside[:, category] = (top + np.log(total))[:, 0]
    return outside


def _advantages(study: Study, distance: Floats, outside: Floats) -> Iterator[Floats]:
    """For each category, each site's log odds against home and the rivals together."""
    for category, advantage in enumerate(_over_home(study, distance)):
        advantage -= outside[:, category, None]
        yield advantage


def log_odds(study: Study, subzones: slice) -> Floats:
    """ln v (subzones, K, D): each site against home and the rivals together; -inf out of reach."""
    distance = distance_block(study, subzones.start, subzones.stop)
    return np.stack(list(_advantages(study, distance, outside_log_odds(study, subzones))), axis=1)


def _odds(advantage: Floats) -> tuple[Floats, Floats, Floats]:
    """Each site's odds against the row's best alternative, their sum with home's, and that best advantage."""
    top = advantage.max(axis=1, keepdims=True, initial=0.0)
    odds = np.exp(advantage - top)
    return odds, odds.sum(axis=1, keepdims=True) + np.exp(-top), top


def _contenders(study: Study, distance: Floats, ours: int) -> Offsets:
    """The sites that are not lost in rounding beside the best of `ours`, the first ones. Rivals always count."""
    counts = np.arange(distance.shape[1]) >= ours
    if ours:
        nearest = distance[:, :ours].argmin(axis=1)
        closest = distance.min(axis=0)
        own_nearest = _over_home(study, distance[np.arange(len(distance)), nearest], nearest)
        # Every coefficient of distance is negative.
        for sure, at_most in zip(own_nearest, _over_home(study, closest), strict=True):
            counts |= at_most >= sure.min(where=sure > -np.inf, initial=np.inf) + math.log(_VANISHING / ours)
    return np.flatnonzero(counts)


def logit_demand(study: Study, is_open: Flags, workers: Workers, served: ServedShares | None = None) -> ExpectedDemand:
    """The expected demand of each open site from each zone."""
    seen = with_only(study, is_open).with_rivals
    open_sites = np.flatnonzero(is_open)
    demand = study.demand
    assert demand is not None

    def expect(subzones: slice) -> ExpectedDemand:
        distance = distance_block(seen, subzones.start, subzones.stop)
        counted = _contenders(seen, distance, len(open_sites))
        distance = distance.take(counted, axis=1)
        near = open_sites[counted[counted < len(open_sites)]]
        ours = np.s_[:, : len(near)]
        theirs = np.s_[:, len(near) :]
        zones, first_row, zone_place = np.unique(demand.zone[subzones], return_index=True, return_inverse=True)
        by_category = []
        everyone = np.zeros(distance.shape)
        to_home = np.zeros(len(distance))
        for parcels, advantage in zip(demand.parcels[subzones].T, _over_home(seen, distance, counted), strict=True):
            odds, total, top = _odds(advantage)
            odds *= parcels[:, None] / total
            everyone += odds
            to_home += parcels * (np.exp(-top) / total)[:, 0]
            by_category.append(np.add.reduceat(odds[ours], first_row))
        travelled = np.add.reduceat((everyone * np.where(everyone > 0, distance, 0.0))[ours], first_row)
        expected = np.stack(by_category, axis=2)
        key = zones[:, None].astype(np.int64) * len(is_open) + near

        def destinations(served: ServedShares) -> Destinations:
            return Destinations(
                subzone=np.arange(subzones.start, subzones.stop),
                served=np.einsum("as,as->a", everyone[ours], served.of(key)[zone_place]),
                to_rivals=everyone[theirs].sum(axis=1),
                to_home=to_home,
                by_rival=everyone[theirs].sum(axis=0),
            )

        flow = sum(by_category[1:], by_category[0])
        zone, site = np.nonzero(flow > _VANISHING * flow.max(axis=1, keepdims=True, initial=0.0))
        return ExpectedDemand(
            key=key[zone, site],
            by_category=expected[zone, site],
            by_batch=np.empty((len(zone), 0)),
            travelled=travelled[zone, site],
            destinations=() if served is None else (destinations(served),),
        )

    return pooled(workers.map(expect, _blocks(seen) if len(seen.sites) else []), len(study.categories), 0)
