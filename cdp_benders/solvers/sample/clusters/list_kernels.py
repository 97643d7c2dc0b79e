"""The lists' side of the cluster bound: their multipliers, and the terms that these put in the clusters' tables.

Entry i of a list is served (y_i) only if the sites before it are closed, and the entries after it only if its own site
is closed too. A cluster sees some of those sites, which gives

    y_i ≤ before_i − through_i   (multiplier σ_i ≥ 0),      Σ_{j>i} y_j ≤ through_i   (δ_{i+1} − δ_i ≥ 0)

and Σ y ≤ 1 has δ_1. A parcel then pays δ_i + σ_i to be served. Shapes are those of `layout`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Offsets, uint64
from ....runtime.kernels import kernel, subkernel, vector_subkernel
from .layout import Entries

# Each site's capacity and minimum are relaxed at this many prices, of which the first is 0.
PRICES = 3
_DELTA, _SIGMA, _DELTA_MOVE, _SIGMA_MOVE = range(4)
_MOMENTUM = 0.7
_LEAST_WEIGHT = 0.1
_BATCH = 2048
Multipliers = NDArray[np.float32]  # (E, 4): δ, σ and their last moves


class Tables(NamedTuple):
    """These hold the lists' terms on their way to the clusters, and the clusters' probabilities on the way back."""

    closed: Floats  # (cells + 1,) for the cell's sites being closed
    priced: Floats  # (open cells, PRICES) for that, with the cluster's site open and at this price


def first_multipliers(start: Offsets, entries: Entries, x: Floats, prices: Floats) -> Multipliers:
    """A list's δ starts near what it brings if the sites open independently with probabilities `x`."""
    multipliers = np.zeros((start[-1], 4), np.float32)
    x = x[entries.site]
    first = start[:-1]
    reduced_saving = np.maximum(entries.saving - prices[entries.site], 0.0)
    mean = np.add.reduceat(reduced_saving * x, first) / np.add.reduceat(x + 1e-9, first)
    multipliers[:, _DELTA] = np.repeat(0.8 * mean * (1 - np.multiply.reduceat(1 - x, first)), np.diff(start))
    return multipliers


@kernel
def add_closed_terms(entries: Entries, multipliers: Multipliers, closed: Floats) -> float:
    """Return the constant term."""
    constant = 0.0
    was_last = True
    count = len(multipliers)
    for entry in range(count):
        m = entries.parcels[entry]
        delta = np.float64(multipliers[entry, _DELTA])
        sigma = multipliers[entry, _SIGMA]
        constant += m * delta * was_last
        was_last = entries.is_last[entry]
        rise = multipliers[uint64(entry + 1 - was_last), _DELTA] - delta
        closed[uint64(entries.before[entry])] += m * sigma
        closed[uint64(entries.through[entry])] += m * (rise - sigma)
    return constant


@subkernel
def _margin(entries: Entries, multipliers: Multipliers, entry: int) -> float:
    return entries.saving[entry] - multipliers[entry, _DELTA] - multipliers[entry, _SIGMA]


@vector_subkernel
def _clipped(value: float, most: float) -> float:
    value = value if value > 0 else 0.0
    return value if value < most else most


@kernel
def add_priced_terms(entries: Entries, multipliers: Multipliers, prices: Floats, priced: Floats) -> None:
    for entry in range(len(multipliers)):
        site = uint64(entries.site[entry])
        cell = uint64(entries.own[entry])
        margin = _margin(entries, multipliers, entry)
        m = entries.parcels[entry]
        for j in range(PRICES):
            priced[cell, j] += m * _clipped(margin - prices[site, j], 1e300)


@kernel
def move_multipliers(
    entries: Entries, multipliers: Multipliers, prices: Floats, tables: Tables, step: float, start: Offsets
) -> Floats:
    """Take a projected gradient step with momentum, for the lists that begin at `start[:-1]`.

    Return the parcels (D, PRICES) that the sites serve at each price.
    """
    served = np.zeros(prices.shape)
    sharpness = 2 / max(step, 1e-100)
    most = _BATCH + len(prices)
    seen = np.empty((most, PRICES + 2))
    totals = np.empty(most)
    weights = np.empty(most)
    ends = np.empty(most, np.int64)
    q = 0
    while q < len(start) - 1:
        first = start[q]
        begun = q
        while q < len(start) - 1 and start[q] < first + _BATCH:
            q += 1
        # A loop that only reads the tables waits for many cells at once.
        for i in range(start[q] - first):
            entry = uint64(first + i)
            for j in range(PRICES):
                seen[i, j] = tables.priced[uint64(entries.own[entry]), j]
            seen[i, PRICES] = tables.closed[uint64(entries.before[entry])]
            seen[i, PRICES + 1] = tables.closed[uint64(entries.through[entry])]
        reached = 1.0
        for i in range(start[q] - first):
            entry = uint64(first + i)
            site = uint64(entries.site[entry])
            margin = _margin(entries, multipliers, entry)
            m = entries.parcels[entry]
            taken = 0.0
            weight = _LEAST_WEIGHT
            through = seen[i, PRICES + 1]
            is_last = entries.is_last[entry]
            for j in range(PRICES):
                # A margin within a step of the price counts in part, or it would jump to and fro.
                share = seen[i, j] * _clipped(0.5 + (margin - prices[site, j]) * sharpness, 1.0)
                served[site, j] += m * share
                taken = taken + share
                weight = weight + seen[i, j]
            sigma = multipliers[entry, _SIGMA]
            excess = taken - seen[i, PRICES] + through
            moved = _clipped(sigma + _MOMENTUM * multipliers[entry, _SIGMA_MOVE] + step * excess / weight, 1e30)
            multipliers[entry, _SIGMA] = moved
            multipliers[entry, _SIGMA_MOVE] = moved - sigma
            passed = through * (1 - is_last)
            delta = multipliers[entry, _DELTA] + _MOMENTUM * multipliers[entry, _DELTA_MOVE]
            totals[i] = weight * delta + step * (taken - reached + passed)
            weights[i] = weight
            reached = passed + is_last
        _make_rising(start[begun : q + 1], totals, weights, ends, multipliers)
    return served


@subkernel
def _make_rising(start: Offsets, totals: Floats, weights: Floats, ends: Offsets, multipliers: Multipliers) -> None:
    """Set δ to the nearest to `totals / weights` that rises from 0 along each list, by pooling adjacent violators."""
    for q in range(len(start) - 1):
        first = start[q]
        pools = 0
        for entry in range(first, start[q + 1]):
            total = totals[uint64(entry - start[0])]
            weight = weights[uint64(entry - start[0])]
            while pools and totals[uint64(pools - 1)] * weight >= total * weights[uint64(pools - 1)]:
                pools -= 1
                total = total + totals[uint64(pools)]
                weight = weight + weights[uint64(pools)]
            totals[uint64(pools)] = total
            weights[uint64(pools)] = weight
            ends[uint64(pools)] = entry + 1
            pools += 1
        delta = 0.0
        for pool in range(pools):
            delta = max(delta, totals[pool] / weights[pool])
            for entry in range(uint64(first), uint64(ends[pool])):
                multipliers[entry, _DELTA_MOVE] = delta - multipliers[entry, _DELTA]
                multipliers[entry, _DELTA] = delta
            first = ends[pool]
