"""The reduced saving that customers bring in, for every setting of a few free sites at once.

Bit j of a table's index is set where free site j is closed. A list reaches its i-th site exactly when the sites
before it are all closed, so under the set C of closed sites it brings

    Σ_i (π_i − π_{i−1}) [ {1, …, i − 1} ⊆ C ],   π_0 = π_{n+1} = 0

A sum over subsets (the zeta transform) gives all 2^k values in k·2^k additions.
"""

import numpy as np

from ...arrays import Floats, Indices, Offsets
from ...plan.problem import Lists
from ...runtime.kernels import kernel, subkernel

# A block of this many values stays in the processor's first cache.
_BLOCK = 1 << 11


@kernel
def add_reduced_saving_terms(
    pair_site: Indices, lists: Lists, bit: Offsets, reduced_saving: Floats, table: Floats
) -> None:
    """`lists` are reduced, so a site without a bit is open and ends its list."""
    for q in range(len(lists.parcels)):
        closed = 0
        earlier = 0.0
        last_bit = 0
        for entry in range(lists.start[q], lists.start[q + 1]):
            pair = lists.pair[entry]
            table[closed] += lists.parcels[q] * (reduced_saving[pair] - earlier)
            earlier = reduced_saving[pair]
            last_bit = bit[pair_site[pair]]
            closed |= last_bit
        table[closed] -= lists.parcels[q] * earlier * (last_bit != 0)


@subkernel
def _sum_bits(table: Floats, first: int, size: int, stride: int) -> None:
    """Sum over the bits `stride` and 2·`stride` in `table[first:first + size]`. Unsigned indices let it vectorise."""
    step = np.uint64(stride)
    for base in range(first, first + size, 4 * stride):
        for offset in range(stride):
            i = np.uint64(base + offset)
            j = i + step
            k = i + step + step
            a = table[i]
            b = table[j]
            c = table[k]
            table[j] = a + b
            table[k] = a + c
            table[k + step] = (a + b) + (c + table[k + step])


@kernel
def sum_over_subsets(table: Floats) -> None:
    """In place. The table's length is a power of 2."""
    size = len(table)
    stride = 1
    # Depth first: a larger stretch is summed as soon as its four quarters are, while they are still in cache.
    block = 1
    while 4 * block <= min(size, _BLOCK):
        block *= 4
    for first in range(0, size, block):
        if block >= 16:
            _sum_bits(table, first, block, 1)
            _sum_bits(table, first, block, 4)
        stride = 16 if block >= 16 else 1
        while 4 * stride <= size and (4 * stride <= block or (first + block) % (4 * stride) == 0):
            stretch = max(block, 4 * stride)
            _sum_bits(table, first + block - stretch, stretch, stride)
            stride *= 4
    if stride < size:
        for i in range(stride):
            table[np.uint64(i + stride)] += table[np.uint64(i)]


@kernel
def best_by_setting(table: Floats, sites: int) -> Floats:
    """(2, sites): the largest value with each site open, and with it closed. Overwrites the table."""
    best = np.empty((2, sites))
    for site in range(sites - 1, -1, -1):
        half = 1 << site
        if_open = table[0]
        if_closed = table[half]
        for i in range(half):
            one = table[np.uint64(i)]
            other = table[np.uint64(i + half)]
            if one > if_open:
                if_open = one
            if other > if_closed:
                if_closed = other
            table[np.uint64(i)] = one if one > other else other
        best[0, site] = if_open
        best[1, site] = if_closed
    return best
