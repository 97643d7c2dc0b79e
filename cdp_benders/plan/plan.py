"""A plan and its exact cost. Every reported cost comes from here, whichever method found the plan."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..errors import InfeasibleError
from .filling import level_values, pair_demand
from .levels import Sizing, best_levels
from .problem import Problem
from .rules import BUDGET, MAX_SITES


@dataclass(frozen=True, eq=False)
class Plan:
    levels: Offsets  # (D,) -1 where the site is closed
    savings: float
    demand: Floats  # (P,)
    sizing_gap: float = 0.0  # how much more the same sites might save at other levels; see `Sizing`

    @property
    def is_open(self) -> Flags:
        return self.levels >= 0


def cost_plan(problem: Problem, is_open: Flags) -> Plan | None:
    """The plan that opens these sites at their best levels, or None if it breaks a minimum or a rule."""
    return plan_for_demand(problem, is_open, pair_demand(problem.economics, problem.lists, is_open))


def size_sites(problem: Problem, is_open: Flags, values: Floats) -> Sizing | None:
    """The best levels that the rules allow, given the open sites' net savings (open sites, L); None if none do."""
    if not problem.rules.allow(is_open):
        return None
    return best_levels(values, problem.economics.fixed_cost[is_open], problem.rules.spending_limit)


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
        costs = problem.economics.fixed_cost[is_open]
        as_good = (values[rows, now] >= values[rows, chosen.levels]) & (costs[rows, now] <= costs[rows, chosen.levels])
        levels[is_open] = np.where((now >= 0) & as_good, now, chosen.levels)
    return Plan(levels, float(values[rows, levels[is_open]].sum()), demand, chosen.sizing_gap)


def require_plan(problem: Problem, is_open: Flags, subject: str) -> Plan:
    """Cost a plan, or raise InfeasibleError with every rule that it breaks. `subject` names its sites."""
    plan = cost_plan(problem, is_open)
    if plan is None:
        raise InfeasibleError(f"{subject} cannot work: " + "; ".join(broken_rules(problem, is_open)))
    return plan


def kept_plan(problem: Problem) -> Plan:
    """The plan with only the sites that must stay. More sites never help these, so it is feasible if any plan is."""
    return require_plan(problem, problem.kept, "no plan exists, because the sites with status `open`")


def broken_rules(problem: Problem, is_open: Flags) -> list[str]:
    economics = problem.economics
    sites = problem.study.sites
    demand = pair_demand(economics, problem.lists, is_open)
    attracted = np.bincount(economics.pair_site, demand, len(sites))
    workable = level_values(economics, demand)[0].max(axis=1) > -np.inf
    causes = []
    for site in np.flatnonzero(is_open & ~workable):
        largest = sites.capacity[site].max()
        minimum = sites.min_demand[site]
        fault = f"holds at most {largest:,.10g}" if largest < minimum else f"attracts {attracted[site]:,.10g}"
        causes.append(f"site {sites.ids[site]!r} {fault} parcels, below its min_demand of {minimum:,.10g}")
    rules = problem.rules
    limits = problem.study.limits
    usable = np.isfinite(np.where(workable[:, None], economics.fixed_cost, sites.fixed_cost))
    used = rules.by_row(rules.least_use(usable) * is_open[rules.site])
    wordings = {
        MAX_SITES: "they number {used:.0f}, and max_sites is {limits.max_sites}",
        BUDGET: "their fixed costs are at least {used:,.10g}, over the budget of {limits.budget:,.10g}",
    }
    for row in np.flatnonzero(used > rules.limit):
        causes.append(wordings[rules.names[row]].format(used=used[row], limits=limits))
    return causes
