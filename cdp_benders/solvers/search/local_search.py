"""Good plans without a proof: a greedy one, annealing from several starts, and then large neighbourhood search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...plan.problem import Problem
from ...plan.rules import Rules
from ...plan.state.greedy import open_greedily
from ...plan.state.state import PlanState
from ...runtime.clock import Clock
from ..incumbent import TIE, Incumbent
from ..space import FREE, OPEN, Space
from ..tuning import NeighbourhoodSizes
from .annealing import Annealer, Neighbourhood
from .polish import flip_once
from .starts import crude_starts, first_levels, nearest_levels

_GREEDY_TOLERANCE = 0.5
# Changes under these shares of a usual customer group's parcels count to first order: in trying a move, and keeping it.
_GREEDY_SHARES = 3e-2, 3e-3
_TRIAL_SHARE = 1e-3
_DESCENT_SWEEPS = 3
_BRIEF_SWEEPS = 4
_COOLING = 0.1
# One neighbourhood is annealed at once for this many free sites, so that they seldom meet.
_SITES_A_THREAD = 500
_MOST_AT_ONCE = 32
_UNLIKELY = 0.2
_COSTING_SHARE = 0.02


class Start(NamedTuple):
    """Of one walk."""

    neighbourhood: Neighbourhood
    levels: Offsets  # (D,)
    seed: int


class LocalAnnealer(NamedTuple):
    annealer: Annealer
    sites: Offsets  # that it has, of all
    moves_a_call: int  # the clock is read between calls


def usable_problem(space: Space) -> Problem:
    """With an infinite cost for each level at which a site may not open."""
    economics = space.problem.economics
    return replace(
        space.problem, economics=economics._replace(fixed_cost=np.where(space.usable, economics.fixed_cost, np.inf))
    )


class LocalSearch(ABC):
    """Effort is counted in sweeps, each one move per movable site, so a run is repeatable unless time cuts it short.

    Args:
        space: The plans to search.
        incumbent: Gives the first plan, and is offered better ones.
        state: Holds the best plan of the search, and judges what the walks find.
        most_movable: The most sites that one walk can move.
    """

    def __init__(self, space: Space, incumbent: Incumbent, state: PlanState, most_movable: float = math.inf) -> None:
        self.state = state
        self._space = space
        self._incumbent = incumbent
        self._workers = incumbent.workers
        self._most_movable = most_movable
        self._sizes = NeighbourhoodSizes()
        is_resizable = (space.states == OPEN) & (space.usable.sum(axis=1) > 1) & state.holds_levels
        self._is_movable = (space.states == FREE) | is_resizable
        self._whole = Neighbourhood(
            movable=np.flatnonzero(self._is_movable),
            pinned=state.pinned,
            needed=state.pinned | space.problem.rules.may_need | space.problem.economics.has_promise,
            levels_matter=state.holds_levels,
            shortfall_penalty=5.0 * float(space.saving_scale.max(initial=0.0)),
        )
        self._random = np.random.default_rng(0)
        self._elite: list[Offsets] = []
        self._promise = np.ones(len(space.states))
        self._visits = self._random.random(len(space.states))
        state.repair()

    @abstractmethod
    def near(self, site: int) -> Offsets:
        """Sites that share customers with this one, the closest first."""

    @abstractmethod
    def _annealer(self, start: Start) -> LocalAnnealer:
        """Threads call it, and meanwhile the state doesn't change."""

    def _get_ready(self) -> None:
        """Before some walks, work out what they share."""
        self.state.refresh_prices()

    def _open_greedily(self, clock: Clock) -> None:
        """Add sites to the plan while they pay, the best first."""
        state = self.state
        precision = self._incumbent.prepared.precision(*_GREEDY_SHARES)
        closed = np.flatnonzero(~state.is_open & ~state.pinned)
        for _ in open_greedily(state, closed, _GREEDY_TOLERANCE, precision):
            state.refresh_prices()
            if clock.expired:
                break
        if precision.when_keeping:
            state.reset(state.levels)
        state.repair()

    def begin(self, sweeps: int, clock: Clock) -> None:
        """Find a sensible plan, however short the time. Only a signal cuts that short."""
        unlimited = Clock(stop=clock.stop)
        if len(self._whole.movable) <= self._most_movable:
            self._anneal_from(crude_starts(self._space), sweeps, clock)
            if clock.expired:
                self._open_greedily(unlimited)
            return
        self._open_greedily(unlimited)
        # Small sites or large ones must win each district early. Later, a crude start seldom beats a refined plan.
        self._elite = [first_levels(self._space, start) for start in islice(crude_starts(self._space), 2)]
        # A brief first pass gains most of what there is, so it may take more than this stage's share of the time.
        self.refine(1, _BRIEF_SWEEPS, self._incumbent.clock, afresh=True, offers=False)
        self.refine(1, sweeps, clock, afresh=True, offers=False)

    def follow(self, x: Floats, sweeps: int, clock: Clock, passes: int = 0, long_sweeps: int = 0) -> None:
        """Start from roundings of a relaxation's point, and from now on try its undecided sites most.

        A rounding that is too large to anneal whole gets so many `passes` of `long_sweeps` to catch up.
        """
        self._promise = np.where((x > 0.02) & (x < 0.98), 1.0, _UNLIKELY)
        self._visits += self._promise < 1
        ranked = np.argsort(-x, kind="stable")
        starts = [ranked[x[ranked] > 0.5], ranked[: math.ceil(x.sum())]]
        self.take_incumbent()
        if len(self._whole.movable) <= self._most_movable:
            self._anneal_from(starts, sweeps, clock)
            return
        state = self.state
        earlier = state.levels.copy()
        earlier_savings = state.savings
        self._elite = [first_levels(self._space, start) for start in starts]
        self.take_best_of(self._elite, with_present=False)
        if passes and -math.inf < state.savings < earlier_savings:
            self.refine(passes, long_sweeps, clock, offers=False)
            # Each may be the better one in some districts.
            self._elite = [earlier, state.levels.copy()]
        if state.savings < earlier_savings:
            state.reset(earlier)
        self._offer_if_cheap()

    def refine(self, passes: float, sweeps: int, clock: Clock, afresh: bool = False, offers: bool = True) -> bool:
        """Anneal neighbourhoods that together cover the sites about `passes` times. Return whether that gained.

        With `afresh`, none of them starts as in the best plan.
        """
        state = self.state
        sizes = self._sizes
        free = len(self._whole.movable)
        at_once = 2 * min(_MOST_AT_ONCE // 2, max(1, free // _SITES_A_THREAD))
        batches = math.ceil(passes * free / (at_once * math.sqrt(sizes.fewest_sites * sizes.most_sites)))
        precision = self._incumbent.prepared.precision(_TRIAL_SHARE)
        gained = False

        def anneal(start: Start) -> Offsets | None:
            return self._anneal(start, math.ceil(sizes.sweep_share * sweeps), sizes.heat, clock)

        for batch in range(batches):
            if clock.expired or self._incumbent.proven:
                break
            if batch % math.ceil(batches / passes) == 0:
                self._get_ready()
            before = state.levels.copy()
            least_gain = TIE * abs(state.savings) if state.savings > -math.inf else 0.0
            # Walks of one size end at about the same time.
            size = round(math.exp(self._random.uniform(*np.log([sizes.fewest_sites, sizes.most_sites]))))
            for found in list(self._workers.map(anneal, [self._start(size, afresh) for _ in range(at_once)])):
                if found is not None:
                    changed = np.flatnonzero(self._differs(found, before) & self._differs(found, state.levels))
                    gained |= len(changed) > 0 and state.adopt(changed, found[changed], least_gain or 1e-100, precision)
        if gained and offers:
            self._offer_if_cheap()
        return gained

    def flip(self, passes: int, clock: Clock) -> None:
        """Make the single flips that pay, in at most so many passes over the sites."""
        least_gain = TIE * abs(self.state.savings)
        for _ in range(passes if least_gain < math.inf else 0):
            if not flip_once(self._incumbent, self.state, least_gain or 1e-100, clock):
                break

    def take_incumbent(self) -> None:
        """Go on from the incumbent's plan, if another part of the run has found a better one."""
        plan = self._incumbent.plan
        if plan.savings > self.state.savings and (plan.is_open != self.state.is_open).any():
            self.take_best_of([nearest_levels(self._space, plan.levels)])

    def take_best_of(self, plans: Sequence[Offsets], with_present: bool = True) -> None:
        """Go on from the best of these levels (D,), each without the sites that miss their minimum."""
        state = self.state
        best = state.levels.copy()
        most = state.savings if with_present else -math.inf
        for levels in plans:
            state.reset(levels)
            state.repair()
            if state.savings > most:
                best = state.levels.copy()
                most = state.savings
        if (best != state.levels).any():
            state.reset(best)

    def offer(self) -> None:
        self._incumbent.offer(self.state.is_open)

    def _offer_if_cheap(self) -> None:
        """Where costing a plan takes much of the run's time, the schedule says when to."""
        incumbent = self._incumbent
        if incumbent.costing_seconds <= _COSTING_SHARE * incumbent.clock.time_limit:
            self.offer()

    def _differs(self, one: Offsets, other: Offsets) -> Flags:
        return one != other if self.state.holds_levels else (one >= 0) != (other >= 0)

    def _anneal_from(self, lists: Sequence[Offsets], sweeps: int, clock: Clock) -> None:
        """Anneal all sites at once. Each list has sites to open at first, in order, while the rules allow."""
        if not len(self._space.free):
            return
        self._get_ready()
        neighbourhood = self._neighbourhood(self._whole.movable)
        seeds = self._random.integers(2**62, size=len(lists))

        def anneal(index: int) -> Offsets | None:
            own = clock.share(1 / -(-(len(lists) - index) // self._workers.count))
            start = Start(neighbourhood, first_levels(self._space, lists[index]), int(seeds[index]))
            return self._anneal(start, sweeps, NeighbourhoodSizes.heat, own)

        plans = [found for found in self._workers.map(anneal, range(len(lists))) if found is not None]
        self._elite += plans
        self.take_best_of(plans)
        self._offer_if_cheap()

    def _neighbourhood(self, sites: Offsets) -> Neighbourhood:
        """Promising sites are listed several times, and so tried more often."""
        weights = np.maximum(self._promise[sites], 0.6 * (self.state.levels[sites] >= 0))
        return self._whole._replace(movable=np.repeat(sites, np.rint(weights / weights.min()).astype(np.int64)))

    def _start(self, size: int, afresh: bool) -> Start:
        """Some sites that have waited long. They start as in the best plan, as in another good one, or inside out."""
        random = self._random
        best = self.state.levels
        movable = self._whole.movable
        limited = not self._space.problem.rules.are_local
        chosen = np.zeros(len(best), bool)
        # Under a wide rule, what one neighbourhood gives up may go to another.
        for centre in (movable[self._visits[movable].argmin()], *random.choice(movable, int(limited))):
            near = self.near(centre)
            near = np.append(centre, near[self._is_movable[near]][: size // (1 + limited)])
            chosen[near] = True
            self._visits[near] += random.uniform(0.5, 1.5, len(near)) / np.sqrt(self._promise[near])
        sites = np.flatnonzero(chosen)
        kind = 1 if afresh else random.integers(4)
        other = self._elite[random.integers(len(self._elite))] if self._elite else best
        levels = best
        if kind < 2:
            opened = sites[other[sites] >= 0 if kind else best[sites] < 0]
            levels = first_levels(self._space, opened, np.where(chosen, -1, best), sites)
        return Start(self._neighbourhood(sites), levels, int(random.integers(2**62)))

    def _anneal(self, start: Start, sweeps: int, heat: float, clock: Clock) -> Offsets | None:
        """The levels (D,) of the best feasible plan that the walk sees."""
        if clock.expired:
            return None
        local = self._annealer(start)
        sweep = max(len(np.unique(start.neighbourhood.movable)), 10)
        descent = np.zeros(min(_DESCENT_SWEEPS, max(sweeps, 1)) * sweep)
        # A descent shows what a move costs near a local optimum, which sets the temperature.
        gains = _walk(local, descent, clock.share(0.4))
        losses = -gains[len(gains) // 2 :][gains[len(gains) // 2 :] < 0]
        hot = heat * float(np.sort(losses)[len(losses) // 4]) if len(losses) else 0.0
        _walk(local, np.append(hot * _COOLING ** np.linspace(0, 1, sweeps * sweep), descent), clock)
        if local.annealer.walk.best_value[0] == -math.inf:
            return None
        levels = start.levels.copy()
        levels[local.sites] = local.annealer.walk.best_levels
        return levels

    def _on_sites(self, start: Start, sites: Offsets) -> tuple[Rules, Neighbourhood]:
        """For a walk that sees only these sites, of which the movable ones come first, in order."""
        neighbourhood = start.neighbourhood
        movable = np.unique(neighbourhood.movable)
        elsewhere = start.levels.copy()
        elsewhere[sites] = -1
        # A store beside the movable sites is not theirs to close, so it pays the full penalty.
        is_fixed = np.arange(len(sites)) >= len(movable)
        local = neighbourhood._replace(
            movable=movable.searchsorted(neighbourhood.movable),
            pinned=neighbourhood.pinned[sites] | is_fixed,
            needed=neighbourhood.needed[sites] | is_fixed,
        )
        return self._space.problem.rules.among(sites, elsewhere), local


def _walk(local: LocalAnnealer, temperatures: Floats, clock: Clock) -> Floats:
    """Make the moves, and skip ahead if time is short. Return their gains."""
    gains = [np.zeros(0)]
    done = 0
    began = clock.elapsed
    seconds = clock.remaining
    while done < len(temperatures) and not clock.expired:
        gains.append(local.annealer.run(temperatures[done : done + local.moves_a_call]))
        done = max(done + local.moves_a_call, int(len(temperatures) * (clock.elapsed - began) / seconds))
    return np.concatenate(gains)
