"""The vans' marginal costs under a plan. They decide its levels and whom it serves, and so depend on themselves."""

import numpy as np

from ..arrays import Flags, Offsets
from ..choice.quadrature import share_tastes
from ..study.study import Rankings
from .filling import pair_demand
from .given import served_as_decided
from .plan import cost_plan
from .problem import Problem, build_problem
from .van_costs import loads_of

_MOST_ROUNDS = 6


def at_marginal_costs(problem: Problem, is_open: Flags, levels: Offsets | None = None) -> Problem:
    """A problem for this plan alone, whose linear costs are the vans' marginal ones under it.

    Without `levels` (D,), the sites take their best ones. Each round can only lower a concave cost, and two usually do.
    """
    study = problem.study
    assert study.vans is not None
    demand = pair_demand(problem.economics, problem.lists, is_open)
    pairs = np.flatnonzero(demand > 0)
    sites = problem.economics.pair_site[pairs]
    lists = Rankings(zone=problem.pair_zone[pairs], parcels=demand[pairs], start=np.arange(len(pairs) + 1), sites=sites)
    for _ in range(_MOST_ROUNDS):
        own_levels = levels
        if own_levels is None:
            best = cost_plan(problem, is_open)
            if best is None:
                break
            own_levels = best.levels
        served = served_as_decided(problem, own_levels, pair_demand(problem.economics, problem.lists, is_open))
        costs = study.vans.marginal_costs(loads_of(problem, is_open, served))
        is_settled = np.allclose(costs.home, problem.study.zones.home_cost, rtol=1e-12, atol=0)
        problem = build_problem(study.with_linear_costs(costs), lists, problem.rules)
        if is_settled:
            break
    share_tastes(study, problem.study)
    return problem
