"""The cost of one plan, whatever kind of study it is in."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Offsets
from ..choice.population import UtilitySampler
from ..plan.filling import level_values, pair_demand, with_shortfalls_excused
from ..plan.given import served_as_decided, with_levels_held
from ..plan.knapsacks import levels_within
from ..plan.levels import unbudgeted_levels
from ..plan.marginal_costs import at_marginal_costs
from ..plan.plan import Plan, lenient_plan, require_plan
from ..plan.prepared import PreparedProblem, PreparedSample
from ..plan.problem import Problem, build_problem
from ..plan.van_costs import loads_of
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.reading import read_again
from ..study.study import Study
from .figures.out_of_sample import expected_demand_of, saving_as_decided
from .figures.simulated import simulated_plan
from .figures.solution import Solution


def costed_solution(
    problem: Problem,
    prepared: PreparedProblem | None,
    is_open: Flags,
    levels: Offsets | None,
    workers: Workers,
    clock: Clock,
) -> Solution:
    """The sites at these `levels` (D,), whatever that breaks, or else at their best ones.

    `problem` must hold the plan's customers.

    Raises:
        InfeasibleError: If there are no levels, and the sites break a minimum, a limit or a rule.
    """
    levels = None if levels is None else with_best_levels(problem, is_open, levels)
    if problem.study.vans is not None:
        problem = at_marginal_costs(problem, is_open, levels)
        prepared = prepared and prepared.repriced(problem.study)
        problem = prepared.problem if isinstance(prepared, PreparedSample) else problem
    simulated = None
    if problem.study.passes_on:
        sizes = lenient_plan(problem, is_open).levels if levels is None else levels
        sampler = prepared.sample.sampler if isinstance(prepared, PreparedSample) else None
        simulated = simulated_plan(problem.study, sizes, sampler, workers, clock)
        problem = simulated.problem
        plan = simulated.plan
    elif levels is None:
        plan = require_plan(problem, is_open, "the plan's sites")
    else:
        problem = with_levels_held(problem, levels)
        demand = pair_demand(problem.economics, problem.lists, is_open)
        plan = Plan(levels, saving_as_decided(problem, levels, demand), demand)
    return Solution(
        problem=problem, plan=plan, known_prepared=prepared, levels_are_given=levels is not None, simulated=simulated
    )


def with_best_levels(problem: Problem, is_open: Flags, levels: Offsets) -> Offsets:
    """The levels (D,), with one for each open site that has none: the best that keeps its terms, if any does."""
    unsized = np.flatnonzero(is_open & (levels < 0))
    if not len(unsized):
        return levels
    levels = levels.copy()
    sites = problem.study.sites
    levels[unsized] = np.where(np.isfinite(sites.fixed_cost), sites.capacity, -1.0).argmax(axis=1)[unsized]
    if problem.study.vans is not None:
        problem = at_marginal_costs(problem, is_open, levels)
    economics = problem.economics
    demand = pair_demand(economics, problem.lists, is_open)
    values = level_values(economics, demand)[0][unsized]
    excused = level_values(with_shortfalls_excused(economics, demand, levels), demand)[0][unsized]
    values = np.where(np.isfinite(values).any(axis=1, keepdims=True), values, excused)
    has_level = np.isfinite(values).any(axis=1)
    unsized = unsized[has_level]
    values = values[has_level]
    others = np.setdiff1d(np.flatnonzero(is_open), unsized)
    left = [one._replace(limit=one.limit - one.use[others, levels[others]].sum()) for one in problem.rules.knapsacks]
    costs = economics.fixed_cost[unsized]
    sizing = levels_within(left, unsized, values, costs)
    levels[unsized] = unbudgeted_levels(values, costs) if sizing is None else sizing.levels
    return levels


def expected_problem(study: Study, is_open: Flags, sampler: UtilitySampler | None, workers: Workers) -> Problem:
    """For one plan, under the choice model itself."""
    if study.rankings is not None:
        return build_problem(study, study.rankings)
    return build_problem(study, expected_demand_of(study, is_open, sampler, workers).lists(len(is_open)))


def calibrated(study: Study, threads: int | None) -> Study:
    """With vans that drive and work the stated totals on today's network. Reading sees to that where there is none."""
    levels = study.sites.levels_today
    if study.vans is None or study.vans.stated.today is None:
        return study
    if study.factors is not None:
        # Today's totals are for today's parcels, and not for those of a what-if.
        today_fleet = calibrated(read_again(study, {"factors": None}), threads).vans
        assert today_fleet is not None
        fleet = replace(
            study.vans, detour_factor=today_fleet.detour_factor, home_minutes_factor=today_fleet.home_minutes_factor
        )
        return replace(study, vans=fleet).with_linear_costs(fleet.marginal_costs(fleet.no_sites))
    if not (levels >= 0).any():
        return study
    fleet = replace(study.vans, detour_factor=1.0, home_minutes_factor=1.0)
    stated = replace(study, vans=fleet).with_linear_costs(fleet.marginal_costs(fleet.no_sites))
    with Workers(threads) as workers:
        today = at_marginal_costs(expected_problem(stated, levels >= 0, None, workers), levels >= 0, levels)
    served = served_as_decided(today, levels, pair_demand(today.economics, today.lists, levels >= 0))
    fleet = fleet.calibrated(loads_of(today, levels >= 0, served))
    return replace(study, vans=fleet).with_linear_costs(fleet.marginal_costs(fleet.no_sites))
