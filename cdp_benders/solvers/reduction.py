"""Smaller lists for a part of the search in which some sites are decided."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Offsets
from ..choice.lists import merge_equal
from ..plan.problem import Economics, Lists
from ..runtime.kernels import kernel

CLOSED, OPEN, FREE = 0, 1, 2
States = NDArray[np.int8]


class Reach(NamedTuple):
    """Bounds on each pair's demand (P,) that hold whenever its site is open."""

    sure: Floats
    possible: Floats


@kernel
def _shorten(pair_site: Indices, lists: Lists, states: States) -> tuple[Offsets, Indices]:
    start, pairs = np.empty(len(lists.start), np.int64), np.empty(len(lists.pair) + 1, np.int32)
    start[0] = end = 0
    for q in range(len(lists.parcels)):
        for entry in range(lists.start[q], lists.start[q + 1]):
            state = states[pair_site[lists.pair[entry]]]
            pairs[end] = lists.pair[entry]
            end += state != CLOSED
            if state == OPEN:
                break
        start[q + 1] = end
    return start, pairs[:end]


def reduce_lists(economics: Economics, lists: Lists, states: States) -> Lists:
    """Drop closed sites, end each list at its first open site, and merge again."""
    start, pairs = _shorten(economics.pair_site, lists, states)
    return Lists(*merge_equal(np.zeros(len(lists.parcels), np.int32), lists.parcels, start, pairs)[1:])


@kernel
def _reach(pair_site: Indices, lists: Lists, states: States) -> tuple[Floats, Floats]:
    sure, possible = np.zeros(len(pair_site)), np.zeros(len(pair_site))
    for q in range(len(lists.parcels)):
        unrivalled = lists.parcels[q]
        for entry in range(lists.start[q], lists.start[q + 1]):
            pair = lists.pair[entry]
            state = states[pair_site[pair]]
            if state != CLOSED:
                sure[pair] += unrivalled
                possible[pair] += lists.parcels[q]
                unrivalled = 0.0
                if state == OPEN:
                    break
    return sure, possible


def reach(economics: Economics, lists: Lists, states: States) -> Reach:
    return Reach(*_reach(economics.pair_site, lists, states))
