"""A district's own problem, in which all trade across its border is settled at the root's multipliers.

A district has its own sites and groups. Its groups also reach foreign sites, of which it keeps a copy. There a parcel
earns the root's reduced saving π⁰, and opening the site costs the multipliers that these groups paid at the root.
In turn, an own site collects what foreign groups paid, and pays π⁰ for each of their parcels. It may take any number
of those between what it is sure of and what it can get. These payments cancel in any plan, so the bounds add up.

Sites and pairs are numbered within the district. Shapes are those of `relaxation`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....arrays import Flags, Floats, sums_by
from ...cuts import Cut
from ...restricted.groups import LogitCustomers
from ...site_values.site_value import DemandBounds, Prices, SiteValue
from ...space import CLOSED, Space, site_value_of, states_of
from ..relaxation import GroupRelaxation


@dataclass(frozen=True, eq=False)
class Border:
    is_own: Flags  # (D,)
    tiers: Flags  # (T, D, L)
    prices: Prices  # (T, D) the root's
    reduced_saving: Floats  # π⁰ (T, P)
    payments: Floats  # (D, L) to a site that opens, less the charges of rules that span districts
    foreign_demand: DemandBounds  # at own sites


@dataclass(frozen=True, eq=False)
class DistrictSpace(Space[LogitCustomers]):
    border: Border

    @cached_property
    def site_value(self) -> SiteValue:
        """Of the own sites, with foreign demand too."""
        economics = self.problem.economics
        foreign = self.border.foreign_demand
        return site_value_of(
            economics._replace(fixed_cost=np.where(self.border.is_own[:, None], economics.fixed_cost, np.inf)),
            DemandBounds(self.reach.sure + foreign.sure, self.reach.possible + foreign.possible),
        )

    @cached_property
    def best_case(self) -> Cut:
        border = self.border
        terms = np.full(border.payments.shape, -np.inf)
        for tier, levels in enumerate(border.tiers):
            prices = Prices(border.prices.room[tier], border.prices.credit[tier])
            earned = self._by_site(border.reduced_saving[tier] * self.reach.possible)
            terms = np.maximum(terms, self.tier_terms(tier, prices, self.site_value.at_levels(levels)) + earned)
        return Cut(0.0, terms)

    @property
    def may_close_losers(self) -> bool:
        """A site that loses here may pay in the whole study."""
        return False

    def tier_terms(self, tier: int, prices: Prices, site_value: SiteValue) -> Floats:
        """h (D, L) of one tier, with the payments across the border."""
        border = self.border
        foreign = border.foreign_demand
        margin = site_value.reduced_saving(prices) - border.reduced_saving[tier]
        on_foreign_demand = self._by_site(np.maximum(margin * foreign.sure, margin * foreign.possible))
        terms = np.where(border.is_own[:, None], site_value.terms(prices) + on_foreign_demand, 0.0)
        may_open = border.tiers[tier] & np.isfinite(self.problem.economics.fixed_cost)
        return np.where(may_open & (self.states != CLOSED)[:, None], terms + border.payments, -np.inf)

    def value_of(self, is_open: Flags) -> float:
        """At least what this plan is worth to the district, at any levels."""
        states = states_of(is_open)
        plan = replace(self, customers=self.customers.restricted(states), states=states)
        return plan.maximum(plan.best_case)

    def _by_site(self, of_pairs: Floats) -> Floats:
        return sums_by(self.problem.economics.pair_site, of_pairs, len(self.states))[:, None]


class DistrictRelaxation(GroupRelaxation):
    """The prices of foreign sites stay at the root's."""

    _space: DistrictSpace

    def _tier_terms(self, tier: int, prices: Prices) -> Floats:
        return self._space.tier_terms(tier, prices, self._site_values[tier])

    def _moved_prices(self, tier: int, prices: Prices, point: Floats, demand: Floats, step_size: float) -> Prices:
        """A price leaves the root's only as far as both the least and the most foreign demand would take it."""
        border = self._space.border
        x = point.sum(axis=1)[self._space.problem.economics.pair_site]
        move = super()._moved_prices
        moved = np.array([move(tier, prices, point, demand + x * more, step_size) for more in border.foreign_demand])
        at_root = np.array([part[tier] for part in border.prices])
        return Prices(*np.where(border.is_own, np.clip(at_root, moved.min(axis=0), moved.max(axis=0)), at_root))

    def _capped(self, prices: Prices) -> Prices:
        return prices
