"""A run for sites that pass parcels on: plan as if they didn't, improve on the approximation, and simulate."""

import numpy as np

from ...arrays import Offsets
from ...choice.population import UtilitySampler
from ...results.figures.simulated import SimulatedPlan, simulated_plan, simulation_seconds
from ..presolve import presolved
from ..schedule import Schedule
from ..strategy import Strategy
from .search import OverflowSearch

_HOME_SHARE = 0.15
_MOST_SIMULATING_SHARE = 0.3
_SWEEPS = 12
_PASSES = 2
# The search ends after this many turns that gain nothing.
_PATIENCE = 3


def plan_for_overflow(strategy: Strategy, sampler: UtilitySampler | None, known: list[Offsets]) -> SimulatedPlan:
    """The result is no worse than any of the `known` levels (D,) that is feasible."""
    incumbent = strategy.incumbent
    study = incumbent.study
    clock = incumbent.clock
    time_limit = clock.time_limit
    clock.time_limit = clock.elapsed + _HOME_SHARE * clock.remaining
    Schedule(strategy).search()
    clock.time_limit = time_limit
    rules = incumbent.problem.rules
    known = [levels for levels in known if (rules.used_by(levels) <= rules.limit).all()]
    plans = [incumbent.plan.levels]
    # The approximation lets parcels go any distance, so where they may not, the first plan may be the better.
    is_compared = study.running.overflow_distance is not None
    simulating = (1 + is_compared + len(known)) * simulation_seconds(study, int(incumbent.plan.is_open.sum()))
    clock.kept_back = min(simulating, _MOST_SIMULATING_SHARE * time_limit)
    space = presolved(incumbent)
    if not clock.expired and space.usable.any():
        incumbent.enter("overflow search")
        search = OverflowSearch(space, incumbent, strategy.local_search(space))
        search.consider(known)
        idle = 0
        while idle < _PATIENCE and not clock.expired:
            idle = 0 if search.refine(_PASSES, _SWEEPS, clock) else idle + 1
        if search.state.savings > -np.inf and not np.array_equal(search.state.levels, plans[0]):
            plans = [search.state.levels, *plans[:is_compared]]
    clock.kept_back = 0.0
    incumbent.enter("simulating")
    known = [levels for levels in known if not any(np.array_equal(levels, found) for found in plans)]
    plans = known + plans
    simulated = [
        simulated_plan(study, levels, sampler, strategy.workers, clock.share(1 / (len(plans) - index)))
        for index, levels in enumerate(plans)
    ]
    feasible = [one for one in simulated[: len(known)] if not one.figures.below_minimum]
    return max(feasible + simulated[len(known) :], key=lambda one: one.plan.savings)
