"""Local search on the reduced-load approximation, from a plan for overflow that goes home."""

from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats, Offsets, spans
from ...plan.odds import shares_alone
from ...plan.problem import Economics
from ...plan.state.kernels import load_plan
from ...plan.state.moves import Demand
from ...plan.state.state import PlanState
from ..incumbent import Incumbent
from ..restricted.groups import LogitCustomers
from ..search.annealing import Annealer
from ..search.local_search import LocalAnnealer, LocalSearch, Start, usable_problem
from ..search.partners import Neighbours
from ..search.starts import nearest_levels
from ..space import CLOSED, FREE, Space
from .reduced_load import Flows, Load, ReducedLoad

# A site that alone would get less than this share of a group is left out of it.
_LEAST_SHARE = 3e-4
# A neighbourhood is annealed on a sample of its groups, of about this many entries.
_ENTRIES = 20_000
_CALL_WORK = 10_000_000
_NEIGHBOURS = 24
_SECOND = 0.5
_SWEEPS_TO_LOAD = 12
_SWEEPS_A_MOVE = 3
_SETTLED = 1e-7
_MOST_SWEEPS = 100
# Sites must clear their minimum by this share, since the approximation is not exact.
_MARGIN = 0.01


class OverflowSearch(LocalSearch):
    """It offers nothing to the incumbent, which sends overflow home. `home` says which sites are near."""

    def __init__(self, space: Space, incumbent: Incumbent, home: LocalSearch, minima: Floats) -> None:
        count = len(space.states)
        self._home = home
        self._flows, self._relevance = _flows_of(space)
        self._group = np.repeat(np.arange(len(self._flows.parcels)), np.diff(self._flows.start))
        loads = Load.none(count), Load.none(count), Load.none(count)
        self._whole_load = ReducedLoad(self._flows, *loads, np.zeros(2), _MOST_SWEEPS, _MOST_SWEEPS, _SETTLED)
        problem = usable_problem(space)
        pinned = space.states != FREE
        economics = _one_pair_each(problem.economics, np.arange(count))
        economics = economics._replace(min_demand=minima * (1 + np.where(pinned, 0.0, _MARGIN)))
        levels = nearest_levels(space, incumbent.plan.levels)
        state = PlanState(
            replace(problem, economics=economics), self._whole_load, levels, pinned=pinned, holds_levels=True
        )
        super().__init__(space, incumbent, state)

    def consider(self, plans: list[Offsets]) -> None:
        """Go on from the best of these levels (D,), unless the plan so far is better."""
        sites = np.arange(len(self._space.states))
        self.take_best_of([levels for levels in plans if self._space.usable[sites, levels][levels >= 0].all()])

    def near(self, site: int) -> Offsets:
        return self._home.near(site)

    def offer(self) -> None:
        """Only a simulation can judge these plans."""

    def _annealer(self, start: Start) -> LocalAnnealer:
        best = self.state.levels
        movable = np.unique(start.neighbourhood.movable)
        flows, sites = self._sampled_flows(movable, (best >= 0) | (start.levels >= 0), start.seed)
        economics = _one_pair_each(self.state.problem.economics, sites)

        def whole_load() -> Load:
            return Load._make(part[sites] for part in self._whole_load.present)

        # What the sample of groups misses of the best plan's load stays as it is, which is a control variate.
        sampled = ReducedLoad(flows, Load.none(len(sites)), whole_load(), whole_load(), np.zeros(2), 1, 1, 0.0)
        load_plan(economics, sampled, best[sites], Demand.none(economics))
        rest = Load._make(every - some for every, some in zip(whole_load(), sampled.present, strict=True))
        load = ReducedLoad(flows, rest, whole_load(), whole_load(), np.zeros(2), _SWEEPS_TO_LOAD, _SWEEPS_A_MOVE, 0.0)
        rules, neighbourhood = self._on_sites(start, sites)
        # A move that looks good after a few sweeps gets a few more, so that none is taken for their error.
        neighbourhood = neighbourhood._replace(evaluations=2)
        neighbours = Neighbours(np.array([self._nearest_among(site, movable) for site in movable]), _SECOND, 0.0)
        annealer = Annealer(economics, load, neighbours, rules, neighbourhood, start.levels[sites], start.seed)
        return LocalAnnealer(annealer, sites, 1 + _CALL_WORK // (len(flows.site) + 1000))

    def _nearest_among(self, site: int, movable: Offsets) -> Offsets:
        near = self.near(site)
        near = near[np.isin(near, movable) & (near != site)][:_NEIGHBOURS]
        return np.resize(movable.searchsorted(near if len(near) else [site]), _NEIGHBOURS)

    def _sampled_flows(self, movable: Offsets, is_open: Flags, seed: int) -> tuple[Flows, Offsets]:
        """Groups drawn by how much they send to the movable sites; and their sites, the movable first."""
        flows = self._flows
        is_movable = np.isin(np.arange(len(is_open)), movable)
        counts = (is_open | is_movable)[flows.site]
        pull = np.minimum(np.bincount(self._group, self._relevance * is_movable[flows.site], len(flows.parcels)), 1.0)
        pull = flows.parcels * np.sqrt(pull)
        length = np.bincount(self._group, counts, len(pull))
        scale = _ENTRIES / max(float(pull @ length), 1e-100)
        for _ in range(8):
            scale *= min(100.0, _ENTRIES / max(float(np.minimum(scale * pull, 1.0) @ length), 1.0))
        chance = np.minimum(scale * pull, 1.0)
        groups = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + seed % 1000 / 1000), prepend=0.0))
        entries, owner = spans(flows.start[groups], flows.start[groups + 1])
        owner = owner[counts[entries]]
        entries = entries[counts[entries]]
        sites = np.append(movable, np.setdiff1d(flows.site[entries], movable))
        place = np.zeros(len(is_open), np.int32)
        place[sites] = np.arange(len(sites))
        sample = flows._replace(
            parcels=flows.parcels[groups] / chance[groups],
            base=flows.base[groups],
            curve=flows.curve[groups],
            start=owner.searchsorted(np.arange(len(groups) + 1)),
            site=place[flows.site[entries]],
            odds=flows.odds[entries] if len(flows.odds) else flows.odds,
            gain=flows.gain[entries],
        )
        return sample, sites


def _flows_of(space: Space) -> tuple[Flows, Floats]:
    """All customers, with lists that go on past the sites that must stay; and about each entry's share of its group."""
    economics = space.problem.economics
    cost = economics.turn_away_cost
    if isinstance(space.customers, LogitCustomers):
        states = np.where(space.states == CLOSED, CLOSED, FREE).astype(np.int8)
        odds = LogitCustomers.of(space.customers.logit, states, _LEAST_SHARE).odds
        gain = economics.saving[odds.pair] + cost
        flows = Flows(
            odds.parcels, odds.base, odds.curve, odds.dissimilarity, odds.start, odds.site, odds.odds, gain, cost
        )
        return flows, shares_alone(odds, spans(odds.start[:-1], odds.start[1:])[1], odds.odds)
    parcels, start, pair = space.problem.lists
    zeros = np.zeros(len(parcels))
    flows = Flows(
        parcels, zeros, zeros, 1.0, start, economics.pair_site[pair], zeros[:0], economics.saving[pair] + cost, cost
    )
    return flows, 1 / (1 + np.arange(len(pair)) - np.repeat(start[:-1], np.diff(start))) ** 2


def _one_pair_each(economics: Economics, sites: Offsets) -> Economics:
    """Of these sites. Their parcels' gains hold the cost of turning one away."""
    return economics.of_sites(sites, 1)._replace(turn_away_cost=0.0)
