"""A patch: the part of a logit study around some movable sites, as small dense arrays that stay in the cache.

A patch only guides the search, so it simplifies. It holds the movable sites and the open ones that they affect most.
The other open sites earn their present reduced saving. A site's demand keeps its present mix of zones, as a few
bands of equal size. Shapes: N sites of the patch, the movable ones first; M rows; the rest as in `plan.odds`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Offsets, uint32, uint64
from ...plan.odds import Columns, LogitProblem, Odds
from ...plan.problem import Economics
from ...runtime.kernels import kernel

Reals = NDArray[np.floating]

BANDS = 6
# Rows are padded to a multiple of this, since a vectorised loop leaves the rest to slow scalar code.
_STRIDE = 64
_MOST_FIXED = 40
_LEAST_ODDS = 1e-3
# With odds up to this many times home's, single precision will do.
_MODERATE = 1e3


class Context(NamedTuple):
    """The plan around a patch."""

    total: Floats  # W (R,)
    prices: Floats  # λ (D,)


class Patch(NamedTuple):
    economics: Economics  # of N sites, each with `BANDS` pairs
    mean_saving: Floats  # (N,) over its bands, with losses as 0
    odds: Reals  # v (N, M)
    earning: Reals  # s⁺ v (N, M)
    far_parcels: Floats  # (N,) from other rows
    far_saving: Floats  # (N,) on those
    parcels: Reals  # (M,)
    base_total: Reals  # (M,) home, and the open sites outside the patch
    base_earning: Reals  # (M,) Σ π v of those sites


def patch_around(
    logit: LogitProblem, economics: Economics, context: Context, is_open: Flags, movable: Offsets
) -> tuple[Patch, Offsets]:
    """The patch and its sites. `economics` is that of `logit`, with any levels taken out."""
    odds = logit.odds
    columns = logit.columns
    is_near = np.zeros(len(odds.parcels), bool)
    exposure = np.zeros(len(is_open))
    widest = _mark_near(odds, columns, context.total, movable, is_near, exposure)
    exposure[movable] = 0.0
    fixed = np.flatnonzero(is_open & (exposure > 0))
    sites = np.append(movable, fixed[np.argsort(-exposure[fixed], kind="stable")[:_MOST_FIXED]])
    rows = np.flatnonzero(is_near)
    count = len(sites)
    width = -(-len(rows) // _STRIDE) * _STRIDE
    kind = np.float32 if widest < _MODERATE else np.float64
    local = Economics(
        pair_start=np.arange(count + 1) * BANDS,
        pair_site=np.repeat(np.arange(count, dtype=np.int32), BANDS),
        saving=np.zeros(count * BANDS),
        capacity=economics.capacity[sites],
        fixed_cost=economics.fixed_cost[sites],
        min_demand=economics.min_demand[sites],
    )
    patch = Patch(
        economics=local,
        mean_saving=np.zeros(count),
        odds=np.zeros((count, width), kind),
        earning=np.zeros((count, width), kind),
        far_parcels=np.zeros(count),
        far_saving=np.zeros(count),
        parcels=np.zeros(width, kind),
        base_total=np.ones(width, kind),
        base_earning=np.zeros(width, kind),
    )
    place = np.full(len(is_near), -1)
    outside = is_open.copy()
    place[rows] = np.arange(len(rows))
    outside[sites] = False
    _fill(
        economics, odds, columns, context, is_open, outside, sites, rows, place, np.zeros(len(economics.saving)), patch
    )
    return patch, sites


@kernel
def plan_demand(odds: Odds, columns: Columns, sites: Offsets, total: Floats, demand: Floats) -> None:
    """Add these open sites to the rows' totals, and then give them their demand."""
    for site in sites:
        for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
            total[uint32(columns.row[entry])] += columns.odds[entry]
    for site in sites:
        for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
            row = uint32(columns.row[entry])
            demand[uint32(columns.pair[entry])] += odds.parcels[row] * (columns.odds[entry] / total[row])


@kernel
def _mark_near(
    odds: Odds, columns: Columns, total: Floats, movable: Offsets, is_near: Flags, exposure: Floats
) -> float:
    """Mark the rows near the movable sites, and weigh how much each site shares them. Return their largest odds."""
    pull = np.zeros(len(total))
    widest = 0.0
    for site in movable:
        first = uint64(columns.start[site])
        stop = uint64(columns.start[site + 1])
        top = 0.0
        for entry in range(first, stop):
            top = max(top, min(1.0, columns.odds[entry] / odds.home[uint32(columns.row[entry])]))
        for entry in range(first, stop):
            row = uint32(columns.row[entry])
            is_near[row] |= columns.odds[entry] > _LEAST_ODDS * top * odds.home[row]
            pull[row] += columns.odds[entry]
    for row in range(len(total)):
        if is_near[row]:
            widest = max(widest, odds.odds[odds.start[row]] / odds.home[row], 1 / odds.home[row])
            weight = odds.parcels[row] * (pull[row] / (total[row] + pull[row])) / total[row]
            for entry in range(odds.start[row], odds.start[row + 1]):
                if odds.odds[entry] < _LEAST_ODDS * min(odds.home[row], odds.odds[odds.start[row]]):
                    break
                exposure[uint32(odds.site[entry])] += weight * odds.odds[entry]
    return widest


@kernel
def _fill(
    economics: Economics,
    odds: Odds,
    columns: Columns,
    context: Context,
    is_open: Flags,
    outside: Flags,
    sites: Offsets,
    rows: Offsets,
    place: Offsets,
    demand: Floats,
    patch: Patch,
) -> None:
    for index in range(len(rows)):
        row = rows[index]
        total = odds.home[row]
        earning = 0.0
        for entry in range(uint64(odds.start[row]), uint64(odds.start[row + 1])):
            site = uint32(odds.site[entry])
            value = odds.odds[entry] * outside[site]
            total += value
            earning += value * max(0.0, economics.saving[uint32(odds.pair[entry])] - context.prices[site])
        patch.parcels[index] = odds.parcels[row]
        patch.base_total[index] = total
        patch.base_earning[index] = earning
    for local in range(len(sites)):
        site = sites[local]
        attracted = 0.0
        for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
            row = uint32(columns.row[entry])
            pair = uint32(columns.pair[entry])
            value = columns.odds[entry]
            parcels = odds.parcels[row] * (value / max(context.total[row] + value * (not is_open[site]), value))
            saving = max(0.0, economics.saving[pair])
            demand[pair] = demand[pair] + parcels
            attracted = attracted + parcels
            if place[row] < 0:
                patch.far_parcels[local] += parcels
                patch.far_saving[local] += parcels * saving
            elif value > 1e-12 * odds.home[row] * min(1.0, odds.odds[odds.start[row]]):
                patch.odds[local, place[row]] = value
                patch.earning[local, place[row]] = value * saving
        # Each band gets the mean saving of its parcels: of those that save, if any do.
        pair = economics.pair_start[site]
        taken = 0.0
        for band in range(BANDS if attracted > 0 else 0):
            gain = 0.0
            loss = 0.0
            room = 1.0
            while room > 0 and pair < economics.pair_start[site + 1]:
                left = demand[pair] * BANDS / attracted - taken
                saving = economics.saving[pair]
                part = min(room, left)
                gain = gain + part * max(saving, 0.0)
                loss = loss + part * min(saving, 0.0)
                pair = pair + (part == left)
                taken = (taken + part) * (part != left)
                room = room - part
            patch.economics.saving[local * BANDS + band] = gain if gain > 0 else loss
            patch.mean_saving[local] += gain / BANDS
