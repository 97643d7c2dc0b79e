"""Kernels that flip each site of a plan in turn. Shapes are those of `plan.problem`."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets, int64
from ..plan.filling import fill
from ..plan.odds import Columns, Odds
from ..plan.problem import Economics, Lists
from ..plan.shares import Shares, Touched, Trial, attract, settle_totals, shift_demand, shift_totals, touch, untouch
from ..runtime.kernels import kernel, subkernel


class Present(NamedTuple):
    """The plan before any flip."""

    level: Offsets  # (D,) -1 where closed
    best_level: Offsets  # (D,) if there were no budget
    place: Offsets  # (D,) among the open sites
    demand: Floats  # (P,)
    values: Floats  # (D, L) net savings
    use: Floats  # (B, D, L) of each row that depends on levels


class Flipped(NamedTuple):
    """A row for each flip. The first five say what it does to the other open sites."""

    gain: Floats  # at their best levels
    spending: Floats  # (D, B) how much more those levels use
    held_gain: Floats  # at their present levels
    short: Offsets  # how many fall below their minimum
    first_short: Offsets
    attracted: Floats  # by the site itself when it is open
    own: Floats  # (D, L) its net saving if it opens
    values: Floats  # (D, open sites, L) the net savings of the others; empty unless they are wanted


class Moves(NamedTuple):
    """Flipping site d makes the moves `start[d]` to `start[d + 1] - 1`, from a source to a target pair (-1 is home)."""

    start: Offsets
    source: Indices
    target: Indices
    parcels: Floats


@kernel
def list_moves(
    pair_site: Indices, lists: Lists, is_open: Flags, cursor: Offsets, source: Indices, target: Indices, parcels: Floats
) -> None:
    """File each site's `Moves` from `cursor[site]` onwards. With empty arrays, the cursors only count them."""
    for q in range(len(lists.parcels)):
        first = lists.start[q]
        stop = lists.start[q + 1]
        chosen = first
        while chosen < stop and not is_open[pair_site[lists.pair[chosen]]]:
            chosen += 1
        for entry in range(first, min(chosen + 1, stop)):
            site = pair_site[lists.pair[entry]]
            if len(parcels):
                after = entry
                if entry == chosen:
                    after += 1
                    while after < stop and not is_open[pair_site[lists.pair[after]]]:
                        after += 1
                source[cursor[site]] = lists.pair[chosen] if chosen < stop else -1
                target[cursor[site]] = lists.pair[after] if after < stop else -1
                parcels[cursor[site]] = lists.parcels[q]
            cursor[site] += 1


@subkernel
def _tally(economics: Economics, demand: Floats, touched: Touched, present: Present, site: int, out: Flipped) -> None:
    """Revalue the touched sites under `demand`, which is that after `site` flips. Then put their demand back."""
    values = np.empty(economics.capacity.shape[1])
    for other in touched.sites[: untouch(touched)]:
        best = 0
        for level in range(len(values)):
            value, shortfall, _ = fill(economics, demand, other, level)
            values[level] = -math.inf if shortfall > 0 else value
            cheaper = economics.fixed_cost[other, level] < economics.fixed_cost[other, best]
            best = level if values[level] > values[best] or (values[level] == values[best] and cheaper) else best
            if other == site:
                out.own[site, level] = values[level]
            elif len(out.values):
                out.values[site, present.place[other], level] = values[level]
        if other != site and values[best] == -math.inf:
            out.first_short[site] = other if out.short[site] == 0 else min(other, out.first_short[site])
            out.short[site] += 1
        elif other != site:
            freest = present.best_level[other]
            held = present.level[other]
            out.gain[site] += values[best] - present.values[other, freest]
            for row in range(len(present.use)):
                out.spending[site, row] += present.use[row, other, best] - present.use[row, other, freest]
            out.held_gain[site] += values[held] - present.values[other, held]
        for pair in range(economics.pair_start[other], economics.pair_start[other + 1]):
            out.attracted[site] += max(demand[pair], present.demand[pair]) if other == site else 0.0
            demand[pair] = present.demand[pair]


@kernel
def flip_lists(
    economics: Economics, moves: Moves, touched: Touched, present: Present, sites: Offsets, out: Flipped
) -> None:
    demand = present.demand.copy()
    for site in sites:
        touch(touched, site)
        for move in range(moves.start[site], moves.start[site + 1]):
            for pair, sign in ((moves.source[move], -1.0), (moves.target[move], 1.0)):
                if pair >= 0:
                    demand[pair] += sign * moves.parcels[move]
                    touch(touched, int64(economics.pair_site[pair]))
        _tally(economics, demand, touched, present, site, out)


@kernel
def flip_logit(
    economics: Economics,
    odds: Odds,
    columns: Columns,
    shares: Shares,
    trial: Trial,
    present: Present,
    sites: Offsets,
    least_share: float,
    out: Flipped,
) -> None:
    for site in sites:
        opens = present.level[site] < 0
        listed = shift_totals(odds, columns, shares, trial, site, opens, int64(0))
        out.gain[site] = out.held_gain[site] = shift_demand(odds, shares, trial, listed, least_share)
        if opens:
            attract(odds, columns, trial, site)
        else:
            for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
                trial.demand[pair] = 0.0
        _tally(economics, trial.demand, trial.touched, present, site, out)
        settle_totals(shares, trial, listed, False)
