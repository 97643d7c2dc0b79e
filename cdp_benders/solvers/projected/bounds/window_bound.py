"""Stepping the windows of one subproblem for as long as it pays."""

import math
from collections.abc import Iterator

import numpy as np

from ....arrays import Offsets
from ....plan.plan import cost_plan
from ...benders.cuts import Cut
from ...benders.prices import paces
from ...incumbent import Incumbent
from ...reduction import FREE, OPEN
from .windows import Windows

_POINT_MEMORY = 0.85
_AGREED_WEIGHT = 0.05


class WindowBound:
    """`cut`, `bound` and `states` hold for the subproblem's plans that beat the incumbent."""

    def __init__(self, windows: Windows, incumbent: Incumbent) -> None:
        self.windows, self._incumbent, subproblem = windows, incumbent, windows.subproblem
        self.cut, self.bound = Cut(0.0, subproblem.best_case), math.inf
        self.states, self.point = subproblem.states, windows.point
        self._bounds: list[float] = []

    @property
    def gap(self) -> float:
        return self.bound - self._incumbent.savings_to_beat

    def descend(self, steps: int, pace: float) -> Iterator[None]:
        """Yield after each step, so that the caller may stop."""
        subproblem, incumbent = self.windows.subproblem, self._incumbent
        for step, length in enumerate(paces(steps, pace)):
            if self.gap <= 0 or incumbent.finished:
                return
            cut, losses = self.windows.step(length)
            bound = subproblem.maximum(cut)
            if bound < self.bound:
                self.cut, self.bound = cut, bound
            self._bounds.append(self.bound)
            self.point = self.point + max(1 - _POINT_MEMORY, 1 / (step + 2)) * (self.windows.point - self.point)
            if self.gap > 0:
                decided = subproblem.decided_by(cut, incumbent.savings_to_beat, losses)
                self.states = np.where(self.states == FREE, decided, self.states)
            yield

    def recent_gain(self, steps: int) -> float:
        """How far the bound fell in the last `steps`; infinite if there were fewer."""
        return self._bounds[-steps - 1] - self.bound if len(self._bounds) > steps else math.inf

    def offer_rounded_plan(self) -> None:
        subproblem = self.windows.subproblem
        is_open = np.where(subproblem.states == FREE, self.point.sum(axis=1) > 0.5, subproblem.states == OPEN)
        self._incumbent.offer(cost_plan(subproblem.problem, is_open, subproblem.lists))

    def branching_order(self) -> Offsets:
        """The free sites, first those that many customers would choose and that the windows disagree on."""
        subproblem, x = self.windows.subproblem, self.point.sum(axis=1)
        customers = np.bincount(subproblem.problem.economics.pair_site, subproblem.reach.possible, len(x))
        order = np.argsort(-customers * (_AGREED_WEIGHT + x * (1 - x)), kind="stable")
        return order[self.states[order] == FREE]
