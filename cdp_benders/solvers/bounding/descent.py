"""The Lagrangian descent, which steps any relaxation's multipliers, keeps its best cut, and fixes sites by it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol

import numpy as np

from ...arrays import Flags, Floats
from ...runtime.clock import Clock
from ..cuts import Cut
from ..incumbent import Incumbent
from ..space import CustomersT, Space
from ..tuning import Effort
from .fixing import Losses, Probes, fixed, probe
from .multipliers import Multipliers
from .radius import priced_radii

# The weight of earlier steps: in a subgradient, and in the point that a relaxation reports.
MOMENTUM = 0.6
_POINT_MEMORY = 0.85
_OFF_PLAN = 0.04


class BestKnown(Protocol):
    """The part of an `Incumbent` that descents and trees use. A district has one of its own."""

    clock: Clock

    @property
    def savings_to_beat(self) -> float: ...

    @property
    def finished(self) -> bool: ...

    def offer_within(self, space: Space, is_open: Flags) -> None: ...

    def bound_savings(self, bound: float) -> None: ...

    def check(self, bound: float) -> None: ...

    def check_cut(self, space: Space, cut: Cut) -> None: ...


class Step(NamedTuple):
    number: int  # from 0
    done: float  # how far the descent is, from 0 to 1
    size: float
    bound: float  # this relaxation's best so far
    gap: float  # from that to the saving to beat


class NextCut(NamedTuple):
    cut: Cut  # with the rules priced in
    losses: Losses | None = None


class WarmStart(NamedTuple):
    multipliers: Multipliers
    point: Floats  # (D, L)

    def near(self, incumbent: Incumbent) -> "WarmStart":
        """For the root. Where the rules keep all plans close together, it starts at the best one."""
        if not len(incumbent.problem.rules.radii):
            return self
        is_chosen = np.arange(self.point.shape[1]) == incumbent.plan.levels[:, None]
        point = _OFF_PLAN * self.point + (1 - _OFF_PLAN) * is_chosen * (self.point > 0)
        return WarmStart(Multipliers(self.multipliers.prices, priced_radii(self.multipliers.rules, incumbent)), point)


class Relaxation(ABC):
    """Gives a valid cut for a space's plans under any multipliers."""

    multipliers: Multipliers
    point: Floats  # (D, L): how far it opens each site at each level

    @property
    def warm_start(self) -> WarmStart:
        return WarmStart(self.multipliers, self.point)

    @abstractmethod
    def step(self, step: Step) -> NextCut:
        """Give the next cut, and move the multipliers along a subgradient."""

    def step_size(self, first: float, number: int, done: float) -> float:
        """By default, steps shrink to nothing."""
        return first * (1 + number / 10) ** -0.5 * (1 - done)

    def last_estimate(self, bound: float, gap: float) -> NextCut | None:
        """A cut with its losses, where those cost too much to give at every step."""
        return None

    def narrow(self, space: Space) -> None:  # noqa: B027 - its cuts hold for the smaller space in any case
        """Go on in a part of the space, if that is quicker."""


