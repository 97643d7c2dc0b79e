"""Finishing a space that has few free sites, by bounding all of its plans at once.

The LP lets half-open sites avoid each other's customers, which no real plan can. A table of the same priced value
over every real plan has no such slack, and one or two tables usually leave only a few plans to cost exactly.
A plan is a number whose bit j is set where free site j is closed.
"""

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...plan.filling import ROUNDING, level_values
from ...plan.levels import money_price
from ...plan.plan import plan_for_demand
from ..bounding.multipliers import Multipliers
from ..cuts import Cut
from ..incumbent import Incumbent
from ..restricted.lists import ListSpace
from ..space import CLOSED, OPEN
from . import table_kernels

_MOST_TABLES = 20
# One table costs about as much as costing this many plans, plus one for every few list entries it has cells.
_PLANS_PER_TABLE = 6


def exhaust(space: ListSpace, multipliers: Multipliers, incumbent: Incumbent) -> bool:
    """Offer the space's best plan. False if too many plans were left to cost, or time ran out."""
    own = Multipliers(multipliers.prices, multipliers.rules.copy())
    return _Enumeration(space, own, incumbent).run()


class _Enumeration:
    def __init__(self, space: ListSpace, multipliers: Multipliers, incumbent: Incumbent) -> None:
        self._space = space
        self._problem = space.problem
        self._multipliers = multipliers
        self._incumbent = incumbent
        self._size = 1 << len(space.free)
        self._bit = np.zeros(len(space.states), np.int64)
        self._bit[space.free] = 1 << np.arange(len(space.free))

    def run(self) -> bool:
        incumbent = self._incumbent
        table = self._value_table()
        plans = self._within_rules(np.flatnonzero(table > incumbent.savings_to_beat))
        bounds = table[plans]
        few = _PLANS_PER_TABLE + 2 * self._size // (len(self._space.customers.lists.pair) + 20_000)
        for _ in range(_MOST_TABLES):
            if len(plans) <= few or incumbent.clock.expired:
                break
            top = bounds.argmax()
            short_sites = self._cost(plans[top])
            bounds[top] = -np.inf
            if len(short_sites):
                bounds[self._falls_short(short_sites[0], plans)] = -np.inf
            else:
                bounds = np.minimum(bounds, self._value_table()[plans])
            is_alive = bounds > incumbent.savings_to_beat
            plans = plans[is_alive]
            bounds = bounds[is_alive]
        if len(plans) > 10 * few:
            return False
        for index in np.argsort(-bounds):
            if incumbent.clock.expired:
                return False
            if bounds[index] > incumbent.savings_to_beat:
                self._cost(plans[index])
        return True

    def _is_open(self, plan: int) -> Flags:
        return (self._space.states != CLOSED) & (self._bit & plan == 0)

    def _table(self, brought: Floats | None, terms: Floats) -> Floats:
        """For every plan, what customers bring at `brought` (P,) a parcel, plus the terms (D,) of its open sites."""
        space = self._space
        table = np.zeros(self._size)
        if brought is not None:
            customers = space.customers
            table_kernels.add_reduced_saving_terms(customers.pair_site, customers.lists, self._bit, brought, table)
        table[0] += terms[space.states != CLOSED].sum()
        table[self._bit[space.free]] -= terms[space.free]
        table_kernels.sum_over_subsets(table)
        return table

    def _value_table(self) -> Floats:
        """A bound on every plan. It is infinite wherever the sums are not a number."""
        space = self._space
        prices = self._multipliers.prices
        priced = self._multipliers.with_rules(Cut(0.0, space.site_terms(prices)), space)
        terms = priced.terms.max(axis=1)
        # Any finite term is valid for a site that can't open; `_within_rules` drops those plans.
        table = self._table(space.site_value.reduced_saving(prices), np.where(terms == -np.inf, 0.0, terms))
        table += self._problem.empty_savings + priced.constant
        # Every term is in the sum for the plan with all sites closed.
        if not np.isfinite(table[-1]):
            table[:] = np.inf
        return table

    def _within_rules(self, plans: Offsets) -> Offsets:
        space = self._space
        rules = self._problem.rules
        unusable = self._bit[~space.usable.any(axis=1)].sum()
        plans = plans[plans & unusable == unusable]
        least = rules.least_use(space.usable)
        is_open = space.states == OPEN
        # Each element's free sites, as bits; 0 if an open site covers it already.
        masks = np.zeros(len(rules.share), np.int64)
        np.bitwise_or.at(masks, rules.link_element, self._bit[rules.link_site])
        masks[rules.covering(is_open) > 0] = 0
        slack = rules.limit - rules.by_constraint(least * is_open[rules.site]) + rules.covered(is_open)
        slack += ROUNDING * rules.by_constraint(np.abs(least))
        least *= self._bit[rules.site] > 0
        for constraint in np.flatnonzero(rules.by_constraint(np.maximum(least, 0.0)) > slack):
            used = np.zeros(len(plans))
            for entry in np.flatnonzero((rules.constraint == constraint) & (least != 0)):
                used += least[entry] * (plans & self._bit[rules.site[entry]] == 0)
            own = (rules.element_constraint == constraint) & (masks > 0)
            distinct, place = np.unique(masks[own], return_inverse=True)
            for mask, share in zip(distinct, np.bincount(place, rules.share[own]), strict=True):
                used -= share * (plans & mask != mask)
            plans = plans[used <= slack[constraint]]
        return plans

    def _falls_short(self, site: int, plans: Offsets) -> Flags:
        """The plans in which the site misses its minimum, or its promise at every level."""
        economics = self._problem.economics
        demand = self._table((economics.pair_site == site) * 1.0, np.zeros(len(self._bit)))[plans]
        most = economics.most_demand[site, np.isfinite(economics.fixed_cost[site])].max(initial=0.0)
        is_short = demand < economics.min_demand[site] * (1 - 2 * ROUNDING)
        is_short |= demand > most + 2 * ROUNDING * (most + self._space.customers.lists.parcels.sum())
        return (plans & self._bit[site] == 0) & is_short

    def _cost(self, plan: int) -> Offsets:
        """Cost a plan, and move the multipliers halfway to its exact ones. Return its sites that fall short."""
        economics = self._problem.economics
        rules = self._problem.rules
        is_open = self._is_open(plan)
        demand = self._space.customers.demand_under(is_open).sure
        costed = plan_for_demand(self._problem, is_open, demand)
        values = level_values(economics, demand)[0]
        if costed is not None:
            if costed.savings + costed.sizing_gap > self._incumbent.plan.savings:
                self._incumbent.offer(is_open)
            space = self._space
            prices = space.site_value.prices_toward(self._multipliers.prices, costed.levels, demand, space.saving_scale)
            self._multipliers = Multipliers(prices, self._multipliers.rules)
        for constraint, use, limit in rules.knapsacks if costed is not None else ():
            price = money_price(values[is_open], np.where(np.isfinite(values), use, np.inf)[is_open], limit)
            self._multipliers.rules[constraint] += 0.5 * (
                price / len(rules.knapsacks) - self._multipliers.rules[constraint]
            )
        return np.flatnonzero(is_open & ~np.isfinite(values).any(axis=1))
