"""Presolve: drop dominated levels, and cap the prohibitive costs that users write to forbid a level or a pair.

Left as they are, they would set the scale of every price and cut, and real savings would drown in rounding.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..plan.filling import level_values, served_parcels
from ..plan.problem import Problem
from ..plan.rules import Rules
from .incumbent import Incumbent
from .restricted.whole import whole_space
from .space import Space

# The greatest loss on a parcel that the search sees, as a multiple of the greatest saving.
_WORST_LOSS = 1e3


def presolved(incumbent: Incumbent) -> Space:
    """A space that holds a best plan of the incumbent's study."""
    whole = whole_space(incumbent.prepared)
    problem = _moderated(whole, incumbent)
    return replace(whole, problem=problem).narrowed(whole.states)


def _moderated(space: Space, known: Incumbent) -> Problem:
    """The same plans, each saving at least as much.

    A plan saves more only if a minimum forces a prohibitive loss on it. `Incumbent` costs each plan as given.
    """
    problem = space.problem
    picks_parcels = space.site_value.picks_parcels
    economics = problem.economics
    given = known.problem.economics
    gain = float(economics.saving.max(initial=0.0))
    # A loss that the known plan must bear is real, not a ban.
    borne = -float(given.saving[served_parcels(given, known.plan.demand, known.plan.levels) > 0].min(initial=0.0))
    # Filled to capacity, a site with no minimum serves no parcel at a loss, so the size of the loss is of no account.
    worst = (
        np.where((economics.min_demand > 0) | (not picks_parcels), max(_WORST_LOSS * gain, borne), max(gain, borne))
        + 1e-100
    )
    economics = economics._replace(saving=np.maximum(economics.saving, -worst[economics.pair_site]))
    if not picks_parcels:
        return replace(problem, economics=economics)
    values = level_values(economics, space.reach.possible)[0]
    useless = _dominated(values, economics.fixed_cost, problem.rules)
    return replace(problem, economics=economics._replace(fixed_cost=np.where(useless, np.inf, economics.fixed_cost)))


def _dominated(values: Floats, costs: Floats, rules: Rules) -> Flags:
    """Levels that a cheaper one beats when every possible customer comes. With fewer, more room is worth even less."""
    beaten = np.zeros(values.shape, bool)
    for level in range(values.shape[1]):
        beats = (costs[:, [level]] < costs) & (values[:, [level]] > values)
        for knapsack in rules.knapsacks:
            beats &= knapsack.use[:, [level]] <= knapsack.use
        beaten |= beats
    return beaten
