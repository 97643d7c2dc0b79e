"""Kernels for full rankings, their digests and the dominance tensor.

Shapes: N customers, D sites. Alternative D is home.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Keys, Offsets
from ..runtime.kernels import kernel

Ranks = NDArray[np.int16]
Bits = NDArray[np.uint8]


@kernel
def rank_all(utilities: Floats) -> Ranks:
    """Π (N, D + 1): every alternative, best first. As in preference lists, home wins a tie, then the earlier site."""
    count = utilities.shape[0]
    home = utilities.shape[1] - 1
    rankings = np.empty((count, home + 1), np.int16)
    regret = np.empty(home + 1)
    for n in range(count):
        regret[0] = -utilities[n, home]
        for d in range(home):
            regret[d + 1] = -utilities[n, d]
        order = np.argsort(regret, kind="mergesort")
        for place in range(home + 1):
            rankings[n, place] = home if order[place] == 0 else order[place] - 1
    return rankings


@kernel
def dominance(rankings: Ranks) -> Bits:
    """e (N, D + 1, D + 1): `e[n, g, d]` is 1 where customer n likes g at least as much as d."""
    count, width = rankings.shape
    e = np.empty((count, width, width), np.uint8)
    place = np.empty(width, np.int16)
    for n in range(count):
        for i in range(width):
            place[rankings[n, i]] = i
        for g in range(width):
            for d in range(width):
                e[n, g, d] = place[g] <= place[d]
    return e


@kernel
def digest_lists(group: Indices, start: Offsets, items: Indices) -> Keys:
    """128 bits (N, 2) for each list and its group: the Encode of Algorithm 1."""
    digests = np.empty((len(group), 2), np.uint64)
    for n in range(len(group)):
        first = second = np.uint64(group[n] + 1) * np.uint64(0xD6E8FEB86659FD93)
        for entry in range(start[n], start[n + 1]):
            item = np.uint64(items[entry] + 1)
            first = (first ^ item) * np.uint64(0xBF58476D1CE4E5B9)
            first ^= first >> np.uint64(29)
            second = (second + item) * np.uint64(0x94D049BB133111EB)
            second ^= second >> np.uint64(32)
        digests[n, 0] = first
        digests[n, 1] = second
    return digests