class Descent(Generic[CustomersT]):
    """What is known of one space: its best cut, and the part of it that may still beat the incumbent.

    The root's descent passes its bounds on to the incumbent.
    """

    def __init__(self, space: Space[CustomersT], incumbent: BestKnown, is_root: bool = False) -> None:
        self.space = space
        self.incumbent = incumbent
        self.cut = space.best_case
        self.bound = space.maximum(self.cut)  # for the plans that are left in `space`
        self.point = space.centre()  # of the latest relaxation
        self.probes = Probes(np.full(space.usable.shape, np.inf), np.full(len(space.states), np.inf))
        self.step_seconds = 0.0  # of the latest relaxation, as measured
        self._is_root = is_root
        self._dropped = -math.inf  # the most that a plan which was fixed away can save

    @property
    def gap(self) -> float:
        return self.bound - self.incumbent.savings_to_beat

    def run(self, relaxation: Relaxation, effort: Effort, clock: Clock | None = None) -> float:
        """Step until the effort is spent, the bound stalls or the clock runs out. Then round the point, and fix sites.

        Returns:
            The bound of this relaxation alone.
        """
        incumbent = self.incumbent
        bounds = [self.space.maximum(self.space.best_case)]
        began = incumbent.clock.elapsed
        for number, done in enumerate(shares_done(effort.steps, clock)):
            if self._is_over:
                break
            size = relaxation.step_size(effort.step_size, number, done)
            estimate = relaxation.step(Step(number, done, size, bounds[-1], bounds[-1] - incumbent.savings_to_beat))
            bounds.append(min(bounds[-1], self._take(estimate)))
            self.step_seconds = (incumbent.clock.elapsed - began) / (number + 1)
            if effort.fix_every and (number + 1) % effort.fix_every == 0:
                self.fix()
                relaxation.narrow(self.space)
            if _has_stalled(bounds[1:], effort, bounds[-1] - incumbent.savings_to_beat):
                break
        self.point = np.nan_to_num(relaxation.point)
        if not self._is_over:
            last = relaxation.last_estimate(bounds[-1], bounds[-1] - incumbent.savings_to_beat)
            if last is not None:
                self._take(last)
            self._offer(self.space.rounded(self.point))
            self.fix()
        else:
            incumbent.check_cut(self.space, self.cut)
        return bounds[-1]

    def fix(self) -> None:
        """Drop the settings of sites with which no plan beats the incumbent."""
        # First, since a false cut would drop the very plans that show it to be false.
        self.incumbent.check_cut(self.space, self.cut)
        if not 0 < self.gap < math.inf:
            return
        to_beat = self.incumbent.savings_to_beat
        if math.isfinite(self.space.maximum(self.cut)):
            self.probes = self.probes.tightened(probe(self.space, self.cut))
        space = fixed(self.space, self.probes, to_beat)
        if space is not self.space:
            self.space = space
            self._dropped = to_beat
            self._take(NextCut(self.cut))

    @property
    def _is_over(self) -> bool:
        return self.gap <= 0 or self.incumbent.finished or not len(self.space.free)

    def _take(self, estimate: NextCut) -> float:
        bound = self.space.maximum(estimate.cut)
        if estimate.losses is not None and math.isfinite(bound):
            self.probes = self.probes.tightened(probe(self.space, *estimate))
        if bound < self.bound:
            self.cut = estimate.cut
            self.bound = bound
        if self._is_root:
            self.incumbent.bound_savings(max(self.bound, self._dropped))
        return bound

    def _offer(self, is_open: Flags) -> None:
        """A new best plan from within the space also tests its bound, wherever in the tree that is."""
        to_beat = self.incumbent.savings_to_beat
        self.incumbent.offer_within(self.space, is_open)
        if self.incumbent.savings_to_beat > to_beat:
            self.incumbent.check(max(self.bound, to_beat))


def smoothed(earlier: Floats, latest: Floats | Flags) -> Floats:
    return MOMENTUM * earlier + (1 - MOMENTUM) * latest


def trailing(point: Floats, latest: Floats, step: Step) -> Floats:
    """A mean of recent answers, which jump about."""
    return point + max(1 - _POINT_MEMORY, 1 / (step.number + 2)) * (latest - point)


def shares_done(steps: int, clock: Clock | None) -> Iterator[float]:
    """How far a descent is before each step, from 0 to 1: over `steps`, or sooner if the clock runs out."""
    own = Clock() if clock is None else clock.share(1.0)
    for number in range(steps):
        if own.expired:
            return
        # The clock has a say only once the steps fall behind it, so that a run with time to spare repeats exactly.
        yield min(1.0, max(number / steps, 1.1 * own.elapsed / own.time_limit - 0.1))


def _has_stalled(bounds: list[float], effort: Effort, gap: float) -> bool:
    if not effort.patience or len(bounds) <= effort.patience or len(bounds) < effort.least_steps:
        return False
    return bounds[-effort.patience - 1] - bounds[-1] < effort.least_gain * gap
