"""The bound before any branching, by a primal-dual gradient method that needs no LP.

The point r climbs the cuts while the prices descend them. An average of valid cuts is valid, and its maximum is a
bound. Its work per step doesn't grow with the number of cuts, so it also serves thousands of sites.
"""

from collections import deque

import numpy as np

from ..arrays import Floats
from ..plan.levels import spending_limit
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from .incumbent import Incumbent
from .reduction import CLOSED, FREE, OPEN
from .subproblem import Cut, Subproblem

_POOL_SIZE = 60
_POINT_STEP, _PRICE_STEP = 1.5, 0.15
# No option's weight falls below e^-6 of the site's best, so that cuts keep useful slopes for unlikely sites.
_FLOOR = -6.0
_CHECK_EVERY = 10


class Root:
    def __init__(self, subproblem: Subproblem, incumbent: Incumbent, workers: Workers) -> None:
        self.subproblem, self._incumbent, self._workers = subproblem, incumbent, workers
        self.prices = 0.5 * subproblem.price_scale
        self.point = subproblem.centre()
        # Multipliers of max_sites and of the budget.
        self.site_price = self.money_price = 0.0
        self._cuts: deque[Cut] = deque(maxlen=_POOL_SIZE)
        self._average = self._best = Cut(0.0, subproblem.best_case)
        self._costs = np.where(subproblem.usable, subproblem.problem.economics.fixed_cost, 0.0)
        # Log-weights of each level and, last, of staying closed.
        self._weights = np.log(np.maximum(np.column_stack([self.point, 1 - self.point.sum(axis=1)]), 1e-9))
        self._slope_size = np.zeros(len(self.prices))
        self._steps = 0
        incumbent.bound_savings(self._maximum(self._best))

    @property
    def cuts(self) -> list[Cut]:
        """Cuts that hold in `subproblem`, to start the master with."""
        return [self._best, self._average, *self._cuts]

    def improve(self, steps: int, clock: Clock) -> None:
        """Take steps until they no longer close a useful part of the gap."""
        gaps: list[float] = []
        for _ in range(steps):
            if clock.expired or self._incumbent.proven or not len(self.subproblem.free):
                return
            self._step()
            if self._steps % _CHECK_EVERY == 0:
                self.fix_sites()
                gaps.append(self._incumbent.savings_bound - self._incumbent.plan.savings)
                if len(gaps) > 4 and gaps[-1] > 0.97 * gaps[-4]:
                    return

    def fix_sites(self) -> None:
        """Decide the sites whose other choice can't beat the best plan."""
        states = self.subproblem.states.copy()
        slack = self._maximum(self._best) - self._incumbent.savings_to_beat
        worth = self._best.terms.max(axis=1)
        if slack > 0:
            states[(states == FREE) & (worth >= slack)] = OPEN
            states[(states == FREE) & (worth <= -slack)] = CLOSED
        if (states != self.subproblem.states).any():
            self.subproblem = self.subproblem.narrowed(states).without_useless_sites()
            self._place_point()

    def _step(self) -> None:
        self._steps += 1
        pace = self._steps**-0.5
        cut, self.prices = self.subproblem.cut_at(self.point, self.prices, _PRICE_STEP * pace, self._workers)
        self._cuts.append(cut)
        priced = self._with_limits_priced(cut)
        # Later cuts are better, so they weigh more.
        weight, earlier = 4 / (self._steps + 3), self._average
        if weight < 1:
            constant = weight * priced.constant + (1 - weight) * earlier.constant
            self._average = Cut(constant, weight * priced.terms + (1 - weight) * earlier.terms)
        else:
            self._average = priced
        self._best = min(self._best, self._average, priced, key=self._maximum)
        self._incumbent.bound_savings(self._maximum(self._best))
        self._move_point(priced, _POINT_STEP * pace)
        self._move_limit_prices(pace)

    def _maximum(self, cut: Cut) -> float:
        worth = np.where(self.subproblem.usable, cut.terms, -np.inf).max(axis=1)
        return cut.constant + float(np.where(self.subproblem.states == OPEN, worth, np.maximum(worth, 0.0)).sum())

    def _with_limits_priced(self, cut: Cut) -> Cut:
        problem = self.subproblem.problem
        constant = cut.constant + self.site_price * problem.max_sites
        if self.money_price > 0:
            constant += self.money_price * spending_limit(problem.budget)
        return Cut(constant, cut.terms - self.site_price - self.money_price * self._costs)

    def _move_point(self, cut: Cut, step: float) -> None:
        usable = self.subproblem.usable & np.isfinite(cut.terms)
        slope = np.where(usable.any(axis=1), np.where(usable, cut.terms, -np.inf).max(axis=1), 0.0)
        self._slope_size += max(0.1, 1 / self._steps) * (slope**2 - self._slope_size)
        size = np.sqrt(np.maximum(self._slope_size, 0.1 * np.median(self._slope_size[self.subproblem.free])))
        self._weights[:, :-1] += step * np.where(usable, cut.terms, 0.0) / np.maximum(size, 1e-100)[:, None]
        self._place_point()

    def _place_point(self) -> None:
        usable = self.subproblem.usable
        allowed = np.column_stack([usable, (self.subproblem.states != OPEN) | ~usable.any(axis=1)])
        top = np.where(allowed, self._weights, -np.inf).max(axis=1, keepdims=True)
        self._weights = np.clip(self._weights - top, _FLOOR, 0.0)
        shares = np.exp(self._weights) * allowed
        self.point = shares[:, :-1] / shares.sum(axis=1, keepdims=True)

    def _move_limit_prices(self, pace: float) -> None:
        problem, point = self.subproblem.problem, self.point
        worth = np.maximum(self.subproblem.best_case.max(axis=1), 0.0).sum()
        self.site_price = _limit_price(self.site_price, point.sum(), problem.max_sites, worth / len(point), pace)
        money_scale = worth / max(self._costs.max(axis=1).sum(), 1e-100)
        self.money_price = _limit_price(self.money_price, _spent(point, self._costs), problem.budget, money_scale, pace)


def _spent(point: Floats, costs: Floats) -> float:
    return float((point * costs).sum())


def _limit_price(price: float, used: float, limit: float, scale: float, pace: float) -> float:
    if np.isinf(limit) or used == limit:
        return price
    return max(0.0, price + 0.5 * pace * max(price, 0.3 * scale) * (used - limit) / max(used, limit))
