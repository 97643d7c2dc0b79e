"""The multipliers behind a bound. Any values give a valid one; good values give a tight one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...plan.levels import spending_limit
from ...runtime.clock import Clock
from .cuts import BoundedSpace, Cut


@dataclass(frozen=True, eq=False)
class Prices:
    room: Floats  # λ (D,), of a parcel's room at each site
    site: float = 0.0  # of one site more than max_sites
    money: float = 0.0  # of one unit more than the budget

    def with_limits(self, cut: Cut, space: BoundedSpace) -> Cut:
        """The cut with the limits priced in, so that its maximum may ignore them."""
        problem = space.problem
        allowance = self.site * problem.max_sites + (self.money and self.money * spending_limit(problem.budget))
        return Cut(cut.constant + allowance, cut.terms - self.site - self.money * space.costs)

    def after_step(self, room: Floats, point: Floats, space: BoundedSpace, pace: float) -> "Prices":
        """New prices of room, and limit prices that rise if `point` breaks the limit and fall if not."""
        problem, costs = space.problem, space.costs
        worth = float(np.maximum(space.best_case.max(axis=1), 0.0).sum())
        site_scale, money_scale = worth / len(point), worth / max(float(costs.max(axis=1).sum()), 1e-100)
        return replace(
            self,
            room=room,
            site=_moved(self.site, float(point.sum()), problem.max_sites, site_scale, pace),
            money=_moved(self.money, float((point * costs).sum()), problem.budget, money_scale, pace),
        )


def shares_done(steps: int, clock: Clock | None = None) -> Iterator[float]:
    """How far a descent is before each step, from 0 to 1: over `steps`, or sooner if the clock runs out."""
    for step in range(steps):
        if clock is not None and clock.expired:
            return
        # The clock has a say only once the steps fall behind it, so that a run with time to spare repeats exactly.
        yield min(1.0, max(step / steps, 0.0 if clock is None else 1.1 * clock.elapsed / clock.time_limit - 0.1))


def paces(steps: int, first: float, clock: Clock | None = None) -> Iterator[float]:
    """Step lengths that shrink to nothing."""
    return (first * (1 + step / 10) ** -0.5 * (1 - done) for step, done in enumerate(shares_done(steps, clock)))


def _moved(price: float, used: float, limit: float, scale: float, pace: float) -> float:
    if np.isinf(limit) or used == limit:
        return price
    return max(0.0, price + pace * max(price, 0.3 * scale) * (used - limit) / max(used, limit))
