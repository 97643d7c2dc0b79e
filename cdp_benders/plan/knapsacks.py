"""The best levels under several constraints at once, such as a budget and a limit on investment."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Offsets
from .levels import Sizing, best_levels, unbudgeted_levels
from .rules import Knapsack

# Work is counted in nodes and not in seconds, so that a plan's cost doesn't depend on the machine.
_MOST_NODES = 300
# The solver may exceed a constraint by its tolerance. If it does, it runs again with limits this much tighter.
_MARGINS = (0.0, 1e-5)
_ROUNDING = 1e-9


def levels_within(knapsacks: Sequence[Knapsack], sites: Offsets, values: Floats, costs: Floats) -> Sizing | None:
    """A level for each of `sites`, whose net savings and costs are (sites, L); None if none fit."""
    rows = np.arange(len(sites))

    def fit(levels: Offsets) -> bool:
        return all(knapsack.use[sites, levels].sum() <= knapsack.limit for knapsack in knapsacks)

    levels = unbudgeted_levels(values, costs)
    if not np.isfinite(values[rows, levels]).all():
        return None
    if fit(levels):
        return Sizing(levels)
    # The best levels under one constraint are the best of all, if they happen to keep the others.
    for knapsack in knapsacks:
        sizing = best_levels(values, knapsack.use[sites], knapsack.limit)
        if sizing is None or len(knapsacks) == 1 or fit(sizing.levels):
            return sizing
    ceiling = None
    for margin in _MARGINS:
        solved = _solved_together(knapsacks, sites, values, margin)
        if solved is None:
            return None
        levels, bound = solved
        ceiling = bound if ceiling is None else ceiling
        if fit(levels):
            gap = ceiling - float(values[rows, levels].sum())
            return Sizing(levels, gap if gap > _ROUNDING * float(np.abs(values[rows, levels]).sum()) else 0.0)
    return None


def _solved_together(
    knapsacks: Sequence[Knapsack], sites: Offsets, values: Floats, margin: float
) -> tuple[Offsets, float] | None:
    """The levels and a bound on their saving, as a small integer program."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    site, level = np.nonzero(np.isfinite(values))
    losses = values.max(axis=1)[site] - values[site, level]
    unit = float(np.median(losses[losses > 0])) / 1e3 if losses.any() else 1.0
    constraints = [LinearConstraint(csr_array((np.ones(len(site)), (site, np.arange(len(site))))), 1, 1)]
    for knapsack in knapsacks:
        use = knapsack.use[sites[site], level]
        size = abs(knapsack.limit) or float(np.abs(use).max()) or 1.0
        constraints.append(LinearConstraint(use / size, -np.inf, knapsack.limit / size - margin))
    options = {"mip_rel_gap": 0.0}
    for limits in ({"node_limit": _MOST_NODES}, {}):
        solved = milp(
            losses / unit, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options=options | limits
        )
        if solved.x is not None:
            return level[solved.x > 0.5], float(values.max(axis=1).sum() - unit * solved.mip_dual_bound)
        if solved.status == 2:
            break
    return None
