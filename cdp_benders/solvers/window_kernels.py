"""Kernels of the window bound, which `windows` explains. Shapes are those of `plan.problem`, with B windows."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets
from ..plan.problem import Lists
from ..runtime.kernels import kernel, subkernel
from .window_layout import next_weight

MOMENTUM = 0.6


class Outsiders(NamedTuple):
    """The entries of a window's lists whose sites are outside it, in order. Each decides for itself if it is open."""

    fee: Floats  # for each parcel, if it opens
    opened: Floats  # how often it did lately
    weight: Floats


@kernel
def gather_window(
    pair_site: Indices, lists: Lists, chosen: Offsets, inside: Flags, x: Floats, toll: Floats
) -> tuple[Floats, Offsets, Indices, Floats, Floats, Floats, Floats]:
    """The `chosen` lists and their outsiders; and each site's first fees (D,) in all.

    A fee starts as what the site adds to the tolls if the others open independently with probabilities `x`.
    """
    parcels, start = np.empty(len(chosen)), np.zeros(len(chosen) + 1, np.int64)
    for i, q in enumerate(chosen):
        parcels[i], start[i + 1] = lists.parcels[q], start[i] + lists.start[q + 1] - lists.start[q]
    size, count = start[len(chosen)], 0
    pairs, fee, opened, weights = np.empty(size, np.int32), np.empty(size), np.empty(size), np.empty(size)
    fees, gain = np.zeros(len(x)), np.empty(len(x))
    for i, q in enumerate(chosen):
        length, later = start[i + 1] - start[i], 0.0
        for place in range(length - 1, -1, -1):
            pair = pairs[start[i] + place] = lists.pair[lists.start[q] + place]
            gain[place] = toll[pair] - later
            later += x[pair_site[pair]] * gain[place]
        reached, weight = 1.0, 1.0
        for place in range(length):
            site = pair_site[pairs[start[i] + place]]
            fees[site] += parcels[i] * reached * gain[place]
            if not inside[site]:
                fee[count], opened[count], weights[count] = reached * gain[place], x[site], weight
                count += 1
            reached, weight = reached * (1 - x[site]), next_weight(weight)
    return parcels, start, pairs, fee[:count].copy(), opened[:count].copy(), weights[:count].copy(), fees


@subkernel
def _rebate(fee: float) -> float:
    """What an outsider gains by opening after the customer has chosen."""
    return max(0.0, -fee)


@kernel
def add_window_terms(
    pair_site: Indices,
    lists: Lists,
    bit: Offsets,
    toll: Floats,
    outsiders: Outsiders,
    step: Floats,
    shift: Floats,
    table: Floats,
    fees: Floats,
) -> None:
    """Move the outsiders' fees, then add each list's terms as `table_kernels.add_toll_terms` does.

    A list is worth the most that its outsiders can make of it after their fees. `bit` is 0 for an open site and
    negative for an outsider. Add the outsiders' fees to `fees` (D,).
    """
    outsider = 0
    for q in range(len(lists.parcels)):
        m, closed, last_bit = lists.parcels[q], 0, 1
        # Worths are counted without the list's total rebate; `forgone` is the rebate of outsiders that stay closed.
        earlier, forgone, by_outsider = 0.0, 0.0, -math.inf
        for entry in range(lists.start[q], lists.start[q + 1]):
            pair = lists.pair[entry]
            site = pair_site[pair]
            if bit[site] >= 0:
                worth, last_bit = max(by_outsider, toll[pair] - forgone), bit[site]
                table[closed] += m * (worth - earlier)
                earlier, closed = worth, closed | last_bit
            else:
                move = step[site] * outsiders.opened[outsider] - shift[site]
                fee = outsiders.fee[outsider] = outsiders.fee[outsider] + outsiders.weight[outsider] * move
                fees[site] += m * fee
                forgone += _rebate(fee)
                by_outsider = max(by_outsider, toll[pair] - fee - forgone)
                outsider += 1
        table[0] += m * forgone
        table[closed] += m * (max(by_outsider, -forgone) - earlier) * (last_bit != 0)


@kernel
def respond(
    pair_site: Indices,
    lists: Lists,
    bit: Offsets,
    toll: Floats,
    outsiders: Outsiders,
    closed: int,
    demand: Floats,
    opened: Floats,
) -> None:
    """Let the outsiders answer the window's plan. Add to `demand` (P,), and their weighted answers to `opened` (D,)."""
    outsider = 0
    for q in range(len(lists.parcels)):
        first, stop, next_outsider = lists.start[q], lists.start[q + 1], outsider
        choice, forgone, by_outsider, chosen_outsider = stop, 0.0, -math.inf, stop
        for entry in range(first, stop):
            pair = lists.pair[entry]
            if bit[pair_site[pair]] < 0:
                forgone += _rebate(outsiders.fee[next_outsider])
                worth = toll[pair] - outsiders.fee[next_outsider] - forgone
                if worth > by_outsider:
                    by_outsider, chosen_outsider = worth, entry
                next_outsider += 1
            elif bit[pair_site[pair]] & closed == 0:
                choice = entry
                break
        if by_outsider > (toll[lists.pair[choice]] if choice < stop else 0.0) - forgone:
            choice = chosen_outsider
        if choice < stop:
            demand[lists.pair[choice]] += lists.parcels[q]
        for entry in range(first, stop):
            site = pair_site[lists.pair[entry]]
            if bit[site] < 0:
                opens = (entry == choice) | ((entry > choice) & (outsiders.fee[outsider] < 0))
                outsiders.opened[outsider] = MOMENTUM * outsiders.opened[outsider] + (1 - MOMENTUM) * opens
                opened[site] += lists.parcels[q] * outsiders.weight[outsider] * outsiders.opened[outsider]
                outsider += 1
