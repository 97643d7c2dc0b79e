"""The clusters' side of the cluster bound: the value of each cell, and the messages that make clusters agree.

A cluster's belief is a soft maximum of its table, and serves as the primal point. Beliefs only steer the steps, so
they may be rough. Shapes are those of `layout`.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Indices, Offsets, uint32, uint64
from ....runtime.kernels import kernel, subkernel, vector_subkernel
from ..table_kernels import sum_over_subsets
from .layout import Clusters, Links
from .list_kernels import PRICES, Tables

# Halving a table on a lower bit than this doesn't vectorise.
_WIDE_BIT = 3


class Beliefs(NamedTuple):
    message: Floats  # (cells,) over all clusters, these sum to 0 in every plan
    weight: Floats  # (cells,) in proportion to each cell's probability
    choice: Indices  # (open cells,) the site's level · PRICES + its price


@vector_subkernel
def _soften(values: Floats, temperature: float, weight: Floats) -> None:
    for cell in range(len(values)):
        # Close to exp(value / temperature), and never 0.
        power = 1 + min(-values[cell] / temperature, 100.0) / 256
        for _ in range(8):
            power *= power
        weight[cell] = 1 / power


@vector_subkernel
def _total(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@kernel
def tabulate(
    clusters: Clusters, tables: Tables, site_terms: Floats, beliefs: Beliefs, temperature: float, sites: Offsets
) -> float:
    """Turn the lists' terms into beliefs, and return the sum of the clusters' best cells.

    `site_terms` (D, L, PRICES) are what a level earns from its room at each price, less its cost; -inf if unusable.
    An open site is worth its best level, each at the price that bounds it most tightly in that cell.
    """
    most = 1 << clusters.members.shape[1]
    total = 0.0
    has_nan = False  # a maximum would pass over it
    at_price = np.empty((PRICES, most))
    worth = np.empty(most)
    for site in sites:
        first = clusters.start[site]
        stop = clusters.start[site + 1]
        own = slice(clusters.open_start[site], clusters.open_start[site + 1])
        values = tables.closed[first:stop]
        terms = tables.priced[own]
        choice = beliefs.choice[own]
        for j in range(PRICES):
            for cell in range(len(choice)):
                at_price[j, cell] = terms[cell, j]
            sum_over_subsets(at_price[j, : len(choice)])
        sum_over_subsets(values)
        worth.fill(-math.inf)
        for level in range(site_terms.shape[1]):
            first_term = site_terms[site, level, 0]
            second_term = site_terms[site, level, 1]
            third_term = site_terms[site, level, 2]
            for cell in range(len(choice) * (first_term != -math.inf)):
                a = at_price[0, cell] + first_term
                b = at_price[1, cell] + second_term
                c = at_price[2, cell] + third_term
                value = min(a, b, c)
                has_nan |= math.isnan(a + b + c)
                price = 0 if a <= min(b, c) else 1 if b <= c else 2
                choice[cell] = level * PRICES + price if value > worth[cell] else choice[cell]
                worth[cell] = max(value, worth[cell])
        for cell in range(len(choice)):
            values[cell] += worth[cell]
        message = beliefs.message[first:stop]
        best = -math.inf
        for cell in range(len(values)):
            values[cell] += message[cell]
            best = values[cell] if values[cell] > best else best
            has_nan |= math.isnan(values[cell])
        for cell in range(len(values)):
            values[cell] -= best
        _soften(values, temperature, beliefs.weight[first:stop])
        total += best
    return math.nan if has_nan else total


@kernel
def find_probabilities(clusters: Clusters, beliefs: Beliefs, tables: Tables, chosen: Floats, sites: Offsets) -> None:
    """Fill `tables` from the beliefs, and add each site's probabilities of its choices to `chosen` (D, L · PRICES)."""
    # A sum over supersets is a sum over subsets, read backwards.
    backwards = np.empty((PRICES, 1 << clusters.members.shape[1]))
    for site in sites:
        cells = slice(clusters.start[site], clusters.start[site + 1])
        own = slice(clusters.open_start[site], clusters.open_start[site + 1])
        weight = beliefs.weight[cells]
        closed = tables.closed[cells]
        priced = tables.priced[own]
        choice = beliefs.choice[own]
        scale = 1 / _total(weight)
        last = len(weight) - 1
        for cell in range(len(weight)):
            backwards[0, uint64(last - cell)] = scale * weight[cell]
        sum_over_subsets(backwards[0, : len(weight)])
        for cell in range(len(weight)):
            closed[cell] = backwards[0, uint64(last - cell)]
        last = len(choice) - 1
        for cell in range(len(choice)):
            chosen[site, uint64(choice[cell])] += scale * weight[cell]
        for j in range(PRICES):
            for cell in range(len(choice)):
                backwards[j, uint64(last - cell)] = scale * weight[cell] * (uint32(choice[cell]) % uint32(PRICES) == j)
            sum_over_subsets(backwards[j, : len(choice)])
        for cell in range(len(choice)):
            for j in range(PRICES):
                priced[cell, j] = backwards[j, uint64(last - cell)]


