"""A patch: the part of a logit study around some movable sites, as small dense arrays that stay in the cache.

A patch only guides the search, so it simplifies. It holds the movable sites and the open ones that they affect most.
The other open sites earn their present reduced saving. A site's demand keeps its present mix of zones, as a few
bands of equal size. Shapes: N sites of the patch, the movable ones first; M rows; the rest as in `plan.odds`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Indices, Offsets, uint32, uint64
from ...plan.odds import Columns, LogitProblem, Odds, denominators, least_odds, row_denominator
from ...plan.problem import Economics
from ...runtime.kernels import kernel

Reals = NDArray[np.floating]

BANDS = 6
# Rows are padded to a multiple of this, since a vectorised loop leaves the rest to slow scalar code.
_STRIDE = 64
_MOST_FIXED = 40
# A row is in the patch if a movable site could get this share of it, were its total to fall by the given factor.
_LEAST_SHARE = 1e-3
_FALL = 10.0
# Sites that alone get less than this share of a row are left out of it.
_VANISHING = 1e-7
# Up to these odds, single precision will do: for totals that are subtracted from, and for those that are summed anew.
_MODERATE = 1e3
_LARGE = 1e15
_LEAST_TOTAL = 1e-30


class Context(NamedTuple):
    """The plan around a patch."""

    total: Floats  # V (R,)
    least: Floats  # (R,) the odds from which a site matters
    prices: Floats  # λ (D,)

    @classmethod
    def of(cls, odds: Odds, total: Floats, prices: Floats) -> "Context":
        return cls(total, least_odds(odds, np.maximum(odds.base, total / _FALL), _LEAST_SHARE), prices)


class Patch(NamedTuple):
    economics: Economics  # of N sites, each with `BANDS` pairs
    mean_saving: Floats  # (N,) over its bands, with losses as 0
    odds: Reals  # v (N, M)
    earning: Reals  # s⁺ v (N, M)
    far_parcels: Floats  # (N,) from other rows
    far_saving: Floats  # (N,) on those
    parcels: Reals  # (M,)
    base_total: Reals  # (M,) the base, and the open sites outside the patch
    base_earning: Reals  # (M,) Σ π v of those sites
    curve: Reals  # (M,)
    dissimilarity: float
    sums_anew: bool  # whether subtracting a site's odds from a total could lose all precision


def patch_around(
    logit: LogitProblem, economics: Economics, context: Context, is_open: Flags, movable: Offsets
) -> tuple[Patch, Offsets]:
    """The patch and its sites. `economics` is that of `logit`, with any levels taken out."""
    odds = logit.odds
    columns = logit.columns
    exposure = np.zeros(len(is_open))
    place = np.zeros(len(odds.parcels), np.int32)
    rows, widest = _near_rows(odds, columns, context, movable, place, exposure)
    exposure[movable] = 0.0
    fixed = np.flatnonzero(is_open & (exposure > 0))
    sites = np.append(movable, fixed[np.argsort(-exposure[fixed], kind="stable")[:_MOST_FIXED]])
    count = len(sites)
    width = -(-len(rows) // _STRIDE) * _STRIDE
    least_kept = _VANISHING ** (1 / odds.dissimilarity)
    kind = np.float32 if max(widest, 1 / least_kept) < _LARGE else np.float64
    local = economics._replace(
        pair_start=np.arange(count + 1) * BANDS,
        pair_site=np.repeat(np.arange(count, dtype=np.int32), BANDS),
        saving=np.zeros(count * BANDS),
        capacity=economics.capacity[sites],
        fixed_cost=economics.fixed_cost[sites],
        min_demand=economics.min_demand[sites],
        curve=economics.curve[sites],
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
        curve=np.zeros(width, kind),
        dissimilarity=odds.dissimilarity,
        sums_anew=widest > _MODERATE or odds.dissimilarity < 1,
    )
    outside = is_open.copy()
    outside[sites] = False
    _fill(
        economics, odds, columns, context, is_open, outside, sites, rows, place, np.zeros(len(economics.saving)), patch
    )
    if kind is np.float32:
        np.maximum(patch.base_total, _LEAST_TOTAL, out=patch.base_total)
    return patch, sites


def closest_first(patch: Patch, movable: int) -> Offsets:
    """For each of the first `movable` sites, those sites by how many customers they share with it."""
    some = np.s_[:: 1 + len(patch.parcels) // 256]
    odds = patch.odds[:movable, some]
    shares = odds / denominators(
        patch.base_total[some] + odds, patch.curve[some].astype(np.float64), patch.dissimilarity
    )
    shares /= np.sqrt(np.einsum("im,im->i", shares, shares))[:, None] + 1e-30
    return np.argsort(-np.einsum("im,jm->ij", shares, shares), axis=1, kind="stable")


@kernel
def _near_rows(
    odds: Odds, columns: Columns, context: Context, movable: Offsets, place: Indices, exposure: Floats
) -> tuple[Offsets, float]:
    """The rows near the movable sites, and their largest odds. Weigh how much each site shares them.

    `place` (R,) gets each one's place among them, from 1.
    """
    total = context.total
    most = 0
    for site in movable:
        most += columns.start[site + 1] - columns.start[site]
    rows = np.empty(most, np.int64)
    pull = np.zeros(most)
    count = 0
    widest = 0.0
    for site in movable:
        first = uint64(columns.start[site])
        stop = uint64(columns.start[site + 1])
        top = 0.0
        for entry in range(first, stop):
            top = max(top, min(1.0, columns.odds[entry] / odds.unit[uint32(columns.row[entry])]))
        for entry in range(first, stop):
            row = uint32(columns.row[entry])
            if columns.odds[entry] > top * context.least[row]:
                if place[row] == 0:
                    rows[count] = row
                    count += 1
                    place[row] = count
                pull[place[row] - 1] += columns.odds[entry]
    for index in range(count):
        near = rows[index]
        best = odds.odds[odds.start[near]] / odds.unit[near]
        widest = max(widest, best, 1 / odds.unit[near])
        drawn = pull[index] / (total[near] + pull[index])
        weight = odds.parcels[near] * drawn / row_denominator(odds, near, total[near])
        for other in range(odds.start[near], odds.start[near + 1]):
            if odds.odds[other] < context.least[near] * min(1.0, best):
                break
            exposure[uint32(odds.site[other])] += weight * odds.odds[other]
    return rows[:count], widest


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
    place: Indices,
    demand: Floats,
    patch: Patch,
) -> None:
    least_kept = _VANISHING ** (1 / odds.dissimilarity)
    for index in range(len(rows)):
        row = rows[index]
        total = odds.base[row]
        earning = 0.0
        for entry in range(uint64(odds.start[row]), uint64(odds.start[row + 1])):
            site = uint32(odds.site[entry])
            value = odds.odds[entry] * outside[site]
            total += value
            earning += value * max(0.0, economics.saving[uint32(odds.pair[entry])] - context.prices[site])
        patch.parcels[index] = odds.parcels[row]
        patch.base_total[index] = total
        patch.base_earning[index] = earning
        patch.curve[index] = odds.curve[row]
    for local in range(len(sites)):
        site = sites[local]
        attracted = 0.0
        for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
            row = uint32(columns.row[entry])
            pair = uint32(columns.pair[entry])
            value = columns.odds[entry]
            total = max(context.total[row] + value * (not is_open[site]), value)
            parcels = odds.parcels[row] * (value / row_denominator(odds, row, total))
            saving = max(0.0, economics.saving[pair])
            demand[pair] = demand[pair] + parcels
            attracted = attracted + parcels
            if place[row] == 0:
                patch.far_parcels[local] += parcels
                patch.far_saving[local] += parcels * saving
            elif value > least_kept * odds.unit[row] * min(1.0, odds.odds[odds.start[row]]):
                patch.odds[local, place[row] - 1] = value
                patch.earning[local, place[row] - 1] = value * saving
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
