"""A first plan where the rules need sites, so that every method starts with one. Or the proof that none exists."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Flags
from ..errors import InfeasibleError, SolverError
from ..plan.breaches import least_misses
from ..plan.rules import Rules
from ..plan.service import miss_in_words
from ..runtime.clock import Clock
from .conflict import conflict_in_words, explain_conflict, smallest_conflict
from .incumbent import Incumbent
from .restricted.whole import whole_space
from .rule_program import Finding, solve_rules
from .search.starts import first_levels
from .space import Space, best_values

_MOST_NAMED = 8
_PROGRAM_ROUNDS = 5
_PROGRAM_SHARE = 0.4
# The program knows no demand, so it shuns the sites that have a minimum by counting them this many times.
_MINIMUM_COST = 5.0


def secure_first_plan(incumbent: Incumbent, prove: Callable[[Incumbent], object]) -> None:
    """Try a greedy plan, then the rules as an integer program, and last `prove`, which searches until it has any plan.

    Raises:
        InfeasibleError: If no plan exists.
        SolverError: If none was found in the time.
    """
    incumbent.enter("first plan")
    whole = whole_space(incumbent.prepared)
    if whole.problem.economics.has_promise:
        _relieve_kept_sites(incumbent, whole)
    space = whole.narrowed(whole.states)
    has_no_minimum = space.problem.economics.min_demand[space.free] == 0
    for wanted in (space.free[has_no_minimum], space.free):
        merit = space.best_case.terms.max(axis=1)[wanted]
        levels = first_levels(space, wanted[:0], spare=wanted[np.argsort(-merit, kind="stable")])
        if not incumbent.has_plan and space.problem.rules.allow(levels >= 0):
            incumbent.offer(levels >= 0)
    if not incumbent.has_plan:
        _follow_program(incumbent, whole)
    if not incumbent.has_plan:
        _search_with_demand(incumbent, whole, prove)


def _relieve_kept_sites(incumbent: Incumbent, whole: Space) -> None:
    """Each site has its least demand when all are open. If a kept one is too busy even then, no plan exists."""
    study = incumbent.study
    if misses := _misses_of_kept_sites(whole, ~study.sites.ruled_out):
        raise InfeasibleError(
            "no plan exists, because sites with status `open` can't keep the service promise. "
            f"Even with every other site open, {misses}."
        )
    incumbent.offer(~study.sites.ruled_out)


def _misses_of_kept_sites(whole: Space, is_open: Flags) -> str:
    problem = whole.problem
    misses = least_misses(problem, problem.kept, whole.customers.demand_under(is_open).sure)
    named = [miss_in_words(problem.study, miss, "at its largest turns away") for miss in misses[:_MOST_NAMED]]
    return "; ".join(named) + f"; and {len(misses) - _MOST_NAMED:,} more" * (len(misses) > _MOST_NAMED)


def no_plan_in_time(clock: Clock) -> SolverError:
    ending = "before the run was interrupted" if clock.stop.is_set() else "in the time"
    return SolverError(
        f"no plan that keeps the rules was found {ending}, though one may exist. "
        "Raise --time-limit, or loosen the rules that ask for sites."
    )


def _follow_program(incumbent: Incumbent, whole: Space) -> None:
    """Each round bans the sites that missed their minimum in the last, so only the first can prove anything."""
    problem = whole.problem
    usable = whole.usable.copy()
    costs = np.where(problem.economics.min_demand > 0, _MINIMUM_COST, 1.0)
    clock = incumbent.clock.share(_PROGRAM_SHARE)
    for turn in range(_PROGRAM_ROUNDS):
        found = solve_rules(problem.rules, usable, problem.kept, clock.remaining, costs)
        if found.finding is Finding.NO_PLAN and turn == 0:
            raise InfeasibleError(explain_conflict(problem, whole.usable, incumbent.clock))
        if found.finding is not Finding.PLAN:
            return
        is_open = found.levels >= 0
        incumbent.offer(is_open)
        is_short = _short_sites(whole, is_open) & ~problem.kept
        if incumbent.has_plan or clock.expired or not is_short.any():
            return
        usable[is_short] = False


def _short_sites(space: Space, is_open: Flags) -> Flags:
    values = best_values(space.problem.economics, space.customers.demand_under(is_open))
    return is_open & np.isinf(values.max(axis=1))


def _search_with_demand(incumbent: Incumbent, whole: Space, prove: Callable[[Incumbent], object]) -> None:
    def searched(rules: Rules, clock: Clock) -> Incumbent:
        seeker = Incumbent(incumbent.prepared.under(rules), incumbent.workers, math.inf, clock.share(1.0))
        if not seeker.has_plan and not clock.expired:
            prove(seeker)
        return seeker

    def has_no_plan(seeker: Incumbent) -> bool:
        return not seeker.has_plan and seeker.open_gap <= 0

    problem = incumbent.problem
    seeker = searched(problem.rules, incumbent.clock)
    if seeker.has_plan:
        incumbent.offer(seeker.plan.is_open)
    elif has_no_plan(seeker):
        has_promise = problem.economics.has_promise
        at_fault = smallest_conflict(
            problem.rules, lambda *asked: has_no_plan(searched(*asked)), incumbent.clock, has_promise
        )
        needs_minima = bool(problem.economics.min_demand.any())
        reason = " Every set of sites that keeps them leaves some site below its minimum." * needs_minima
        if has_promise:
            misses = _misses_of_kept_sites(whole, problem.kept)
            reason = f" Unless other sites open to relieve it, {misses}." * bool(misses)
        raise InfeasibleError(conflict_in_words(problem, at_fault, needs_minima, has_promise) + reason)
    else:
        raise no_plan_in_time(incumbent.clock)
