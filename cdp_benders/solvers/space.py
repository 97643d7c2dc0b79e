"""The plans that agree with some decisions, and what each site can do in them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Offsets
from ..plan.problem import Economics, Problem
from .cuts import Cut
from .site_values.capacity import FilledToCapacity
from .site_values.days import OnRandomDays
from .site_values.site_value import DemandBounds, Prices, SiteValue

CLOSED = 0
OPEN = 1
FREE = 2
States = NDArray[np.int8]
_MOST_PROPAGATIONS = 10


class RestrictedCustomers(Protocol):
    """Who chooses each site, in the plans that agree with some decisions."""

    @property
    def reach(self) -> DemandBounds: ...

    @property
    def bytes_held(self) -> int:
        """About how much memory is freed by forgetting them."""

    def restricted(self, states: States) -> Self:
        """The same customers under these further decisions."""

    def demand_under(self, is_open: Flags) -> DemandBounds:
        """The demand of one of these plans, or narrow bounds on it."""


CustomersT = TypeVar("CustomersT", bound=RestrictedCustomers)


@dataclass(frozen=True, eq=False)
class Space(Generic[CustomersT]):
    """`customers` are restricted to `states`. A level that is ruled out has an infinite cost in `problem`."""

    problem: Problem
    customers: CustomersT
    states: States

    @property
    def reach(self) -> DemandBounds:
        return self.customers.reach

    @cached_property
    def site_value(self) -> SiteValue:
        return site_value_of(self.problem.economics, self.reach)

    @cached_property
    def free(self) -> Offsets:
        return np.flatnonzero(self.states == FREE)

    @cached_property
    def best_case(self) -> Cut:
        """The most that each site nets, whatever its undecided neighbours do."""
        values = self.site_value.best_values()
        return Cut(0.0, np.where((self.states == CLOSED)[:, None], -np.inf, values))

    @cached_property
    def usable(self) -> Flags:
        """(D, L): the levels at which each site may open."""
        return self.best_case.terms != -np.inf

    @cached_property
    def cheapest_level(self) -> Offsets:
        return np.where(self.usable, self.problem.economics.fixed_cost, np.inf).argmin(axis=1)

    @cached_property
    def best_level(self) -> Offsets:
        """(D,): in each site's best case."""
        return self.best_case.terms.argmax(axis=1)

    @cached_property
    def largest_stake(self) -> float:
        """The most that any site could save or cost."""
        fixed_cost = np.where(self.usable, self.problem.economics.fixed_cost, 0.0)
        return float((np.abs(self.best_case.terms) + np.abs(fixed_cost)).max(where=self.usable, initial=0.0))

    @cached_property
    def saving_scale(self) -> Floats:
        """(D,): the size of a saving per parcel at each site."""
        economics = self.problem.economics
        scale = np.zeros(len(self.states))
        # A pair that loses far more than any saves is seldom served, and would make every step too long.
        most = 3 * float(economics.saving.max(initial=0.0)) or np.inf
        np.maximum.at(scale, economics.pair_site, np.minimum(np.abs(economics.saving), most))
        return scale

    @cached_property
    def breaks_rules(self) -> bool:
        """Whether the sites that are decided leave no way to keep some rule."""
        rules = self.problem.rules
        return len(rules) > 0 and bool((self.slack(self.states, self.usable) < 0).any())

    @property
    def may_close_losers(self) -> bool:
        """Whether a best plan remains without the sites that can never pay. On random days they relieve neighbours."""
        return self.site_value.picks_parcels

    def holds(self, levels: Offsets) -> bool:
        """Whether the plan with these levels (D,), -1 for a closed site, is one of these plans."""
        is_open = levels >= 0
        return not (self.states[~is_open] == OPEN).any() and bool(self.usable[is_open, levels[is_open]].all())

    def site_terms(self, prices: Prices, site_value: SiteValue | None = None) -> Floats:
        """h (D, L), or -inf where the site can't open. `site_value` may rule out more levels than the space does."""
        return np.where((self.states == CLOSED)[:, None], -np.inf, (site_value or self.site_value).terms(prices))

    def centre(self) -> Floats:
        """A point r (D, L) in the middle of the space."""
        weight = np.where(self.states == OPEN, 1.0, 0.5) / np.maximum(self.usable.sum(axis=1), 1)
        return self.usable * weight[:, None]

    def projected(self, point: Floats) -> Floats:
        """A point (D, L) of a larger space, made to agree with this one's decisions."""
        point = point * self.usable + 1e-9 * self.centre()
        return np.where((self.states == FREE)[:, None], point, level_shares(point))

    def rounded(self, point: Floats) -> Flags:
        """The sites of the plan that is nearest to a point (D, L)."""
        return np.where(self.states == FREE, point.sum(axis=1) > 0.5, self.states == OPEN)

    def contributions(self, cut: Cut) -> Floats:
        """(D,): each site's term in the cut, under the setting that makes it largest."""
        if_open = np.where(self.usable, cut.terms, -np.inf).max(axis=1)
        return np.where(self.states == OPEN, if_open, np.maximum(if_open, 0.0))

    def maximum(self, cut: Cut) -> float:
        """A bound on the saving of these plans. A cut that holds a NaN bounds nothing."""
        if self.breaks_rules:
            return -math.inf
        bound = self.problem.empty_savings + cut.constant + float(self.contributions(cut).sum())
        return math.inf if math.isnan(bound) else bound

    def narrowed(self, states: States, levels: Flags | None = None) -> "Space[CustomersT]":
        """The plans that also agree with these states and use only these levels (D, L), less some that can't be best.

        The space itself is returned if that changes nothing.
        """
        problem = self.problem
        usable = self.usable if levels is None else self.usable & levels
        states, usable = self._within_rules(states, usable)
        if (usable != self.usable)[states != CLOSED].any():
            fixed_cost = np.where(usable, problem.economics.fixed_cost, np.inf)
            problem = replace(problem, economics=problem.economics._replace(fixed_cost=fixed_cost))
        space = self._with(problem, states)
        least_useful = np.where(problem.rules.may_need | (not space.may_close_losers), -np.inf, 0.0)
        is_useless = (states == FREE) & (space.best_case.terms.max(axis=1) <= least_useful)
        return space._with(problem, np.where(is_useless, np.int8(CLOSED), states))

    def _with(self, problem: Problem, states: States) -> "Space[CustomersT]":
        if (states != self.states).any():
            return replace(self, problem=problem, customers=self.customers.restricted(states), states=states)
        return self if problem is self.problem else replace(self, problem=problem)

    def slack(self, states: States, usable: Flags) -> Floats:
        """(K,): the most that any plan leaves of each constraint's limit."""
        rules = self.problem.rules
        usable = usable & (states != CLOSED)[:, None]
        return (
            rules.limit
            - rules.by_constraint(self._best_use(states, usable))
            + rules.covered(np.asarray(usable.any(axis=1)))
        )

    def _best_use(self, states: States, usable: Flags) -> Floats:
        """(N,): the least that each entry's site can use of its constraint."""
        rules = self.problem.rules
        least = rules.least_use(usable)
        return np.where(states[rules.site] == OPEN, least, np.minimum(least, 0.0))

    def _within_rules(self, states: States, usable: Flags) -> tuple[States, Flags]:
        """Domain propagation: drop the levels that a constraint has no room for, and open the sites it needs."""
        rules = self.problem.rules
        for _ in range(_MOST_PROPAGATIONS if len(rules) else 0):
            usable = usable & (states != CLOSED)[:, None]
            slack = self.slack(states, usable)
            if (slack < 0).any():
                break
            best_use = self._best_use(states, usable)
            may_open = np.asarray(usable.any(axis=1))
            sole_shares = rules.by_entry(rules.share * (rules.covering(may_open) == 1)) * may_open[rules.site]
            needed = rules.site[sole_shares - best_use > slack[rules.constraint]]
            needed = needed[states[needed] == FREE]
            entry, level = np.nonzero(
                usable[rules.site] & (rules.use - best_use[:, None] > slack[rules.constraint, None])
            )
            if not len(needed) and not len(entry):
                break
            usable[rules.site[entry], level] = False
            states = np.where((states == FREE) & ~usable.any(axis=1), np.int8(CLOSED), states)
            states[needed] = OPEN
        return states, usable


def site_value_of(economics: Economics, bounds: DemandBounds) -> SiteValue:
    return (OnRandomDays if economics.on_days else FilledToCapacity)(economics, bounds)


def best_values(economics: Economics, bounds: DemandBounds) -> Floats:
    """(D, L): the largest net saving over all demand within the bounds."""
    return site_value_of(economics, bounds).best_values()


def given_states(problem: Problem) -> States:
    sites = problem.study.sites
    return np.select([sites.kept, sites.ruled_out], [OPEN, CLOSED], FREE).astype(np.int8)


def states_of(is_open: Flags) -> States:
    return np.where(is_open, OPEN, CLOSED).astype(np.int8)


def level_shares(weights: Floats | Flags) -> Floats:
    """Weights (..., L) scaled to sum to 1 over each site's levels, or left at 0."""
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-100)
