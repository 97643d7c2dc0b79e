"""A plan and its exact cost. Every reported cost comes from here, whichever method found the plan."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..errors import InfeasibleError
from ..study.fleet import Loads
from .breaches import breaches
from .filling import level_values, pair_demand, served_parcels, with_shortfalls_excused
from .knapsacks import levels_within
from .levels import Sizing
from .problem import Economics, Problem
from .van_costs import loads_of, van_correction


@dataclass(frozen=True, eq=False)
class Plan:
    levels: Offsets  # (D,) -1 where the site is closed
    savings: float
    demand: Floats  # (P,)
    sizing_gap: float = 0.0  # how much more the same sites might save at other levels; see `Sizing`
    simulated: Floats | None = None  # (P,) the parcels served, where sites pass them on and no formula gives them

    @property
    def is_open(self) -> Flags:
        return self.levels >= 0

    def served(self, economics: Economics) -> Floats:
        """(P,)"""
        return served_parcels(economics, self.demand, self.levels) if self.simulated is None else self.simulated


def cost_plan(problem: Problem, is_open: Flags) -> Plan | None:
    """The plan that opens these sites at their best levels, or None if it breaks a minimum or a rule."""
    return plan_for_demand(problem, is_open, pair_demand(problem.economics, problem.lists, is_open))


def size_sites(problem: Problem, is_open: Flags, values: Floats) -> Sizing | None:
    """The best levels that the rules allow, given the open sites' net savings (open sites, L); None if none do."""
    if not problem.rules.allow(is_open):
        return None
    return levels_within(
        problem.rules.knapsacks, np.flatnonzero(is_open), values, problem.economics.fixed_cost[is_open]
    )


def plan_for_demand(problem: Problem, is_open: Flags, demand: Floats) -> Plan | None:
    values = level_values(problem.economics, demand)[0][is_open]
    chosen = size_sites(problem, is_open, values)
    if chosen is None:
        return None
    levels = np.full(len(is_open), -1, np.int64)
    levels[is_open] = chosen.levels
    rows = np.arange(len(values))
    if problem.study.sites.level_now is not None:
        # No site is rebuilt for nothing: it stays as it is, where that saves as much and costs no more.
        now = problem.study.sites.level_now[is_open]
        as_good = values[rows, now] >= values[rows, chosen.levels]
        for costs in (problem.economics.fixed_cost, *(knapsack.use for knapsack in problem.rules.knapsacks)):
            as_good &= costs[is_open, now] <= costs[is_open, chosen.levels]
        levels[is_open] = np.where((now >= 0) & as_good, now, chosen.levels)
    savings = problem.empty_savings + float(values[rows, levels[is_open]].sum())
    return with_true_savings(problem, Plan(levels, savings, demand, chosen.sizing_gap))


def loads_of_plan(problem: Problem, plan: Plan) -> Loads:
    return loads_of(problem, plan.is_open, plan.served(problem.economics))


def with_true_savings(problem: Problem, plan: Plan) -> Plan:
    """For a plan whose saving is by the problem's linear costs. Only vans make the two differ."""
    if problem.study.vans is None:
        return plan
    return replace(plan, savings=plan.savings + van_correction(problem, plan.is_open, plan.served(problem.economics)))


def require_plan(problem: Problem, is_open: Flags, subject: str) -> Plan:
    """Cost a plan, or raise InfeasibleError with every rule that it breaks. `subject` names its sites."""
    plan = cost_plan(problem, is_open)
    if plan is None:
        causes = breaches(problem, is_open, problem.rules) or ["no levels fit both the budget and the investment"]
        raise InfeasibleError(f"{subject} cannot work: " + "; ".join(causes))
    return plan


def lenient_plan(problem: Problem, is_open: Flags) -> Plan:
    """As `require_plan`, but a site may miss its minimum, or its promise at its largest level."""
    economics = problem.economics
    largest = np.where(np.isfinite(economics.fixed_cost), economics.capacity, -1.0).argmax(axis=1)
    demand = pair_demand(economics, problem.lists, is_open)
    lenient = with_shortfalls_excused(economics, demand, np.where(is_open, largest, -1))
    return require_plan(replace(problem, economics=lenient), is_open, "the plan's sites")


def kept_plan(problem: Problem) -> Plan:
    """The sites that must stay, under the rows that no further site can help. If it fails, every plan does."""
    rules = problem.rules
    unaided = replace(problem, economics=problem.economics.without_promise(), rules=rules.only(~rules.may_need_sites))
    return require_plan(unaided, problem.kept, "no plan exists, because the sites with status `open`")
