"""Opening sites one by one, the most useful first. It makes a run's first plan, and a plan's order of opening."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Offsets
from .kernels import Precision
from .state import PlanState


def open_greedily(
    state: PlanState, sites: Offsets, tolerance: float, precision: Precision, levels: Offsets | None = None
) -> Iterator[tuple[Offsets, Floats]]:
    """Open these closed sites, and yield those of each round with their gains.

    With `levels` (D,) all sites open, at those. Otherwise each takes its best level, and only those that pay open.

    With a `tolerance` of 0, each round tries all sites and opens the best. Otherwise it is the threshold greedy method:
    a round tries the sites that last promised within that share of the best, and opens those that still do. Capacities
    let a gain rise a little as other sites open, so it may then miss the very best.
    """
    promise = np.full(len(sites), math.inf)
    while len(sites):
        if not tolerance or promise[0] == math.inf:
            promise = state.flip(sites, math.inf, precision, levels).gain
        best = float(promise.max())
        if levels is None and best <= 0:
            return
        threshold = best - tolerance * abs(best) if tolerance else -math.inf
        due = np.flatnonzero(promise >= threshold) if tolerance else np.array([promise.argmax()])
        due = due[np.argsort(-promise[due], kind="stable")]
        effects = state.flip(sites[due], threshold, precision, levels)
        promise[due] = effects.gain
        yield sites[due[effects.is_kept]], effects.gain[effects.is_kept]
        sites = np.delete(sites, due[effects.is_kept])
        promise = np.delete(promise, due[effects.is_kept])
