"""Solving logit with no sample: search, bound, and branch. docs/research/methods.md describes it."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..benders.cuts import Cut
from ..benders.prices import Prices
from ..benders.tree import check_licence_early, search_tree
from ..incumbent import Incumbent
from ..outcome import Outcome
from ..presolve import presolved
from ..search.local_search import LONG_SWEEPS
from ..search.polish import keep_time_to_polish
from ..space import given_states
from .bound import RowBound, tiers_of, what_is_left
from .incumbent import ExactIncumbent
from .search import LogitSearch
from .separation import LogitSeparator
from .space import LogitSpace, floor_for

# Up to this many free sites a tree pays at once. Beyond, search and root bound go on until both stall.
_TREE_SITES, _FEW_SITES, _FEW_ENTRIES = 150, 16, 50_000
_POLISH_SECONDS_AN_ENTRY = 5e-7
_FIRST_PACE = 0.6
# The share of the gap that a turn of the root must close to earn another.
_WORTH_A_TURN, _WORTH_A_LARGE_TURN = 0.3, 0.01
# What the bound may lose by far sites: a share of the gap asked for, and in a large study also of the saving.
_FAR_GAP, _FAR_SAVING = 0.1, 7e-4


@dataclass(frozen=True)
class Effort:
    """The optimum doesn't depend on it."""

    sweeps: int = 10
    root_steps: int = 60
    node_steps: int = 25


def search_closed_form(incumbent: ExactIncumbent, workers: Workers) -> Outcome:
    incumbent.enter("local search")
    return LogitSearch(incumbent.logit, _all_plans(incumbent), incumbent, workers).run_alone()


def solve_exact(incumbent: ExactIncumbent, workers: Workers, solver: str, effort: Effort | None = None) -> Outcome:
    effort, outcome, clock = effort or Effort(), Outcome(method="exact"), incumbent.clock
    space, search = _all_plans(incumbent), None
    incumbent.bound_savings(space.maximum(Cut(0.0, space.best_case)))
    check_licence_early(solver, space)
    large = len(space.free) > _TREE_SITES
    incumbent.goes_on_to_proof = len(space.free) <= _FEW_SITES and len(space.odds.site) <= _FEW_ENTRIES
    if effort.sweeps:
        incumbent.enter("local search")
        search = LogitSearch(incumbent.logit, space, incumbent, workers)
        search.explore(effort.sweeps, clock.share(0.12))
        search.refine(3 * large, LONG_SWEEPS, clock.share(0.2))
    if incumbent.finished:
        return outcome
    allowance = _FAR_GAP * incumbent.gap * incumbent.total_cost + large * _FAR_SAVING * abs(incumbent.plan.savings)
    root = _Root(
        LogitSpace(space.logit, space.states, floor_for(space, incumbent.plan.is_open, allowance)), incumbent, workers
    )
    closed = root.improve(effort.root_steps, _FIRST_PACE, clock.share(0.35))
    if search is not None and not incumbent.finished:
        incumbent.enter("local search")
        search.follow(root.bound.point.sum(axis=1), effort.sweeps, clock.share(0.15))
    for turn in count(2):
        # Each turn takes longer than the last. A tree of a few sites soon does better.
        if incumbent.finished or closed < (_WORTH_A_LARGE_TURN if large else _WORTH_A_TURN):
            break
        gap = incumbent.savings_bound - incumbent.plan.savings
        if search is not None and large:
            incumbent.enter("local search")
            search.refine(2 * turn, LONG_SWEEPS, clock.share(0.4))
        root.improve(effort.root_steps * (turn if large else 1), _FIRST_PACE / (turn if large else 1), clock.share(0.8))
        closed, large = 1 - (incumbent.savings_bound - incumbent.plan.savings) / gap, len(root.space.free) > _TREE_SITES
    if not incumbent.finished:
        search_tree(
            LogitSeparator(root.bound, root.space, root.tiers, incumbent, workers, effort.node_steps), solver, outcome
        )
    return outcome


def _all_plans(incumbent: ExactIncumbent) -> LogitSpace:
    logit = incumbent.logit
    keep_time_to_polish(incumbent.clock, _POLISH_SECONDS_AN_ENTRY * len(logit.odds.site))
    space = LogitSpace(logit, given_states(logit.problem))
    return space.with_problem(presolved(logit.problem, space.reach.possible, incumbent)).without_useless_sites()


class _Root:
    def __init__(self, space: LogitSpace, incumbent: Incumbent, workers: Workers) -> None:
        self.space, self.tiers, self._incumbent, self._workers = space, tiers_of(space), incumbent, workers
        # Start near the best plan.
        plan, chosen = incumbent.plan, np.arange(space.usable.shape[1]) == incumbent.plan.levels[:, None]
        share = max(1, plan.is_open.sum()) / max(1, len(space.free))
        point = 0.5 * chosen * space.usable + min(1.0, share) * space.centre()
        self.bound = RowBound(
            space, self.tiers, Prices(np.tile(0.2 * space.price_scale, (len(self.tiers), 1))), point, incumbent, workers
        )

    def improve(self, steps: int, pace: float, clock: Clock) -> float:
        """Tighten the bound, and decide what it can. Return the share of the gap that this closed."""
        incumbent, last = self._incumbent, self.bound
        if incumbent.finished or not len(self.space.free):
            return 0.0
        incumbent.enter("root bound")
        before, self.bound = (
            incumbent.savings_bound,
            RowBound(self.space, self.tiers, last.prices, last.point, incumbent, self._workers),
        )
        self.bound.descend(steps, pace, 0.1, clock=clock, at_root=True)
        if not incumbent.finished:
            states, levels = what_is_left(self.space, *self.bound.probe(0.01), incumbent.savings_to_beat)
            incumbent.bound_savings(self.bound.bound)
            self.space = self.space.with_levels(levels).narrowed(states).without_useless_sites()
        return (before - incumbent.savings_bound) / (before - incumbent.plan.savings)
