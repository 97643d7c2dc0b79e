"""The best capacity levels for a set of open sites. Under a budget this is a multiple-choice knapsack."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from .filling import ROUNDING

# Partial choices that a knapsack may look at: in a quick pass, and then in one that starts from its answer.
_EFFORTS = (200_000, 3_000_000)
_FEWEST_KEPT = 64
_SAME_VALUE = 1e-13


class Sizing(NamedTuple):
    levels: Offsets
    sizing_gap: float = 0.0  # how much more other levels might save; 0 unless the knapsack was too large to finish


def unbudgeted_levels(values: Floats, costs: Floats) -> Offsets:
    """The best level for each row of `values` (sites, L), and among equal values the cheapest."""
    return np.where(values == values.max(axis=1, keepdims=True), costs, np.inf).argmin(axis=1)


def best_levels(values: Floats, costs: Floats, limit: float) -> Sizing | None:
    """One level for each row of `values` (sites, L), with the largest sum whose costs fit `limit`; None if none do."""
    levels = unbudgeted_levels(values, costs)
    if not math.isfinite(_total(values, levels)):
        return None
    if _total(costs, levels) <= limit:
        return Sizing(levels)
    costs = np.where(np.isfinite(values), costs, np.inf)
    if costs.min(axis=1).sum() > limit:
        return None
    price, levels = _money_price(values, costs, limit)
    for effort in _EFFORTS:
        levels, sizing_gap = _knapsack(values, costs, limit, price, levels, max(_FEWEST_KEPT, effort // values.size))
        if not sizing_gap:
            break
    return Sizing(levels, sizing_gap)


def money_price(values: Floats, costs: Floats, limit: float) -> float:
    """About what one more unit of budget would save, through larger levels."""
    return 0.0 if math.isinf(limit) else _money_price(values, costs, limit)[0]


def _knapsack(values: Floats, costs: Floats, limit: float, price: float, known: Offsets, most_kept: int) -> Sizing:
    """Keep every partial choice that no other beats on both cost and value, and that can still beat `known`.

    Where value is proportional to cost, none beats another. Past `most_kept`, the cheapest in each band of values
    stands for the band, and its width adds to the sizing gap.
    """
    best_priced = _priced(values, costs, price).max(axis=1)
    cheapest_after = _sums_after(costs.min(axis=1))
    bound_after = _sums_after(best_priced)
    size = abs(_total(values, known)) + price * limit
    floor = _total(values, known) - ROUNDING * size
    rounding = _SAME_VALUE * (size + float(np.abs(best_priced).sum())) or 1e-100
    cost = np.zeros(1)
    value = np.zeros(1)
    steps = []
    lost = 0.0
    for site in range(len(values)):
        cost = (cost + costs[site, :, None]).ravel()
        value = (value + values[site, :, None]).ravel()
        alive = np.flatnonzero(cost + cheapest_after[site] <= limit)
        alive = alive[value[alive] + price * (limit - cost[alive]) + bound_after[site] >= floor]
        if not len(alive):
            break
        alive = _frontier(alive[np.argsort(cost[alive], kind="stable")], cost, value, rounding)
        if len(alive) > most_kept:
            width = (value[alive[-1]] - value[alive[0]]) / most_kept
            band = (value[alive] - value[alive[0]]) // width
            alive = alive[np.append(True, band[1:] > band[:-1])]
            lost = lost + width
        steps.append((alive, len(cost) // values.shape[1]))
        cost = cost[alive]
        value = value[alive]
    levels = known.copy()
    if len(steps) == len(values) and value[-1] > _total(values, known):
        choice = len(value) - 1
        for site, (alive, earlier) in reversed(list(enumerate(steps))):
            levels[site], choice = divmod(int(alive[choice]), earlier)
    return Sizing(levels, max(0.0, min(lost, price * limit + float(best_priced.sum()) - _total(values, levels))))


def _frontier(by_cost: Offsets, cost: Floats, value: Floats, rounding: float) -> Offsets:
    """The choices that save more than every cheaper one, and than every other of their cost."""
    rounded = np.rint(value[by_cost] / rounding)
    rising = by_cost[np.append(True, rounded[1:] > np.maximum.accumulate(rounded)[:-1])]
    return rising[np.append(cost[rising[1:]] > cost[rising[:-1]], True)]


def _total(table: Floats, levels: Offsets) -> float:
    return float(table[np.arange(len(table)), levels].sum())


def _sums_after(terms: Floats) -> Floats:
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0.0)


def _priced(values: Floats, costs: Floats, price: float) -> Floats:
    return values - price * np.where(np.isfinite(costs), costs, 0.0)


def _money_price(values: Floats, costs: Floats, limit: float) -> tuple[float, Offsets]:
    """A price of money at which the sites' own best levels just fit the limit, and those levels; or the cheapest."""
    low = 0.0
    high = math.inf
    price = 1.0
    found = (0.0, costs.argmin(axis=1))
    for _ in range(24):
        levels = _priced(values, costs, price).argmax(axis=1)
        if _total(costs, levels) <= limit:
            high = price
            found = (price, levels)
        else:
            low = price
        price = 4 * price if math.isinf(high) else (low + high) / 2
    return found
