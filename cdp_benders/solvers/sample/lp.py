"""The LP bound of closest assignment, by a primal-dual gradient method that needs no LP solver.

The point r climbs the cuts while the multipliers descend them. An average of valid cuts is valid, and its maximum is a
bound. Its work per step doesn't grow with the number of cuts, so it also serves thousands of sites.
"""

from itertools import pairwise

import numpy as np

from ...arrays import Floats
from ...plan.problem import Lists
from ...runtime.threads import Workers
from ..bounding.descent import NextCut, Relaxation, Step, WarmStart
from ..bounding.multipliers import Multipliers
from ..cuts import Cut
from ..restricted.lists import ListSpace
from ..site_values.site_value import Prices
from ..space import OPEN, Space
from .lp_kernels import customer_terms

# The point and the rules' multipliers take steps this many times as long as the capacity prices.
_POINT_STEP = 10.0
_RULE_STEP = 3.3
# No option's weight falls below e^-6 of the site's best, so that cuts keep useful slopes for unlikely sites.
_FLOOR = -6.0
_PIECE_ENTRIES = 20_000
_MOST_PIECES = 16


def cold_start(space: ListSpace) -> WarmStart:
    dearest = space.site_value.highest_prices().max(axis=1)
    return WarmStart(Multipliers.of_room(np.minimum(0.5 * space.saving_scale, dearest), space), space.centre())


class LpRelaxation(Relaxation):
    def __init__(self, space: ListSpace, start: WarmStart, workers: Workers) -> None:
        self.multipliers = start.multipliers
        self.point = start.point
        self._space = space
        self._workers = workers
        self._pieces = _pieces(space.customers.lists)
        self._average = space.best_case
        # Log-weights of each level and, last, of staying closed.
        self._weights = np.log(np.maximum(np.column_stack([self.point, 1 - self.point.sum(axis=1)]), 1e-9))
        self._mean_square_slope = np.zeros(len(self.point))

    def step_size(self, first: float, number: int, done: float) -> float:
        return first * (number + 1) ** -0.5

    def step(self, step: Step) -> NextCut:
        space = self._space
        cut, demand = self.cut_at(self.point, self.multipliers.prices, step.size)
        prices = space.site_value.moved_prices(
            self.multipliers.prices, self.point, demand, step.size, space.saving_scale
        )
        cut = self.multipliers.with_rules(cut, space)
        # Later cuts are better, so they weigh more.
        weight = 4 / (step.number + 4)
        self._average = cut if weight == 1 else _mixed(cut, self._average, weight)
        self._move_point(cut, step)
        self.multipliers = Multipliers(prices, self.multipliers.moved_rules(self.point, space, _RULE_STEP * step.size))
        return NextCut(min(self._average, cut, key=space.maximum))

    def narrow(self, space: Space) -> None:
        if space is not self._space:
            self._space = space
            self._pieces = _pieces(space.customers.lists)
            self._place_point()

    def cut_at(self, point: Floats, prices: Prices, step_size: float) -> tuple[Cut, Floats]:
        """The cut for these prices that is least at `point` (D, L), and the LP's demand (P,) there."""
        space = self._space
        economics = space.problem.economics
        x = np.minimum(point.sum(axis=1), 1.0)
        # A token π shows the demand of zones that a step down in price would let in. A higher π is always valid.
        is_near = economics.saving >= (prices.room - step_size * space.saving_scale)[economics.pair_site]
        is_near |= not space.site_value.picks_parcels
        brought = np.maximum(space.site_value.reduced_saving(prices), is_near * 1e-100)
        constant = 0.0
        slope = np.zeros(len(x))
        demand = np.zeros(len(brought))
        parts = self._workers.map(lambda piece: customer_terms(economics.pair_site, piece, x, brought), self._pieces)
        for own_constant, own_slope, own_demand in parts:
            constant += own_constant
            slope += own_slope
            demand += own_demand
        return Cut(constant, space.site_terms(prices) + slope[:, None]), demand

    def _move_point(self, cut: Cut, step: Step) -> None:
        usable = self._space.usable & np.isfinite(cut.terms)
        slope = np.where(usable.any(axis=1), np.where(usable, cut.terms, -np.inf).max(axis=1), 0.0)
        self._mean_square_slope += max(0.1, 1 / (step.number + 1)) * (slope**2 - self._mean_square_slope)
        usual = np.median(self._mean_square_slope[self._space.free])
        scale = np.sqrt(np.maximum(self._mean_square_slope, 0.1 * usual))
        ascent = np.where(usable, cut.terms, 0.0) / np.maximum(scale, 1e-100)[:, None]
        self._weights[:, :-1] += _POINT_STEP * step.size * ascent
        self._place_point()

    def _place_point(self) -> None:
        usable = self._space.usable
        allowed = np.column_stack([usable, (self._space.states != OPEN) | ~usable.any(axis=1)])
        top = np.where(allowed, self._weights, -np.inf).max(axis=1, keepdims=True)
        self._weights = np.clip(self._weights - top, _FLOOR, 0.0)
        shares = np.exp(self._weights) * allowed
        self.point = shares[:, :-1] / shares.sum(axis=1, keepdims=True)


def _mixed(one: Cut, other: Cut, weight: float) -> Cut:
    constant = weight * one.constant + (1 - weight) * other.constant
    return Cut(constant, weight * one.terms + (1 - weight) * other.terms)


def _pieces(lists: Lists) -> list[Lists]:
    """A power of 2 of them, of about equal size."""
    parcels, start, pair = lists
    count = min(_MOST_PIECES, 1 << (len(pair) // _PIECE_ENTRIES).bit_length() >> 1) or 1
    edges = [*np.searchsorted(start, np.arange(count) * len(pair) // count), len(parcels)]
    return [Lists(parcels[first:stop], start[first : stop + 1], pair) for first, stop in pairwise(edges)]
