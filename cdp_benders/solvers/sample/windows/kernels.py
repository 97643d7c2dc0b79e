"""Kernels of the window bound, which `relaxation` explains. Shapes are those of `plan.problem`, with B windows."""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Indices, Offsets
from ....plan.problem import Lists
from ....runtime.kernels import kernel, subkernel
from .layout import next_weight

MOMENTUM = 0.6


class ExternalSites(NamedTuple):
    """The entries of a window's lists whose sites are outside it, in order. Each decides for itself if it is open."""

    multiplier: Floats  # for each parcel, if it opens
    opened: Floats  # how often it did lately
    weight: Floats


@kernel
def gather_window(
    pair_site: Indices, lists: Lists, chosen: Offsets, inside: Flags, x: Floats, reduced_saving: Floats
) -> tuple[Floats, Offsets, Indices, Floats, Floats, Floats, Floats]:
    """The `chosen` lists and their external sites; and each site's first multipliers (D,) in all.

    A multiplier starts as what the site adds to Σ π if the others open independently with probabilities `x`.
    """
    parcels = np.empty(len(chosen))
    start = np.zeros(len(chosen) + 1, np.int64)
    for i, q in enumerate(chosen):
        parcels[i] = lists.parcels[q]
        start[i + 1] = start[i] + lists.start[q + 1] - lists.start[q]
    size = start[len(chosen)]
    count = 0
    pairs = np.empty(size, np.int32)
    multiplier = np.empty(size)
    opened = np.empty(size)
    weights = np.empty(size)
    multipliers = np.zeros(len(x))
    gain = np.empty(len(x))
    for i, q in enumerate(chosen):
        length = start[i + 1] - start[i]
        later = 0.0
        for place in range(length - 1, -1, -1):
            pair = pairs[start[i] + place] = lists.pair[lists.start[q] + place]
            gain[place] = reduced_saving[pair] - later
            later += x[pair_site[pair]] * gain[place]
        reached = 1.0
        weight = 1.0
        for place in range(length):
            site = pair_site[pairs[start[i] + place]]
            multipliers[site] += parcels[i] * reached * gain[place]
            if not inside[site]:
                multiplier[count] = reached * gain[place]
                opened[count] = x[site]
                weights[count] = weight
                count += 1
            reached = reached * (1 - x[site])
            weight = next_weight(weight)
    return parcels, start, pairs, multiplier[:count].copy(), opened[:count].copy(), weights[:count].copy(), multipliers


@subkernel
def _negative_part(multiplier: float) -> float:
    """What an external site gains by opening after the customer has chosen."""
    return max(0.0, -multiplier)


@kernel
def add_window_terms(
    pair_site: Indices,
    lists: Lists,
    bit: Offsets,
    reduced_saving: Floats,
    externals: ExternalSites,
    step: Floats,
    shift: Floats,
    table: Floats,
    multipliers: Floats,
) -> None:
    """Move the external sites' multipliers f, then add each list's terms as `add_reduced_saving_terms` does.

    With i its first open site inside the window, a list is worth the most that its external sites j can make of it:

        Σ_j f_j⁻ + max( π_i − Σ_{j<i} f_j⁻,  max_{k<i} π_k − f_k − Σ_{j≤k} f_j⁻ ),   f⁻ = max(0, −f)

    `bit` is 0 for an open site and negative for an external one. Add the multipliers to `multipliers` (D,).
    """
    external = 0
    for q in range(len(lists.parcels)):
        m = lists.parcels[q]
        closed = 0
        last_bit = 1
        # Worths are counted without the list's Σ f⁻; `forgone` is the f⁻ of external sites that stay closed.
        earlier = 0.0
        forgone = 0.0
        by_external = -math.inf
        for entry in range(lists.start[q], lists.start[q + 1]):
            pair = lists.pair[entry]
            site = pair_site[pair]
            if bit[site] >= 0:
                worth = max(by_external, reduced_saving[pair] - forgone)
                last_bit = bit[site]
                table[closed] += m * (worth - earlier)
                earlier = worth
                closed = closed | last_bit
            else:
                move = step[site] * externals.opened[external] - shift[site]
                multiplier = externals.multiplier[external] = (
                    externals.multiplier[external] + externals.weight[external] * move
                )
                multipliers[site] += m * multiplier
                forgone += _negative_part(multiplier)
                by_external = max(by_external, reduced_saving[pair] - multiplier - forgone)
                external += 1
        table[0] += m * forgone
        table[closed] += m * (max(by_external, -forgone) - earlier) * (last_bit != 0)


@kernel
def respond(
    pair_site: Indices,
    lists: Lists,
    bit: Offsets,
    reduced_saving: Floats,
    externals: ExternalSites,
    closed: int,
    demand: Floats,
    opened: Floats,
) -> None:
    """External sites answer the window's plan. Add to `demand` (P,), and their weighted answers to `opened` (D,)."""
    external = 0
    for q in range(len(lists.parcels)):
        first = lists.start[q]
        stop = lists.start[q + 1]
        next_external = external
        choice = stop
        forgone = 0.0
        by_external = -math.inf
        chosen_external = stop
        for entry in range(first, stop):
            pair = lists.pair[entry]
            if bit[pair_site[pair]] < 0:
                forgone += _negative_part(externals.multiplier[next_external])
                worth = reduced_saving[pair] - externals.multiplier[next_external] - forgone
                if worth > by_external:
                    by_external = worth
                    chosen_external = entry
                next_external += 1
            elif bit[pair_site[pair]] & closed == 0:
                choice = entry
                break
        if by_external > (reduced_saving[lists.pair[choice]] if choice < stop else 0.0) - forgone:
            choice = chosen_external
        if choice < stop:
            demand[lists.pair[choice]] += lists.parcels[q]
        for entry in range(first, stop):
            site = pair_site[lists.pair[entry]]
            if bit[site] < 0:
                opens = (entry == choice) | ((entry > choice) & (externals.multiplier[external] < 0))
                externals.opened[external] = MOMENTUM * externals.opened[external] + (1 - MOMENTUM) * opens
                opened[site] += lists.parcels[q] * externals.weight[external] * externals.opened[external]
                external += 1
