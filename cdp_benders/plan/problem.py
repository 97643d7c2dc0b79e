"""A study and a sample as the arrays that kernels read.

A pair is a site and a zone that sends it customers. Shapes: D sites, L levels, P pairs, Q lists.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Indices, Offsets
from ..study.money import cost_of_closing_all, level_costs
from ..study.study import Rankings, Study
from .curves import curves_of, greatest_demand
from .rule_constraints import rules_of
from .rules import Rules

_MOST_TABLE_CELLS = 30_000_000


class Economics(NamedTuple):
    pair_start: Offsets  # (D + 1,) a site's pairs are consecutive, largest saving first
    pair_site: Indices  # (P,)
    saving: Floats  # (P,) per parcel, against home delivery
    capacity: Floats  # (D, L); on random days, the turnover
    fixed_cost: Floats  # (D, L) with spread one-off costs; infinite where the level is absent, or under the minimum
    min_demand: Floats  # (D,)
    most_demand: Floats  # (D, L) that keeps a service promise; infinite where there is none
    curve: Indices  # (D, L) as in `curves`
    curves: Floats  # none where sites fill to their capacity
    turn_away_cost: float

    @property
    def on_days(self) -> bool:
        return len(self.curves) > 0

    @property
    def has_promise(self) -> bool:
        """If so, closing a site can make another infeasible."""
        return bool(np.isfinite(self.most_demand).any())

    def without_promise(self) -> "Economics":
        return self._replace(most_demand=np.full(self.most_demand.shape, np.inf))

    def of_sites(self, sites: Offsets, pairs_each: int) -> "Economics":
        """These sites alone, each with so many pairs, whose savings are yet to be filled in."""
        return self._replace(
            pair_start=np.arange(len(sites) + 1) * pairs_each,
            pair_site=np.repeat(np.arange(len(sites), dtype=np.int32), pairs_each),
            saving=np.zeros(len(sites) * pairs_each),
            capacity=self.capacity[sites],
            fixed_cost=self.fixed_cost[sites],
            min_demand=self.min_demand[sites],
            most_demand=self.most_demand[sites],
            curve=self.curve[sites],
        )


class Lists(NamedTuple):
    """List q holds `pair[start[q]:start[q + 1]]`, best first."""

    parcels: Floats  # (Q,)
    start: Offsets  # (Q + 1,)
    pair: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    study: Study
    economics: Economics
    lists: Lists
    pair_zone: Indices  # (P,)
    rules: Rules

    @property
    def site_count(self) -> int:
        return len(self.study.sites)

    @cached_property
    def empty_savings(self) -> float:
        """Of closing every site. A plan saves this and the net savings of its open sites."""
        return 0.0 - cost_of_closing_all(self.study)

    @property
    def kept(self) -> Flags:
        return self.study.sites.kept


def finite_capacity(study: Study) -> Floats:
    """(D, L), with room for more than all parcels in place of no limit, since kernels multiply it by prices of 0."""
    sites = study.sites
    ample = 2 * np.maximum(study.zone_parcels.sum(), sites.min_demand[:, None]) + 1
    return np.ascontiguousarray(np.where(np.isinf(sites.capacity), ample, sites.capacity), np.float64)


def _filled_to_capacity(study: Study, pair_start: Offsets, pair_site: Indices, saving: Floats) -> Economics:
    sites = study.sites
    is_too_small = sites.capacity < sites.min_demand[:, None]
    return Economics(
        pair_start=pair_start,
        pair_site=pair_site,
        saving=saving,
        capacity=finite_capacity(study),
        fixed_cost=np.ascontiguousarray(np.where(is_too_small, np.inf, level_costs(study))),
        min_demand=np.array(sites.min_demand, np.float64),
        most_demand=np.full(sites.capacity.shape, np.inf),
        curve=np.zeros(sites.capacity.shape, np.int32),
        curves=np.empty((0, 0, 2)),
        turn_away_cost=0.0,
    )


def _on_random_days(study: Study, economics: Economics) -> Economics:
    turnover, curve, curves = curves_of(study)
    return economics._replace(
        capacity=turnover,
        fixed_cost=np.array(level_costs(study), np.float64, order="C"),
        most_demand=greatest_demand(study),
        curve=curve,
        curves=curves,
        turn_away_cost=float(study.running.turn_away_cost),
    )


def _distinct(keys: Offsets, limit: int) -> tuple[Offsets | Indices, Offsets]:
    """Each key's rank among the distinct ones, and those in order. All are under `limit`."""
    if limit > min(32 * len(keys), max(4 * len(keys), _MOST_TABLE_CELLS)):
        return pd.factorize(keys, sort=True)
    seen = np.zeros(limit, bool)
    rank = np.empty(limit, np.int32)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    rank[distinct] = np.arange(len(distinct))
    return rank[keys], distinct


def build_problem(study: Study, rankings: Rankings, rules: Rules | None = None) -> Problem:
    """`rules` spare working out the study's."""
    sites = study.sites
    entry_key = rankings.sites * np.int64(len(study.zones))
    entry_key += np.repeat(rankings.zone, np.diff(rankings.start))
    entry_code, pair_key = _distinct(entry_key, len(sites) * len(study.zones))
    site, zone = (part.astype(np.int32) for part in np.divmod(pair_key, len(study.zones)))
    saving = study.zones.home_cost[zone] - study.parcel_cost(site, zone)
    pair_start = np.searchsorted(site, np.arange(len(sites) + 1, dtype=np.int32)).astype(np.int64)
    if len(site) < 100 * len(sites):
        order = np.lexsort((-saving, site))
    else:
        order = np.concatenate(
            [first + np.argsort(-saving[first:stop], kind="stable") for first, stop in pairwise(pair_start)]
        )
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    economics = _filled_to_capacity(study, pair_start, site, saving[order])
    if study.plans_for_days:
        economics = _on_random_days(study, economics)
    return Problem(
        study=study,
        economics=economics,
        lists=Lists(rankings.parcels, rankings.start, position[entry_code]),
        pair_zone=zone[order],
        rules=rules_of(study) if rules is None else rules,
    )
