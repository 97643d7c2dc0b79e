"""The parcels that a site of so many compartments serves, when they come at random and wait to be collected."""

import math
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
# Where a study has many large sizes, only some get a chain, each at most this many times the last.
_ANCHOR_RATIO = 1.3
_FEWEST_ANCHORS = 3
_LEAST_ANCHOR = 60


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

    @property
    def spread_of_staying(self) -> float:
        """The variance of a waiting parcel's chance to stay another night. The chain takes it for 0."""
        waiting = self.staying[1:][self.staying[1:] > 0]
        if not len(waiting):
            return 0.0
        chances = np.append(waiting[1:], 0.0) / waiting
        return float(np.average((chances - np.average(chances, weights=waiting)) ** 2, weights=waiting))

    def share_turned_away(self, size: int, daily_demand: float) -> float:
        return _share_turned_away(size, self.staying, daily_demand * np.array(self.cycle))


def anchor_sizes(sizes: Floats) -> tuple[int, ...]:
    """The sizes between whose curves the large ones of `sizes` are interpolated. None if that would save little."""
    large = sizes[(sizes >= _LEAST_ANCHOR) & np.isfinite(sizes)]
    if not len(large):
        return ()
    count = max(_FEWEST_ANCHORS, 1 + math.ceil(math.log(large.max() / large.min(), _ANCHOR_RATIO)))
    anchors = np.unique(np.geomspace(large.min(), large.max(), count).round().astype(int))
    return tuple(anchors.tolist()) if len(large) > count + 1 else ()


def served_between(size: int, anchors: tuple[int, ...], rhythm: Rhythm, demand: Floats) -> Floats:
    """As `served_curve`, which is nearly linear in 1 / √size."""
    from scipy.interpolate import CubicSpline

    if not anchors or size < anchors[0]:
        return served_curve(size, rhythm)(demand)
    curves = [served_curve(anchor, rhythm)(demand) for anchor in anchors]
    return np.minimum(CubicSpline(-(np.array(anchors) ** -0.5), curves)(-(size**-0.5)), demand)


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


@lru_cache(maxsize=16)
def _kept(size: int, length: int, chance: float) -> np.ndarray:
    """A row for each count of parcels: the generating function of those that stay, on the roots of unity.

    Sums of such counts are then products.
    """
    roots = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    return np.ascontiguousarray(np.vander(1 - chance + chance * roots, size + 1, increasing=True).T)


def _share_turned_away(size: int, staying: Floats, demand: Floats) -> float:
    """In the long run, by a Markov chain on the compartments in use each morning. `demand` is by day of the cycle.

    All parcels from earlier days are given their mean chance of staying. That is exact for stays of up to two days.
    """
    from scipy.fft import next_fast_len
    from scipy.special import pdtrc

    room = size - np.arange(size + 1)
    stays = np.append(staying, [0.0, 0.0])
    length = next_fast_len(size + 1, real=True)
    new = _kept(size, length, float(stays[1]))
    taken = {}
    lost_at = {}
    for mean in set(demand.tolist()):
        at_least = np.append(1.0, pdtrc(np.arange(size + 1), mean))
        fitting = -np.diff(at_least)[:, None] * new
        taken[mean] = (np.cumsum(fitting, axis=0) + at_least[1:, None] * new)[::-1]
        lost_at[mean] = mean * at_least[room] - room * at_least[room + 1]
    steps = []
    for day, mean in enumerate(demand.tolist()):
        earlier = demand[(day - np.arange(1, len(staying) + 1)) % len(demand)]
        waiting = float(earlier @ stays[1:-1])
        # Rounded, it is the same at every load.
        chance = round(float(earlier @ stays[2:]) / waiting, 12) if waiting else 0.0
        steps.append((_kept(size, length, chance) * taken[mean]).view(np.float64))
    losses = [lost_at[mean] for mean in demand.tolist()]
    in_use = np.eye(1, size + 1)[0]
    lost = 0.0
    for _ in range(_MOST_ROUNDS):
        before = in_use
        lost = 0.0
        for step, loss in zip(steps, losses, strict=True):
            lost += in_use @ loss
            in_use = np.fft.irfft((in_use @ step).view(np.complex128), length)[: size + 1]
        if np.abs(in_use - before).sum() < _SETTLED:
            break
        # A site that is always full may swing between two states, and this damps that.
        in_use = 0.8 * in_use + 0.2 * before
    return float(lost / demand.sum())
