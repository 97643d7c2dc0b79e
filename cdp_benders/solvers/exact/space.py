"""The plans of a logit study that agree with some decisions, and the multipliers that last bounded them."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ...arrays import Flags, Floats, Indices, Offsets, uint32, uint64
from ...plan.odds import LogitProblem, Odds
from ...plan.problem import Problem
from ...runtime.kernels import kernel
from ..benders.cuts import BoundedSpace
from ..reduction import CLOSED, FREE, OPEN, Reach, States
from .row_kernels import Singles


class LogitSpace(BoundedSpace):
    """`logit` may be the whole problem, or any reduction of it by fewer decisions.

    Odds under `floor` times home's are left out, and join the surplus.
    """

    def __init__(self, logit: LogitProblem, states: States, floor: float = 0.0) -> None:
        given, surplus, far_odds = logit.odds, logit.surplus.copy(), logit.far_odds.copy()
        start, self.first_free = np.zeros_like(given.start), np.empty(len(given.parcels), np.int64)
        origin, reach = np.empty(len(given.site), np.int32), Reach(*np.zeros((2, len(surplus))))
        _select(given, states, floor, start, self.first_free, origin, far_odds, surplus)
        self._origin = origin = origin[: start[-1]].astype(np.intp)
        self.odds = Odds(given.parcels, given.home, start, given.site[origin], given.pair[origin], given.odds[origin])
        _reach(self.odds, self.first_free, far_odds, reach)
        self.logit = LogitProblem(logit.problem, self.odds, far_odds, surplus)
        self.multipliers: Singles | None = None
        surplus = surplus * (states != CLOSED)[logit.problem.economics.pair_site]
        super().__init__(logit.problem, states, Reach(np.maximum(reach.sure - surplus, 0.0), reach.possible + surplus))

    def narrowed(self, states: States) -> Self:
        smaller = type(self)(self.logit, states)
        if self.multipliers is not None:
            smaller.multipliers = self.multipliers.take(smaller._origin, axis=1)
        del smaller._origin
        return smaller

    def with_levels(self, usable: Flags) -> Self:
        """The plans that use only these levels (D, L)."""
        economics = self.problem.economics
        fixed_cost = np.where(usable, economics.fixed_cost, np.inf)
        return self.with_problem(replace(self.problem, economics=economics._replace(fixed_cost=fixed_cost)))

    def with_problem(self, problem: Problem) -> Self:
        """The same decisions and odds at other costs."""
        other = copy(self)
        other.problem, other.logit = problem, replace(self.logit, problem=problem)
        for derived in ("best_case", "usable", "costs", "price_scale"):
            vars(other).pop(derived, None)
        return other

    @property
    def bytes_held(self) -> int:
        return 28 * len(self.odds.site) + 24 * (len(self.odds.parcels) + len(self.reach.sure)) + 20_000


def floor_for(space: LogitSpace, is_open: Flags, allowance: float) -> float:
    """The odds below which the entries of about this plan together earn no more than `allowance`."""
    odds, economics, every = space.odds, space.problem.economics, 1 + len(space.odds.site) // 200_000
    entries = np.arange(0, len(odds.site), every)
    row = odds.start.searchsorted(entries, "right") - 1
    relative = np.minimum(odds.odds[entries], odds.home[row]) / odds.home[row]
    earned = (
        every
        * odds.parcels[row]
        * relative
        * np.abs(economics.saving[odds.pair[entries]])
        * (0.05 + is_open[odds.site[entries]])
    )
    order = np.argsort(relative)
    return min(1e-3, float(np.append(0.0, relative[order])[np.cumsum(earned[order]).searchsorted(allowance)]))


@kernel
def _select(
    odds: Odds,
    states: States,
    floor: float,
    start: Offsets,
    first_free: Offsets,
    origin: Indices,
    far_odds: Floats,
    surplus: Floats,
) -> None:
    """List each row's open entries and then its free ones. Neither changes the order of the free ones."""
    end = 0
    for row in range(len(odds.parcels)):
        least = floor * odds.home[row]
        for state in (OPEN, FREE):
            first_free[row] = end
            for entry in range(uint64(odds.start[row]), uint64(odds.start[row + 1])):
                if states[uint32(odds.site[entry])] != state:
                    continue
                if odds.odds[entry] >= least:
                    origin[uint64(end)] = entry
                    end += 1
                else:
                    far_odds[row] += odds.odds[entry]
                    surplus[odds.pair[entry]] += odds.parcels[row] * (odds.odds[entry] / odds.home[row])
        start[row + 1] = end


@kernel
def _reach(odds: Odds, first_free: Offsets, far_odds: Floats, reach: Reach) -> None:
    for row in range(len(odds.parcels)):
        first, free, stop = uint64(odds.start[row]), uint64(first_free[row]), uint64(odds.start[row + 1])
        least, most = odds.home[row], odds.home[row] + far_odds[row]
        for entry in range(first, stop):
            least, most = least + odds.odds[entry] * (entry < free), most + odds.odds[entry]
        for entry in range(first, stop):
            pair, value = uint32(odds.pair[entry]), odds.odds[entry]
            reach.sure[pair] += odds.parcels[row] * (value / most)
            reach.possible[pair] += odds.parcels[row] * (value / (least + value * (entry >= free)))
