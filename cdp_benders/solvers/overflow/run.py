"""A run for sites that pass parcels on: plan as if they didn't, improve on the approximation, and simulate."""

import numpy as np

from ...arrays import Offsets
from ...choice.population import UtilitySampler
from ...errors import InfeasibleError
from ...results.figures.simulated import SimulatedPlan, simulated_plan, simulation_seconds
from ...study.faults import listed
from ...study.study import Study
from ..incumbent import Incumbent
from ..presolve import presolved
from ..schedule import Schedule
from ..strategy import Strategy
from .search import OverflowSearch

_HOME_SHARE = 0.15
_MOST_SIMULATING_SHARE = 0.3
_SWEEPS = 12
_PASSES = 2
_REPAIRS = 3
# The search ends after this many turns that gain nothing.
_PATIENCE = 3


def plan_for_overflow(
    study: Study, strategy: Strategy, sampler: UtilitySampler | None, known: list[Offsets]
) -> SimulatedPlan:
    """The result is no worse than any of the `known` levels (D,) that is feasible.

    The strategy sends overflow home, and its study may have lower minima.

    Raises:
        InfeasibleError: If no plan was found that meets the minima.
    """
    incumbent = strategy.incumbent
    clock = incumbent.clock
    time_limit = clock.time_limit
    clock.time_limit = clock.elapsed + _HOME_SHARE * clock.remaining
    Schedule(strategy).search()
    clock.time_limit = time_limit
    rules = incumbent.problem.rules
    known = [levels for levels in known if (rules.used_by(levels) <= rules.limit).all()]
    home_levels = incumbent.plan.levels
    plans = [home_levels]
    # The approximation lets parcels go any distance, so where they may not, the first plan may be the better.
    is_compared = study.running.overflow_distance is not None
    simulating = (1 + is_compared + len(known) + bool(study.sites.min_demand.any())) * simulation_seconds(
        study, int(incumbent.plan.is_open.sum())
    )
    clock.kept_back = min(simulating, _MOST_SIMULATING_SHARE * time_limit)
    # Sites that receive overflow may meet minima that they miss at home, so presolve must know of none.
    without_minima = incumbent.prepared.repriced(study.with_minima(0 * study.sites.min_demand))
    unbound = Incumbent(without_minima, strategy.workers, incumbent.gap, clock)
    unbound.offer(incumbent.plan.is_open)
    space = presolved(unbound)
    if not clock.expired and space.usable.any():
        incumbent.enter("overflow search")
        search = OverflowSearch(space, incumbent, strategy.local_search(space), study.sites.min_demand)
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
    # The approximation may flatter a site. Closing it leaves the others more parcels.
    for _ in range(_REPAIRS):
        best = max(simulated, key=lambda one: one.plan.savings)
        levels = np.where(best.is_surely_short & ~study.sites.kept, -1, best.plan.levels)
        if np.array_equal(levels, best.plan.levels) or (rules.used_by(levels) > rules.limit).any():
            break
        simulated = [one for one in simulated if one is not best]
        simulated.append(simulated_plan(study, levels, sampler, strategy.workers, clock.share(0.5)))

    def is_feasible(one: SimulatedPlan) -> bool:
        return not one.is_surely_short.any()

    if not any(map(is_feasible, simulated)) and not any(np.array_equal(levels, home_levels) for levels in plans):
        simulated.append(simulated_plan(study, home_levels, sampler, strategy.workers, clock))
    if not any(map(is_feasible, simulated)):
        short = min((one.figures.below_minimum for one in simulated), key=len)
        raise InfeasibleError(
            f"no plan was found in which every site meets its min_demand, even with the parcels that others pass on. "
            f"In the nearest, these sites serve too few: {listed(short)}."
        )
    return max(filter(is_feasible, simulated), key=lambda one: one.plan.savings)
