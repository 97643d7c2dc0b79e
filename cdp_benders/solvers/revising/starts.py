"""Offering the plans that are known before any search."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Offsets
from ...plan.filling import pair_demand
from ...plan.given import plan_at_levels
from ...plan.plan import Plan, plan_for_demand
from ...plan.problem import Problem
from ...plan.state.rule_usage import RuleUsage
from ...runtime.clock import Clock
from ...study.study import Study
from ..incumbent import Incumbent
from ..restricted.whole import whole_space
from ..search.polish import flip_once, state_of
from ..search.repair import open_within_rules
from ..space import FREE, OPEN, best_values

# To open or close a site must gain this share of what a mean site of the plan saves.
_WORTH_A_CHANGE = 0.02


class Costed(NamedTuple):
    problem: Problem
    plan: Plan


def worth_a_change(plan: Plan) -> float:
    return _WORTH_A_CHANGE * abs(plan.savings) / max(1, int(plan.is_open.sum()))


def within_statuses(study: Study, is_open: Flags, levels: Offsets) -> Offsets:
    """The levels (D,) of a stored plan's sites, as their statuses allow. One with no level gets its cheapest."""
    sites = study.sites
    is_open = (is_open | sites.kept) & ~sites.ruled_out
    return np.where(is_open, np.where(levels >= 0, levels, sites.fixed_cost.argmin(axis=1)), -1)


def cost_near(incumbent: Incumbent, is_open: Flags, levels: Offsets) -> tuple[Problem, Plan | None]:
    """These sites at their best levels, or at the given ones (D,) if those are as good."""
    problem = incumbent.prepared.problem_for(is_open, incumbent.workers)
    demand = pair_demand(problem.economics, problem.lists, is_open)
    best = plan_for_demand(problem, is_open, demand)
    if best is None:
        return problem, None
    # Under a budget the given levels may even be better, since a large knapsack is not solved to the end.
    own = plan_at_levels(problem, np.where(is_open & (levels >= 0), levels, best.levels), demand)
    if own is None or own.savings < best.savings:
        return problem, best
    sizing_gap = max(0.0, best.savings + best.sizing_gap - own.savings)
    return problem, Plan(own.levels, own.savings, demand, sizing_gap)


def offer_known(incumbent: Incumbent, levels: Offsets, *, repairs: bool) -> float:
    """Offer a plan, and return its saving, which is -inf if it is infeasible. Then `repairs` offers one like it."""
    problem, plan = cost_near(incumbent, levels >= 0, levels)
    if plan is not None:
        incumbent.offer_costed(problem, plan)
    elif repairs:
        _offer_repaired(incumbent, levels)
    return -math.inf if plan is None else plan.savings


def offer_best_flips(incumbent: Incumbent, clock: Clock) -> Costed:
    """Open or close the sites that gain most alone. It often settles what replaces a site, and at once."""
    incumbent.enter("first flips")
    state = state_of(incumbent)
    if flip_once(incumbent, state, max(worth_a_change(incumbent.plan), 1e-100), clock):
        problem, plan = cost_near(incumbent, state.is_open, state.levels)
        if plan is not None:
            incumbent.offer_costed(problem, plan)
    return Costed(incumbent.problem, incumbent.plan)


def _offer_repaired(incumbent: Incumbent, levels: Offsets) -> None:
    """The plan's sites that meet their minima, as far as the rules have room, and any that the rules need."""
    whole = whole_space(incumbent.prepared)
    rules = whole.problem.rules
    values = best_values(whole.problem.economics, whole.customers.demand_under(levels >= 0))
    sites = np.arange(len(levels))
    needs_other_level = (levels >= 0) & np.isinf(values[sites, levels])
    levels = np.where(needs_other_level, values.argmax(axis=1), levels)
    use = rules.use[np.arange(len(rules.site)), levels[rules.site]] * rules.weight[rules.constraint]
    merit = values[sites, levels] / np.maximum(np.bincount(rules.site, use, len(sites)), 1e-9)
    wanted = np.flatnonzero((levels >= 0) & np.isfinite(merit) & (whole.states == FREE))
    spare = whole.free[whole.usable[whole.free].any(axis=1)]
    repaired = np.where(whole.states == OPEN, levels, -1)
    best_first = wanted[np.argsort(-merit[wanted], kind="stable")]
    open_within_rules(
        rules.constraints, RuleUsage.of(rules, repaired), repaired, best_first, spare, levels, whole.cheapest_level
    )
    incumbent.offer(repaired >= 0)
