"""The customers' half of a Benders cut on a sample: a linear bound φ_q(x) on the reduced saving π of each list's
first open site. `bounding.site_kernels` has the other half. Shapes are those of `plan.problem`.
"""

import numpy as np

from ...arrays import Floats, Indices
from ...plan.problem import Lists
from ...runtime.kernels import kernel

_TAKEN = -1.0


@kernel
def customer_terms(pair_site: Indices, lists: Lists, x: Floats, reduced_saving: Floats) -> tuple[float, Floats, Floats]:
    """The Σ m_q φ_q that is least at `x`, as a constant and slopes (D,); and the LP's demand (P,).

        φ(x) = δ_1 + Σ_{i<n} (δ_{i+1} − δ_i)(1 − x_i) + Σ_i (π_i − δ_i)⁺ x_i,   0 ≤ δ_1 ≤ … ≤ δ_n

    A list's LP gives site i at most x_i, and all sites after g together at most 1 − x_g. These sets are nested, so
    taking sites by falling π is optimal, and the dual δ_i is the π at which the room for site i ran out.
    """
    constant = 0.0
    slope = np.zeros(len(x))
    demand = np.zeros(len(reduced_saving))
    site = np.empty(len(x), np.int32)
    waiting = np.empty(len(x))
    room = np.empty(len(x))
    for q in range(len(lists.parcels)):
        first = lists.start[q]
        length = lists.start[q + 1] - lists.start[q]
        m = lists.parcels[q]
        left = 1.0
        live = 0
        for i in range(length):
            pair = lists.pair[first + i]
            site[i] = pair_site[pair]
            waiting[i] = reduced_saving[pair]
            room[i] = left
            left = min(left, 1 - x[site[i]])
            live = i + 1 if reduced_saving[pair] > 0 else live
        # Places from `live` on need no more work: they have their δ, or no reduced saving.
        end = live
        while live > 0:
            i = 0
            price = waiting[0]
            for j in range(1, live):
                i = j if waiting[j] > price else i
                price = max(price, waiting[j])
            if price <= 0:
                break
            tight = 0
            free = room[0]
            for j in range(1, i + 1):
                tight = j if room[j] < free else tight
                free = min(free, room[j])
            share = min(free, x[site[i]])
            worth = m * price
            waiting[i] = _TAKEN
            demand[lists.pair[first + i]] += m * share
            slope[site[i]] += worth
            if x[site[i]] > free:
                # δ = price on places tight..live-1: it rises to that at `tight`, and from that at `live`.
                if tight > 0:
                    slope[site[tight - 1]] -= worth
                if live < end:
                    slope[site[live - 1]] += worth
                else:
                    constant += worth
                for j in range(tight, live):
                    slope[site[j]] -= worth * (waiting[j] == _TAKEN)
                live = tight
                i = tight - 1
            for j in range(i + 1):
                room[j] -= share
    return constant, slope, demand
