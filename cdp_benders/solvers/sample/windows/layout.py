"""Grouping lists into windows of neighbouring free sites. Any grouping is valid. Shapes: B windows, D sites."""

import numpy as np

from ....arrays import Flags, Floats, Indices, Offsets
from ....plan.problem import Lists
from ....runtime.kernels import kernel, subkernel
from ...restricted.lists import ListSpace
from ...space import FREE

# A site needs no window of its own if another holds this share of the co-occurrence that its own would.
_GOOD_COVER = 0.97
_PLACES_COMPARED = 5
_DENSE = 8000  # list entries for each free site
# Laying out windows compares every site with every other, in memory.
MOST_SITES = 5000


@subkernel
def next_weight(weight: float) -> float:
    """A list's next place matters less, since an open site may come first."""
    return max(0.6 * weight, 0.02)


@kernel
def _assign_lists(
    pair_site: Indices, lists: Lists, member: Flags, option_start: Offsets, options: Offsets
) -> tuple[Indices, Floats]:
    """Give each list the window, among its first site's options, that holds most of its early sites.

    Return each list's window, and the weight (B, D) of each site in each window's lists.
    """
    owner = np.zeros(len(lists.parcels), np.int32)
    weights = np.zeros(member.shape)
    for q in range(len(lists.parcels)):
        first = lists.start[q]
        stop = lists.start[q + 1]
        best = -1.0
        lead = pair_site[lists.pair[first]]
        for option in range(option_start[lead], option_start[lead + 1]):
            score = 0.0
            weight = 1.0
            for entry in range(first, min(stop, first + _PLACES_COMPARED)):
                score += weight * member[options[option], pair_site[lists.pair[entry]]]
                weight = next_weight(weight)
            if score > best:
                best = score
                owner[q] = options[option]
        weight = 1.0
        for entry in range(first, stop):
            weights[owner[q], pair_site[lists.pair[entry]]] += lists.parcels[q] * weight
            weight = next_weight(weight)
    return owner, weights


def lay_out(space: ListSpace, size: int) -> tuple[Flags, list[Offsets], Floats]:
    """The sites of each window (B, D), its lists, and each site's weight in them (B, D)."""
    free = space.states == FREE
    # Where reading the lists takes most of a step, larger tables come almost free.
    size += 2 * (len(space.customers.lists.pair) > _DENSE * len(space.free))
    # With a window for each site, the weights say which sites follow it in the lists that it leads.
    co_occurrence = _assign(space, np.eye(len(free), dtype=bool))[1] * free
    own = _heaviest(co_occurrence, size)
    wanted = _GOOD_COVER * (co_occurrence * own).sum(axis=1)
    covered = np.zeros(len(free))
    centres: list[int] = []
    for site in np.argsort(-wanted, kind="stable"):
        if not centres or covered[site] < wanted[site]:
            centres.append(site)
            covered = np.maximum(covered, co_occurrence[:, own[site]].sum(axis=1))
    member = own[centres]
    owner, weights = _assign(space, member)
    ends = np.bincount(owner, minlength=len(member)).cumsum()
    # NumPy sorts 16-bit keys by radix.
    return member, np.split(np.argsort(owner.astype(np.uint16), kind="stable"), ends[:-1]), weights


def _heaviest(weights: Floats, size: int) -> Flags:
    member = np.zeros(weights.shape, bool)
    np.put_along_axis(member, np.argsort(-weights, axis=1, kind="stable")[:, :size], True, axis=1)
    return member & (weights > 0)


def _assign(space: ListSpace, member: Flags) -> tuple[Indices, Floats]:
    site, options = np.nonzero(member.T)
    start = np.searchsorted(site, np.arange(member.shape[1] + 1))
    pair_site = space.problem.economics.pair_site
    return _assign_lists(pair_site, space.customers.lists, member, start, np.ascontiguousarray(options))
