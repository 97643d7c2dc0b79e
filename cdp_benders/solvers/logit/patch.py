"""A patch: the part of a logit study around some movable sites, as small dense arrays that stay in the cache.

A move on it costs two dot products for each open site, on vector instructions. A patch only guides the search, so it
simplifies. It holds the movable sites and the open ones that they affect most. The other open sites earn their present
reduced saving, and far groups count to first order. A site's demand keeps its present mix of zones, as a few bands of
equal size. Shapes: N sites of the patch, the movable ones first; M groups; the rest as in `plan.odds`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Indices, Offsets, int64, uint32, uint64
from ...plan.odds import denominators, group_denominator, least_odds, lightness
from ...plan.power import power
from ...plan.problem import Economics
from ...plan.state.moves import Demand, Move, touch
from ...plan.state.shares import LogitShares
from ...runtime.kernels import kernel, subkernel, vector_subkernel

Reals = NDArray[np.floating]

BANDS = 6
# Groups are padded to a multiple of this, since a vectorised loop leaves the rest to slow scalar code.
_STRIDE = 64
_MOST_FIXED = 40
# A group is in the patch if a movable site could get this share of it, were its total to fall by the given factor.
_LEAST_SHARE = 2e-2
_FALL = 10.0
# Sites that alone get less than this share of a group are left out of it.
_VANISHING = 1e-7
# Up to these odds, single precision will do: for totals that are subtracted from, and for those that are summed anew.
_MODERATE = 1e3
_LARGE = 1e15
_LEAST_TOTAL = 1e-30


class Patch(NamedTuple):
    band_saving: Floats  # (N × BANDS,) as in the plan around the patch
    mean_saving: Floats  # (N,) over its bands, with losses as 0
    odds: Reals  # v (N, M)
    earning: Reals  # s⁺ v (N, M)
    far_parcels: Floats  # (N,) from other groups
    far_saving: Floats  # (N,) on those
    far_loss: Floats  # (N,) of the other sites in those groups
    parcels: Reals  # (M,)
    base_total: Reals  # (M,) the base, and the open sites outside the patch
    base_earning: Reals  # (M,) Σ π v of those sites
    curve: Reals  # (M,)
    dissimilarity: float
    sums_anew: bool  # whether subtracting a site's odds from a total could lose all precision
    total: Reals  # V (M,)
    trial_total: Reals
    weight: Reals  # m / W (M,) under the trial
    outside: Floats  # (2,) what the sites outside earn: at present, and under the trial

    def take_plan(self, economics: Economics, levels: Offsets, demand: Demand) -> float:
        _sum_totals(self, levels, self.total)
        self.outside[0] = _attract(self, economics, levels, self.total, demand)
        return self.outside[0]

    def try_move(
        self, economics: Economics, levels: Offsets, move: Move, demand: Demand, least_parcels: float
    ) -> float:
        if self.sums_anew:
            _sum_totals(self, levels, self.trial_total)
        else:
            for group in range(len(self.total)):
                self.trial_total[group] = self.total[group]
            for i in range(move.size[0]):
                if (move.old[i] >= 0) != (move.new[i] >= 0):
                    _add(self.trial_total, self.odds, move.sites[i], move.new[i] >= 0)
        self.outside[1] = _attract(self, economics, levels, self.trial_total, demand)
        return self.outside[1] - self.outside[0]

    def end_move(self, levels: Offsets, move: Move, is_kept: bool) -> None:
        if is_kept:
            _sum_totals(self, levels, self.total)
            self.outside[0] = self.outside[1]


def odds_that_matter(shares: LogitShares) -> Floats:
    """(G,): a movable site with larger odds brings the group into its patch."""
    odds = shares.odds
    share = _LEAST_SHARE * lightness(odds.parcels, odds.parcels.mean())
    return least_odds(odds, np.maximum(odds.base, shares.total / _FALL), share)


def patch_around(
    shares: LogitShares, economics: Economics, least: Floats, movable: Offsets
) -> tuple[Patch, Economics, Offsets]:
    """The patch, its sites' costs with `BANDS` pairs each, and its sites. `least` is from `odds_that_matter`."""
    odds = shares.odds
    exposure = np.zeros(len(shares.stays_open))
    place = np.zeros(len(odds.parcels), np.int32)
    groups, widest = _near_groups(shares, least, movable, place, exposure)
    exposure[movable] = 0.0
    fixed = np.flatnonzero(exposure > 0)
    sites = np.append(movable, fixed[np.argsort(-exposure[fixed], kind="stable")[:_MOST_FIXED]])
    count = len(sites)
    width = -(-len(groups) // _STRIDE) * _STRIDE
    least_kept = _VANISHING ** (1 / odds.dissimilarity)
    kind = np.float32 if max(widest, 1 / least_kept) < _LARGE else np.float64
    patch = Patch(
        band_saving=np.zeros(count * BANDS),
        mean_saving=np.zeros(count),
        odds=np.zeros((count, width), kind),
        earning=np.zeros((count, width), kind),
        far_parcels=np.zeros(count),
        far_saving=np.zeros(count),
        far_loss=np.zeros(count),
        parcels=np.zeros(width, kind),
        base_total=np.ones(width, kind),
        base_earning=np.zeros(width, kind),
        curve=np.zeros(width, kind),
        dissimilarity=odds.dissimilarity,
        sums_anew=widest > _MODERATE or odds.dissimilarity < 1,
        total=np.zeros(width, kind),
        trial_total=np.zeros(width, kind),
        weight=np.zeros(width, kind),
        outside=np.zeros(2),
    )
    outside = shares.stays_open > 0
    outside[sites] = False
    most_pairs = int((economics.pair_start[sites + 1] - economics.pair_start[sites]).max())
    _fill(economics, shares, outside, sites, groups, place, np.zeros(most_pairs), patch)
    if kind is np.float32:
        np.maximum(patch.base_total, _LEAST_TOTAL, out=patch.base_total)
    return patch, economics.of_sites(sites, BANDS), sites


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
def _near_groups(
    shares: LogitShares, least: Floats, movable: Offsets, place: Indices, exposure: Floats
) -> tuple[Offsets, float]:
    """The groups near the movable sites, and their largest odds. Weigh how much each site shares them.

    `place` (G,) gets each one's place among them, from 1.
    """
    odds = shares.odds
    columns = shares.columns
    total = shares.total
    most = 0
    for site in movable:
        most += columns.start[site + 1] - columns.start[site]
    groups = np.empty(most, np.int64)
    pull = np.zeros(most)
    count = 0
    widest = 0.0
    for site in movable:
        first = uint64(columns.start[site])
        stop = uint64(columns.start[site + 1])
        top = 0.0
        for entry in range(first, stop):
            top = max(top, min(1.0, columns.odds[entry] / odds.unit[uint32(columns.group[entry])]))
        for entry in range(first, stop):
            group = uint32(columns.group[entry])
            if columns.odds[entry] > top * least[group]:
                if place[group] == 0:
                    groups[count] = group
                    count += 1
                    place[group] = count
                pull[place[group] - 1] += columns.odds[entry]
    for index in range(count):
        near = groups[index]
        best = odds.odds[odds.start[near]] / odds.unit[near]
        widest = max(widest, best, 1 / odds.unit[near])
        drawn = pull[index] / (total[near] + pull[index])
        weight = odds.parcels[near] * drawn / group_denominator(odds, near, total[near])
        for other in range(odds.start[near], shares.open_stop[near]):
            if shares.open_odds[other] < least[near] * min(1.0, best):
                break
            exposure[uint32(shares.open_site[other])] += weight * shares.open_odds[other]
    return groups[:count], widest


@kernel
def _fill(
    economics: Economics,
    shares: LogitShares,
    outside: Flags,
    sites: Offsets,
    groups: Offsets,
    place: Indices,
    demand: Floats,
    patch: Patch,
) -> None:
    """`demand` is scratch, for one site's pairs."""
    odds = shares.odds
    columns = shares.columns
    least_kept = _VANISHING ** (1 / odds.dissimilarity)
    for index in range(len(groups)):
        group = groups[index]
        total = odds.base[group]
        earning = 0.0
        for entry in range(uint64(odds.start[group]), uint64(shares.open_stop[group])):
            value = shares.open_odds[entry] * outside[uint32(shares.open_site[entry])]
            total += value
            earning += value * shares.reduced_saving[uint32(shares.open_pair[entry])]
        patch.parcels[index] = odds.parcels[group]
        patch.base_total[index] = total
        patch.base_earning[index] = earning
        patch.curve[index] = odds.curve[group]
    for local in range(len(sites)):
        site = sites[local]
        first_pair = economics.pair_start[site]
        attracted = 0.0
        demand[:] = 0.0
        for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
            group = uint32(columns.group[entry])
            pair = uint32(columns.pair[entry])
            value = columns.odds[entry]
            total = max(shares.total[group] + value * (1 - shares.stays_open[site]), value)
            with_site = group_denominator(odds, group, total)
            parcels = odds.parcels[group] * (value / with_site)
            saving = max(0.0, economics.saving[pair])
            demand[uint64(int64(pair) - first_pair)] += parcels
            attracted = attracted + parcels
            if place[group] == 0:
                patch.far_parcels[local] += parcels
                patch.far_saving[local] += parcels * saving
                slope = 1 + (1 - odds.dissimilarity) * (with_site - total) / total
                patch.far_loss[local] += parcels * slope * shares.earning[group] / with_site
            elif value > least_kept * odds.unit[group] * min(1.0, odds.odds[odds.start[group]]):
                patch.odds[local, place[group] - 1] = value
                patch.earning[local, place[group] - 1] = value * saving
        # Each band gets the mean saving of its parcels: of those that save, if any do.
        pair = first_pair
        taken = 0.0
        for band in range(BANDS if attracted > 0 else 0):
            gain = 0.0
            loss = 0.0
            room = 1.0
            while room > 0 and pair < economics.pair_start[site + 1]:
                left = demand[pair - first_pair] * BANDS / attracted - taken
                saving = economics.saving[pair]
                part = min(room, left)
                gain = gain + part * max(saving, 0.0)
                loss = loss + part * min(saving, 0.0)
                pair = pair + (part == left)
                taken = (taken + part) * (part != left)
                room = room - part
            patch.band_saving[local * BANDS + band] = gain if gain > 0 else loss
            patch.mean_saving[local] += gain / BANDS


@vector_subkernel
def _add(total: Reals, odds: Reals, site: int, opens: bool) -> None:
    for group in range(len(total)):
        total[group] += odds[site, group] if opens else -odds[site, group]


@subkernel
def _sum_totals(patch: Patch, levels: Offsets, total: Reals) -> None:
    for group in range(len(total)):
        total[group] = patch.base_total[group]
    for site in range(len(levels)):
        if levels[site] >= 0:
            _add(total, patch.odds, site, levels[site] >= 0)


@subkernel
def _weigh(patch: Patch, total: Reals) -> None:
    if patch.dissimilarity == 1:
        for group in range(len(total)):
            patch.weight[group] = patch.parcels[group] / total[group]
    else:
        exponent = 1 - patch.dissimilarity
        for group in range(len(total)):
            bend = patch.curve[group] * power(total[group], exponent)
            patch.weight[group] = patch.parcels[group] / (total[group] + bend)


@vector_subkernel
def _attract(patch: Patch, economics: Economics, levels: Offsets, total: Reals, demand: Demand) -> float:
    """Give each open site its demand, and scale its bands' savings to their true mean. Return what outside sites earn.

    demand_d = Σ_i m_i v_id / W_i,   mean saving_d = Σ_i m_i s_id v_id / W_i / demand_d
    """
    zero = total.dtype.type(0)
    weight = patch.weight
    outside = 0.0
    _weigh(patch, total)
    for group in range(len(total)):
        outside += weight[group] * patch.base_earning[group]
    for site in range(len(levels)):
        if levels[site] >= 0:
            touch(demand, site)
            outside -= patch.far_loss[site]
            parcels = zero
            saving = zero
            for group in range(len(total)):
                parcels += patch.odds[site, group] * weight[group]
                saving += patch.earning[site, group] * weight[group]
            attracted = parcels + patch.far_parcels[site]
            scale = (saving + patch.far_saving[site]) / max(attracted * patch.mean_saving[site], 1e-200)
            for pair in range(site * BANDS, (site + 1) * BANDS):
                given = patch.band_saving[pair]
                demand.trial[pair] = attracted / BANDS
                economics.saving[pair] = given * scale if given > 0 else given
    return outside
