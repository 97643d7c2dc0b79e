"""The multiplier of a constraint that keeps plans near a given one, which is known as a local branching constraint.

Its limit is a large number of which only a few units are free. So steps that are scaled to the limit, or to the sites
that might respond, hardly move it. Here it moves by a factor, after the ratio of the changes made to those allowed.
"""

import numpy as np

from ...arrays import Floats
from ...results.figures.flips import flip_table
from ..incumbent import Incumbent
from ..space import Space

# The first price of a change is at least this share of what a mean site saves.
_LEAST_FIRST_PRICE = 0.1
_RATE = 0.05
# Early answers are far from any plan, whatever the price, so it rises more slowly than it falls.
_STEEPEST_RISE = 0.25
_SMOOTHING = 0.3


def priced_radii(multipliers: Floats, incumbent: Incumbent) -> Floats:
    """The rules' multipliers, with each such constraint's at about what the last change of the best plan gains."""
    rules = incumbent.problem.rules
    plan = incumbent.plan
    if not len(rules.radii) or not incumbent.has_plan:
        return multipliers
    priced = multipliers.copy()
    priced[rules.radii] = _LEAST_FIRST_PRICE * abs(plan.savings) / max(1, int(plan.is_open.sum()))
    for constraint in rules.radii[(rules.used_by(plan.levels) >= rules.limit)[rules.radii]]:
        sites = rules.site[rules.constraint == constraint]
        changed = sites[(rules.use[rules.constraint == constraint, 0] > 0) == plan.is_open[sites]]
        gains = flip_table(incumbent.prepared, plan, incumbent.workers, incumbent.clock)["flip_cost"].iloc[changed]
        priced[constraint] = np.fmax(priced[constraint], gains.min())
    return priced


def moved_radii(before: Floats, after: Floats, point: Floats, space: Space) -> Floats:
    """The rules' multipliers `after` a usual step, with those of such constraints moved from `before` in its place."""
    rules = space.problem.rules
    constraints = rules.radii[before[rules.radii] > 0]
    if not len(constraints):
        return after
    allowed = np.maximum(space.slack(space.states, space.usable)[constraints], 0.0)
    made = np.maximum(allowed + (rules.used_at(point) - rules.limit)[constraints], 0.0)
    excess = np.log((made + _SMOOTHING) / (allowed + _SMOOTHING))
    moved = after.copy()
    moved[constraints] = before[constraints] * np.exp(_RATE * np.clip(excess, -1.0, _STEEPEST_RISE))
    return moved
