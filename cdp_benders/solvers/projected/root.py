"""The bound before any branching, by a primal-dual gradient method that needs no LP.

The point r climbs the cuts while the prices descend them. An average of valid cuts is valid, and its maximum is a
bound. Its work per step doesn't grow with the number of cuts, so it also serves thousands of sites.
"""

from collections import deque

import numpy as np

from ...plan.filling import level_values
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..benders.cuts import Cut
from ..benders.prices import Prices
from ..incumbent import Incumbent
from ..reduction import OPEN, States
from .bounds.subproblem import Subproblem
from .bounds.window_bound import WindowBound
from .bounds.windows import Windows

_POOL_SIZE = 60
_POINT_STEP, _PRICE_STEP, _WINDOW_PACE = 1.5, 0.15, 0.1
# No option's weight falls below e^-6 of the site's best, so that cuts keep useful slopes for unlikely sites.
_FLOOR = -6.0
_CHECK_EVERY = 10


class Root:
    def __init__(self, subproblem: Subproblem, incumbent: Incumbent, workers: Workers) -> None:
        self.subproblem, self._incumbent, self._workers = subproblem, incumbent, workers
        # Room is never worth more than when every possible customer comes.
        dearest = level_values(subproblem.problem.economics, subproblem.reach.possible)[1].max(axis=1)
        self.prices = Prices(np.minimum(0.5 * subproblem.price_scale, dearest))
        self.point = subproblem.centre()
        self.window_bound: WindowBound | None = None
        self._cuts: deque[Cut] = deque(maxlen=_POOL_SIZE)
        self._average = self._best = Cut(0.0, subproblem.best_case)
        # Log-weights of each level and, last, of staying closed.
        self._weights = np.log(np.maximum(np.column_stack([self.point, 1 - self.point.sum(axis=1)]), 1e-9))
        self._slope_size = np.zeros(len(self.point))
        self._steps = 0
        incumbent.bound_savings(self.subproblem.maximum(self._best))

    @property
    def cuts(self) -> list[Cut]:
        """Cuts that hold in `subproblem`, to start the master with."""
        return [self._best, self._average, *self._cuts, *([self.window_bound.cut] if self.window_bound else [])]

    @property
    def lp_gap(self) -> float:
        return self.subproblem.maximum(self._best) - self._incumbent.savings_to_beat

    def improve(self, steps: int, clock: Clock) -> None:
        """Take steps until they no longer close a useful part of the gap."""
        gaps: list[float] = []
        for _ in range(steps):
            if clock.expired or self._incumbent.proven or not len(self.subproblem.free):
                return
            self._step()
            if self._steps % _CHECK_EVERY == 0:
                self.fix_sites()
                gaps.append(self.lp_gap)
                if len(gaps) > 4 and gaps[-1] > 0.97 * gaps[-4]:
                    return

    def try_windows(self, steps: int, window_sites: int, clock: Clock) -> WindowBound:
        """Bound the problem by windows, from the LP's point and prices. It ends once its steps stall."""
        windows = Windows(self.subproblem, self.prices, self.point, window_sites, self._workers)
        found = self.window_bound = WindowBound(windows, self._incumbent)
        for _ in found.descend(steps, _WINDOW_PACE):
            self._incumbent.bound_savings(found.bound)
            if clock.expired or found.recent_gain(15) < 0.02 * found.gap:
                break
        found.offer_rounded_plan()
        self._decide(found.states)
        return found

    def fix_sites(self) -> None:
        """Decide the sites whose other choice can't beat the best plan."""
        if self.lp_gap > 0:
            self._decide(self.subproblem.decided_by(self._best, self._incumbent.savings_to_beat))

    def _decide(self, states: States) -> None:
        if (states != self.subproblem.states).any():
            self.subproblem = self.subproblem.narrowed(states).without_useless_sites()
            self._place_point()

    def _step(self) -> None:
        self._steps += 1
        pace = self._steps**-0.5
        cut, room = self.subproblem.cut_at(self.point, self.prices.room, _PRICE_STEP * pace, self._workers)
        self._cuts.append(cut)
        priced = self.prices.with_limits(cut, self.subproblem)
        # Later cuts are better, so they weigh more.
        weight, earlier = 4 / (self._steps + 3), self._average
        if weight < 1:
            constant = weight * priced.constant + (1 - weight) * earlier.constant
            self._average = Cut(constant, weight * priced.terms + (1 - weight) * earlier.terms)
        else:
            self._average = priced
        self._best = min(self._best, self._average, priced, key=self.subproblem.maximum)
        self._incumbent.bound_savings(self.subproblem.maximum(self._best))
        self._move_point(priced, _POINT_STEP * pace)
        self.prices = self.prices.after_step(room, self.point, self.subproblem, 0.5 * pace)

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