@subkernel
def _marginal(weight: Floats, bits: Offsets, stages: Floats, index: Indices, shared: Floats) -> int:
    """Add up `weight` by the shared members' cell. Return how many cells were left after halving, as `index` maps."""
    source = weight
    size = len(weight)
    for place in range(len(bits) - 1, _WIDE_BIT - 1, -1):
        if not bits[place]:
            stride = 1 << place
            size = size // 2
            halved = stages[size : 2 * size]
            for base in range(0, size, stride):
                for i in range(stride):
                    halved[uint64(base + i)] = source[uint64(2 * base + i)] + source[uint64(2 * base + stride + i)]
            source = halved
    index[0] = 0
    known = 1
    for place in range(len(bits)):
        if place < _WIDE_BIT or bits[place]:
            for i in range(known):
                index[uint64(known + i)] = index[i] + bits[place]
            known *= 2
    for i in range(size):
        shared[uint64(index[i])] += source[i]
    return size


@subkernel
def _spread(shift: Floats, bits: Offsets, stages: Floats, index: Indices, size: int) -> Floats:
    """The shift of each of a cluster's cells: `_marginal` in reverse."""
    source = stages[size : 2 * size]
    for i in range(size):
        source[i] = shift[uint64(index[i])]
    for place in range(_WIDE_BIT, len(bits)):
        if not bits[place]:
            stride = 1 << place
            doubled = stages[2 * size : 4 * size]
            for base in range(0, size, stride):
                for i in range(stride):
                    doubled[uint64(2 * base + i)] = doubled[uint64(2 * base + stride + i)] = source[uint64(base + i)]
            source = doubled
            size = 2 * size
    return source


@kernel
def exchange(clusters: Clusters, beliefs: Beliefs, temperature: float, step: int, links: Links) -> None:
    """Along every other link in turn, move value until both clusters believe the same of the members they share."""
    most = 1 << clusters.members.shape[1]
    stages = np.empty(2 * most)
    index = np.empty((2, most), np.int32)
    shared = np.empty((2, most))
    sizes = np.empty(2, np.int64)
    for link in range(step % 2, len(links.ends), 2):
        count = links.shared_bit[link, 0].sum() + 1
        one = shared[0, :count]
        other = shared[1, :count]
        one.fill(1e-100)
        other.fill(1e-100)
        for end in range(2):
            site = links.ends[link, end]
            weight = beliefs.weight[clusters.start[site] : clusters.start[site + 1]]
            sizes[end] = _marginal(
                weight, links.shared_bit[link, end, : clusters.size[site]], stages, index[end], shared[end]
            )
        scale = _total(one) / _total(other)
        for cell in range(count):
            # Close to half the logarithm of their ratio, and within ±4.
            root = math.sqrt(math.sqrt(scale * other[cell] / one[cell]))
            one[cell] = 4 * (root - 1) / (root + 1)
        for end in range(2):
            site = links.ends[link, end]
            sign = 1 - 2 * end
            cells = slice(clusters.start[site], clusters.start[site + 1])
            shift = _spread(one, links.shared_bit[link, end, : clusters.size[site]], stages, index[end], sizes[end])
            weight = beliefs.weight[cells]
            message = beliefs.message[cells]
            for cell in range(len(weight)):
                message[cell] += sign * temperature * shift[cell]
                factor = 1 + sign / 32 * shift[cell]
                for _ in range(5):
                    factor *= factor
                weight[cell] *= factor
