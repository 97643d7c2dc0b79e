"""Splitting the root's space, and its bound, among districts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Indices, Offsets, spans, sums_by
from ....plan.odds import LogitProblem
from ....plan.problem import Economics
from ...bounding.descent import WarmStart
from ...bounding.multipliers import Multipliers
from ...restricted.groups import LogitCustomers, LogitSpace
from ...site_values.site_value import DemandBounds, Prices
from ..relaxation import Settlement
from .border import Border, DistrictSpace


class District(NamedTuple):
    space: DistrictSpace
    start: WarmStart
    sites: Offsets  # its own and foreign ones, by their numbers in the study
    bound: float  # its part of the root's


@dataclass(frozen=True, eq=False)
class Partition:
    space: LogitSpace
    root: Settlement
    of_site: Offsets  # (D,) the district
    of_group: Offsets  # (G,) -1 for a group with no site

    def __post_init__(self) -> None:
        # Now, so that threads only read them.
        _ = self._foreign_demand, self._charges, self._root_terms, self._reduced_saving

    def district(self, number: int) -> District:
        problem = self.space.problem
        economics = problem.economics
        logit = self.space.customers.logit
        odds = logit.odds
        own_sites = np.flatnonzero(self.of_site == number)
        own_pairs = spans(economics.pair_start[own_sites], economics.pair_start[own_sites + 1])[0]
        groups = np.flatnonzero(self.of_group == number)
        entries, group = spans(odds.start[groups], odds.start[groups + 1])
        sites, site = _numbered(odds.site[entries], own_sites)
        pairs, pair = _numbered(odds.pair[entries], own_pairs)
        is_own = self.of_site[sites] == number
        is_own_pair = self.of_site[economics.pair_site[pairs]] == number
        is_local = self._of_constraint == number
        part = replace(
            problem,
            economics=_part_of(economics, sites, pairs),
            pair_zone=problem.pair_zone[pairs],
            rules=problem.rules.only(is_local).among(sites, np.full(len(self.of_site), -1)),
        )
        own_odds = odds._replace(
            parcels=odds.parcels[groups],
            unit=odds.unit[groups],
            base=odds.base[groups],
            curve=odds.curve[groups],
            start=group.searchsorted(np.arange(len(groups) + 1)),
            site=site.astype(np.int32),
            pair=pair.astype(np.int32),
            odds=odds.odds[entries],
        )
        multipliers = self.root.group_multipliers.take(entries, axis=1)
        paid = np.array([sums_by(site, own_odds.parcels[group] * one, len(sites)) for one in multipliers])
        own_logit = LogitProblem(
            part, own_odds, logit.far_odds[groups], logit.surplus[pairs] * is_own_pair, logit.far_parcels[sites]
        )
        states = self.space.states[sites]
        border = self._border(sites, pairs, is_own, is_own_pair, paid)
        space = DistrictSpace(part, LogitCustomers.of(own_logit, states, 0.0, multipliers), states, border)
        mu = self.root.start.multipliers.rules[: len(is_local)][is_local]
        bound = self._root_terms[own_sites].sum() + self.root.group_bounds[groups].sum() + mu @ part.rules.limit
        start = WarmStart(Multipliers(border.prices, mu), space.projected(self.root.start.point[sites]))
        return District(space, start, sites, problem.empty_savings + float(bound))

    def _border(self, sites: Offsets, pairs: Offsets, is_own: Flags, is_own_pair: Flags, paid: Floats) -> Border:
        """The district's groups `paid` (T, D) these multipliers."""
        root = self.root
        tiers = root.tiers.take(sites, axis=1)
        by_tier = root.collected[:, sites] * is_own - paid
        return Border(
            is_own=is_own,
            tiers=tiers,
            prices=Prices._make(part.take(sites, axis=1) for part in root.start.multipliers.prices),
            reduced_saving=self._reduced_saving.take(pairs, axis=1),
            payments=(tiers * by_tier[:, :, None]).sum(axis=0) - self._charges[sites] * is_own[:, None],
            foreign_demand=DemandBounds._make(part[pairs] * is_own_pair for part in self._foreign_demand),
        )

    @cached_property
    def _reduced_saving(self) -> Floats:
        return self.space.site_value.reduced_saving(self.root.start.multipliers.prices)

    @cached_property
    def _root_terms(self) -> Floats:
        return self.space.contributions(self.root.cut)

    @cached_property
    def _foreign_demand(self) -> DemandBounds:
        odds = self.space.customers.odds
        is_foreign = np.repeat(self.of_group, np.diff(odds.start)) != self.of_site[odds.site]
        return self.space.customers.reach_of(is_foreign)

    @cached_property
    def _of_constraint(self) -> Offsets:
        """(K,): the district that holds all of a constraint's sites, and so can keep it itself; or else -1."""
        rules = self.space.problem.rules
        district = np.full(len(rules), -1)
        district[rules.constraint] = self.of_site[rules.site]
        spans_districts = rules.by_constraint(district[rules.constraint] != self.of_site[rules.site]) > 0
        district[spans_districts] = -1
        district[rules.element_constraint] = -1
        district[rules.radii] = -1
        return district

    @cached_property
    def _charges(self) -> Floats:
        """(D, L): of the constraints that no district keeps."""
        multipliers = self.root.start.multipliers.rules.copy()
        multipliers[np.flatnonzero(self._of_constraint >= 0)] = 0.0
        return self.space.problem.rules.priced(multipliers)[1]


def _numbered(used: Indices, more: Offsets) -> tuple[Offsets, Offsets]:
    """The distinct numbers of both, and the place among them of each that is `used`."""
    distinct = np.union1d(used, more)
    return distinct, distinct.searchsorted(used)


def _part_of(economics: Economics, sites: Offsets, pairs: Offsets) -> Economics:
    pair_site = sites.searchsorted(economics.pair_site[pairs])
    return economics._replace(
        pair_start=pair_site.searchsorted(np.arange(len(sites) + 1)),
        pair_site=pair_site.astype(np.int32),
        saving=economics.saving[pairs],
        capacity=economics.capacity[sites],
        fixed_cost=economics.fixed_cost[sites],
        min_demand=economics.min_demand[sites],
        most_demand=economics.most_demand[sites],
        curve=economics.curve[sites],
    )
