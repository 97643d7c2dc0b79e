"""The best capacity levels for a set of open sites. Under a budget this is a multiple-choice knapsack."""

import math

import numpy as np

from ..arrays import Floats, Offsets
from .filling import ROUNDING


def spending_limit(budget: float) -> float:
    return budget * (1 + ROUNDING)


def best_levels(values: Floats, costs: Floats, budget: float) -> Offsets | None:
    """One level for each row of `values` (sites, L), with the largest sum within the budget; None if none fits."""
    sites = np.arange(len(values))
    # Among equal values take the cheapest level.
    levels = np.where(values == values.max(axis=1, keepdims=True), costs, np.inf).argmin(axis=1)
    if not np.isfinite(values[sites, levels]).all():
        return None
    if costs[sites, levels].sum() <= spending_limit(budget):
        return levels
    return _knapsack(values, np.where(np.isfinite(values), costs, np.inf), spending_limit(budget))


def money_price(values: Floats, costs: Floats, budget: float) -> float:
    """About what one more unit of budget would save, through larger levels."""
    return 0.0 if math.isinf(budget) else _money_price(values, costs, spending_limit(budget))[0]


def _knapsack(values: Floats, costs: Floats, limit: float) -> Offsets | None:
    """Exact: keep every partial choice that no other beats on both cost and value, and that can still win."""
    cheapest = costs.min(axis=1)
    if cheapest.sum() > limit:
        return None
    price, known = _money_price(values, costs, limit)
    cheapest_after = _sums_after(cheapest)
    bound_after = _sums_after(_priced(values, costs, price).max(axis=1))
    floor = known - ROUNDING * (abs(known) + price * limit)
    cost, value, steps = np.zeros(1), np.zeros(1), []
    for site in range(len(values)):
        cost, value = (cost[:, None] + costs[site]).ravel(), (value[:, None] + values[site]).ravel()
        alive = np.flatnonzero(cost + cheapest_after[site] <= limit)
        alive = alive[value[alive] + price * (limit - cost[alive]) + bound_after[site] >= floor]
        alive = alive[np.lexsort((-value[alive], cost[alive]))]
        if not len(alive):
            return None
        alive = alive[np.append(True, value[alive[1:]] > np.maximum.accumulate(value[alive])[:-1])]
        cost, value = cost[alive], value[alive]
        steps.append(alive)
    levels, choice = np.empty(len(values), np.int64), len(value) - 1
    for site in reversed(range(len(values))):
        choice, levels[site] = divmod(int(steps[site][choice]), values.shape[1])
    return levels


def _sums_after(terms: Floats) -> Floats:
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0.0)


def _priced(values: Floats, costs: Floats, price: float) -> Floats:
    return values - price * np.where(np.isfinite(costs), costs, 0.0)


def _money_price(values: Floats, costs: Floats, limit: float) -> tuple[float, float]:
    """A price of money at which the sites' own best levels just fit the limit, and the value of those levels."""
    sites = np.arange(len(values))
    low, high, price, found = 0.0, math.inf, 1.0, (0.0, -math.inf)
    for _ in range(24):
        levels = _priced(values, costs, price).argmax(axis=1)
        if costs[sites, levels].sum() <= limit:
            high, found = price, (price, float(values[sites, levels].sum()))
        else:
            low = price
        price = 4 * price if math.isinf(high) else (low + high) / 2
    return found
