"""The parcels that a site of so many compartments serves, when they come at random and wait to be collected."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .schema import Operations

# The work grows with the square of the compartments. A larger site is scaled from this one, which errs low.
LARGEST_CHAIN = 500
_SETTLED = 1e-10
_MOST_ROUNDS = 2000
_FIRST_NODES = 13
_MOST_REFINEMENTS = 6
# A spline's error falls sixteenfold with each refinement, so the last is well within this.
_SPLINE_ERROR = 3e-5
_HIGHEST_LOAD = 0.998


class Rhythm(NamedTuple):
    """All of `[operations]` that the chain depends on."""

    collection: tuple[float, ...]
    cycle: tuple[float, ...]  # each day's demand against the mean; one day where all are alike

    @classmethod
    def of(cls, operations: Operations) -> "Rhythm":
        weights = np.array(operations.weekdays or [1.0])
        return cls(tuple(operations.collection), (1.0,) if np.ptp(weights) == 0 else tuple(weights / weights.mean()))

    @property
    def staying(self) -> Floats:
        """The share of parcels still there on the day of delivery, the next day, and so on."""
        staying = np.cumsum(self.collection[::-1])[::-1]
        return np.asarray(staying / staying[0])

    def share_turned_away(self, size: int, daily_demand: float) -> float:
        return _share_turned_away(size, self.staying, daily_demand * np.array(self.cycle))


@lru_cache(maxsize=1024)
def served_curve(size: int, rhythm: Rhythm) -> Callable[[Floats], Floats]:
    """From demand to the parcels served. The unit of both is the turnover, which is `size` over the mean stay."""
    from scipy.interpolate import CubicSpline

    turnover = size / rhythm.staying.sum()

    def served(load: float) -> float:
        """Times 1 + 1 / demand, which makes it 1 at first and smooth throughout. The load is demand / (1 + demand)."""
        demand = load / (1 - load)
        return (1 - rhythm.share_turned_away(size, turnover * demand)) * (1 + demand) if load else 1.0

    known = {load: served(load) for load in np.linspace(0, _HIGHEST_LOAD, _FIRST_NODES).tolist()}
    doubtful = np.ones(_FIRST_NODES - 1, bool)
    for _ in range(_MOST_REFINEMENTS):
        loads = np.array(sorted(known))
        middles = (loads[:-1] + loads[1:])[doubtful] / 2
        guesses = CubicSpline(loads, [known[load] for load in loads])(middles)
        known |= {load: served(load) for load in middles.tolist()}
        missed = middles[np.abs(guesses - [known[load] for load in middles]) > _SPLINE_ERROR]
        is_missed = np.isin(sorted(known), missed)
        doubtful = is_missed[:-1] | is_missed[1:]
        if not doubtful.any():
            break
    spline = CubicSpline(sorted(known), [known[load] for load in sorted(known)])

    def curve(demand: Floats) -> Floats:
        load = np.minimum(demand / (1 + demand), _HIGHEST_LOAD)
        return np.minimum(load * spline(load), demand)

    return curve


def _share_turned_away(size: int, staying: Floats, demand: Floats) -> float:
    """In the long run, by a Markov chain on the compartments in use each morning. `demand` is by day of the cycle.

    All parcels from earlier days are given their mean chance of staying. That is exact for stays of up to two days.
    """
    from scipy.special import pdtrc

    room = size - np.arange(size + 1)
    stays = np.append(staying, [0.0, 0.0])
    # Generating functions on the roots of unity turn sums of binomial counts into products.
    roots = np.exp(-2j * np.pi * np.arange((size + 1) // 2 + 1) / (size + 1))

    def kept(chance: float) -> np.ndarray:
        return np.vander(1 - chance + chance * roots, size + 1, increasing=True).T

    new = kept(stays[1])
    steps = []
    losses = []
    for day, mean in enumerate(demand):
        earlier = demand[(day - np.arange(1, len(staying) + 1)) % len(demand)]
        waiting = float(earlier @ stays[1:-1])
        still_waiting = float(earlier @ stays[2:])
        at_least = np.append(1.0, pdtrc(np.arange(size + 1), mean))
        fitting = -np.diff(at_least)[:, None] * new
        taken = (np.cumsum(fitting, axis=0) - fitting + at_least[:-1, None] * new)[room]
        steps.append(np.fft.irfft(kept(still_waiting / waiting if waiting else 0.0) * taken, size + 1))
        losses.append(mean * at_least[room] - room * at_least[room + 1])
    in_use = np.eye(1, size + 1)[0]
    lost = 0.0
    for _ in range(_MOST_ROUNDS):
        before = in_use
        lost = 0.0
        for step, loss in zip(steps, losses, strict=True):
            lost += in_use @ loss
            in_use = in_use @ step
        if np.abs(in_use - before).sum() < _SETTLED:
            break
        # A site that is always full may swing between two states, and this damps that.
        in_use = 0.8 * in_use + 0.2 * before
    return float(lost / demand.sum())
