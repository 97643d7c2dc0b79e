"""Finishing a part of the search that has few free sites, by bounding all of its plans at once.

The LP lets half-open sites avoid each other's customers, which no real plan can. A table of the same priced value
over every real plan has no such slack, and one or two tables usually leave only a few plans to cost exactly.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..plan.filling import ROUNDING, level_values, pair_demand
from ..plan.levels import money_price, spending_limit
from ..plan.plan import Plan, plan_for_demand
from ..runtime.threads import Workers
from . import table_kernels
from .incumbent import Incumbent
from .reduction import CLOSED, OPEN
from .subproblem import Subproblem

TABLE_SITES = 20
_MOST_TABLES = 30
# One table costs about as much as costing this many plans, plus one for every few list entries it has cells.
_PLANS_PER_TABLE = 6


@dataclass
class Prices:
    room: Floats  # λ (D,)
    money: float = 0.0


def exhaust(subproblem: Subproblem, prices: Prices, incumbent: Incumbent, workers: Workers) -> bool:
    """Offer the subproblem's best plan and improve `prices`. False if that proved too hard, or time ran out."""
    free = subproblem.free
    mentions = np.bincount(subproblem.problem.economics.pair_site, subproblem.reach.possible, len(subproblem.states))
    split = free[np.argsort(-mentions[free], kind="stable")[: max(0, len(free) - TABLE_SITES)]]
    to_beat = incumbent.savings_to_beat

    def search(settings: tuple[int, ...]) -> _Tabulation:
        states = subproblem.states.copy()
        states[split] = settings
        part = subproblem.narrowed(states).without_useless_sites() if settings else subproblem
        tabulation = _Tabulation(part, Prices(prices.room.copy(), prices.money), to_beat)
        tabulation.run(incumbent)
        return tabulation

    parts = list(workers.map(search, product((OPEN, CLOSED), repeat=len(split))))
    for part in parts:
        incumbent.offer(part.best)
    prices.room, prices.money = np.mean([part.prices.room for part in parts], axis=0), parts[0].prices.money
    return all(part.done for part in parts)


class _Tabulation:
    def __init__(self, subproblem: Subproblem, prices: Prices, to_beat: float) -> None:
        self._subproblem, self._problem, self.prices, self._to_beat = subproblem, subproblem.problem, prices, to_beat
        self._size = 1 << len(subproblem.free)
        self._bit = np.zeros(len(subproblem.states), np.int64)
        self._bit[subproblem.free] = 1 << np.arange(len(subproblem.free))
        self.best: Plan | None = None
        self.done = False

    def run(self, incumbent: Incumbent) -> None:
        if not self._subproblem.usable[self._subproblem.states == OPEN].any(axis=1).all():
            self.done = True
            return
        if incumbent.clock.expired:
            return
        table = self._value_table()
        plans = self._within_limits(np.flatnonzero(table > self._to_beat))
        bounds = table[plans]
        few = _PLANS_PER_TABLE + 2 * self._size // (len(self._subproblem.lists.pair) + 20_000)
        for _ in range(_MOST_TABLES):
            if len(plans) <= few or incumbent.clock.expired:
                break
            top = bounds.argmax()
            short_sites = self._cost(plans[top])
            bounds[top] = -np.inf
            if len(short_sites):
                bounds[~self._reaches_minimum(short_sites[0], plans)] = -np.inf
            else:
                bounds = np.minimum(bounds, self._value_table()[plans])
            plans, bounds = plans[bounds > self._to_beat], bounds[bounds > self._to_beat]
        if len(plans) <= 10 * few:
            for index in np.argsort(-bounds):
                if bounds[index] > self._to_beat:
                    self._cost(plans[index], adjust_prices=False)
            self.done = True

    def _is_open(self, plan: int) -> Flags:
        return (self._subproblem.states != CLOSED) & (self._bit & plan == 0)

    def _table(self, tolls: Floats | None, site_terms: Floats) -> Floats:
        """For every plan, the tolls that customers bring in plus the terms (D,) of its open sites."""
        subproblem, table = self._subproblem, np.zeros(self._size)
        if tolls is not None:
            table_kernels.add_toll_terms(self._problem.economics.pair_site, subproblem.lists, self._bit, tolls, table)
        table[0] += site_terms[subproblem.states != CLOSED].sum()
        table[self._bit[subproblem.free]] -= site_terms[subproblem.free]
        table_kernels.sum_over_subsets(table)
        return table

    def _value_table(self) -> Floats:
        subproblem, money = self._subproblem, self.prices.money
        costs = np.where(subproblem.usable, self._problem.economics.fixed_cost, 0.0)
        terms = (subproblem.site_terms(self.prices.room) - money * costs).max(axis=1)
        # Any finite term is valid for a site that can't open; `_within_limits` drops those plans.
        table = self._table(subproblem.tolls(self.prices.room), np.where(np.isfinite(terms), terms, 0.0))
        if money > 0:
            table += money * spending_limit(self._problem.budget)
        return table

    def _within_limits(self, plans: Offsets) -> Offsets:
        subproblem, problem = self._subproblem, self._problem
        unusable = self._bit[~subproblem.usable.any(axis=1)].sum()
        plans = plans[plans & unusable == unusable]
        plans = plans[np.bitwise_count(plans) >= int((subproblem.states != CLOSED).sum()) - problem.max_sites]
        if len(plans) and np.isfinite(problem.budget):
            least = np.where(subproblem.usable.any(axis=1), problem.economics.fixed_cost.min(axis=1), 0.0)
            plans = plans[self._table(None, least)[plans] <= problem.budget + ROUNDING * (problem.budget + least.sum())]
        return plans

    def _reaches_minimum(self, site: int, plans: Offsets) -> Flags:
        economics = self._problem.economics
        demand = self._table((economics.pair_site == site) * 1.0, np.zeros(len(self._bit)))[plans]
        return (plans & self._bit[site] != 0) | (demand >= economics.min_demand[site] * (1 - 2 * ROUNDING))

    def _cost(self, plan: int, adjust_prices: bool = True) -> Offsets:
        """Cost a plan, and move the prices halfway to its exact ones. Return its sites that fall short."""
        economics, is_open = self._problem.economics, self._is_open(plan)
        demand = pair_demand(economics, self._subproblem.lists, is_open)
        costed = plan_for_demand(self._problem, is_open, demand)
        if costed is not None and costed.savings > self._to_beat:
            self.best, self._to_beat = costed, costed.savings
        values, exact = level_values(economics, demand)
        if costed is not None and adjust_prices:
            exact = exact[is_open, costed.levels[is_open]]
            self.prices.room[is_open] += 0.5 * (exact - self.prices.room[is_open])
            money = money_price(values[is_open], economics.fixed_cost[is_open], self._problem.budget)
            self.prices.money += 0.5 * (money - self.prices.money)
        return np.flatnonzero(is_open & ~np.isfinite(values).any(axis=1))
