"""The choices of customers in closed form. Shapes are those of `plan.odds`.

A move changes W_i in the groups near its sites, and so each open site e's demand by m_i v_ie (1/W'_i − 1/W_i).
Changes that are too small to follow are valued to first order, by the reduced savings π.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Indices, Offsets, int64, uint32, uint64
from ...runtime.kernels import kernel, subkernel
from ..odds import Columns, Odds, group_denominator
from ..problem import Economics
from .moves import Demand, Move, touch

# Where a group's total falls by this factor, the subtraction has lost too much precision.
_CANCELLING = 1e4


class LogitShares(NamedTuple):
    """The trial's sums equal the plan's, but for the listed groups."""

    odds: Odds
    columns: Columns
    open_site: Indices  # (E,) group i has its open sites from `odds.start[i]` to `open_stop[i] - 1`
    open_pair: Indices  # (E,)
    open_odds: Floats  # (E,) largest first
    open_stop: Offsets  # (G,)
    reduced_saving: Floats  # π (P,)
    total: Floats  # V (G,)
    earning: Floats  # Σ π v (G,) over the open sites
    trial_total: Floats
    staying_earning: Floats  # over the sites that stay open
    stays_open: Floats  # (D,) 1 for the sites that are open before and after the move
    is_listed: Flags  # (G,)
    listed: Indices  # (G + 1,) the first `listed_count[0]` of them
    listed_count: Offsets  # (1,)

    @classmethod
    def of(cls, odds: Odds, columns: Columns, pair_count: int) -> "LogitShares":
        groups = len(odds.parcels)
        return cls(
            odds=odds,
            columns=columns,
            open_site=np.empty_like(odds.site),
            open_pair=np.empty_like(odds.pair),
            open_odds=np.empty_like(odds.odds),
            open_stop=odds.start[:-1].copy(),
            reduced_saving=np.zeros(pair_count),
            total=np.zeros(groups),
            earning=np.zeros(groups),
            trial_total=np.zeros(groups),
            staying_earning=np.zeros(groups),
            stays_open=np.zeros(len(columns.start) - 1),
            is_listed=np.zeros(groups, bool),
            listed=np.zeros(groups + 1, np.int32),
            listed_count=np.zeros(1, np.int64),
        )

    def copied(self) -> "LogitShares":
        scratch = "trial_total", "staying_earning", "stays_open", "is_listed", "listed", "listed_count"
        return self._replace(**{name: getattr(self, name).copy() for name in scratch})

    def take_prices(self, economics: Economics, prices: Floats) -> None:
        np.maximum(economics.saving - prices[economics.pair_site], 0.0, out=self.reduced_saving)
        _sum_earnings(self)

    def take_plan(self, economics: Economics, levels: Offsets, demand: Demand) -> float:
        odds = self.odds
        for pair in range(len(demand.trial)):
            demand.trial[pair] = 0.0
        for site in range(len(levels)):
            self.stays_open[site] = levels[site] >= 0
        for group in range(len(odds.parcels)):
            first = uint64(odds.start[group])
            stop = first
            for entry in range(first, uint64(odds.start[group + 1])):
                self.open_site[stop] = odds.site[entry]
                self.open_pair[stop] = odds.pair[entry]
                self.open_odds[stop] = odds.odds[entry]
                stop += uint64(levels[uint32(odds.site[entry])] >= 0)
            self.open_stop[group] = stop
            total = odds.base[group]
            for entry in range(first, stop):
                total += self.open_odds[entry]
            self.total[group] = total
            self.trial_total[group] = total
            weight = odds.parcels[group] / group_denominator(odds, group, total)
            for entry in range(first, stop):
                demand.trial[uint32(self.open_pair[entry])] += weight * self.open_odds[entry]
        return 0.0

    def try_move(
        self, economics: Economics, levels: Offsets, move: Move, demand: Demand, least_parcels: float
    ) -> float:
        # Closing comes first, so that a total which cancels is summed anew before any site adds to it.
        for sign in (-1.0, 1.0):
            for i in range(move.size[0]):
                if int(move.new[i] >= 0) - int(move.old[i] >= 0) == sign:
                    _shift_totals(self, move.sites[i], sign)
        passed_over = _shift_demand(self, demand, least_parcels)
        for i in range(move.size[0]):
            site = move.sites[i]
            if move.new[i] < 0:
                for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
                    demand.trial[pair] = 0.0
            elif move.old[i] < 0:
                _attract(self, site, demand)
        return passed_over

    def end_move(self, levels: Offsets, move: Move, is_kept: bool) -> None:
        for i in range(move.size[0]):
            self.stays_open[move.sites[i]] = levels[move.sites[i]] >= 0
            if is_kept and move.old[i] < 0 <= move.new[i]:
                _insert(self, move.sites[i])
            elif is_kept and move.new[i] < 0 <= move.old[i]:
                _remove(self, move.sites[i])
        for index in range(self.listed_count[0]):
            group = int64(self.listed[index])
            self.is_listed[group] = False
            if not is_kept:
                self.trial_total[group] = self.total[group]
                self.staying_earning[group] = self.earning[group]
            elif self.trial_total[group] < 0.99 * self.total[group]:
                # Rounding would add up over many closings.
                _sum_anew(self, group)
            if is_kept:
                self.total[group] = self.trial_total[group]
                self.earning[group] = self.staying_earning[group]
        self.listed_count[0] = 0


@kernel
def _sum_earnings(shares: LogitShares) -> None:
    for group in range(len(shares.total)):
        _sum_anew(shares, group)
        shares.total[group] = shares.trial_total[group]
        shares.earning[group] = shares.staying_earning[group]


@subkernel
def _sum_anew(shares: LogitShares, group: int) -> None:
    odds = shares.odds
    total = odds.base[group]
    earning = 0.0
    for entry in range(uint64(odds.start[group]), uint64(shares.open_stop[group])):
        value = shares.open_odds[entry] * shares.stays_open[uint32(shares.open_site[entry])]
        total += value
        earning += value * shares.reduced_saving[uint32(shares.open_pair[entry])]
    shares.trial_total[group] = total
    shares.staying_earning[group] = earning


@subkernel
def _shift_totals(shares: LogitShares, site: int, sign: float) -> None:
    columns = shares.columns
    shares.stays_open[site] = 0.0
    count = shares.listed_count[0]
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        group = uint32(columns.group[entry])
        change = sign * columns.odds[entry]
        shares.trial_total[group] += change
        shares.staying_earning[group] += min(change, 0.0) * shares.reduced_saving[uint32(columns.pair[entry])]
        if shares.total[group] > _CANCELLING * shares.trial_total[group] and sign < 0:
            _sum_anew(shares, int64(group))
        shares.listed[uint64(count)] = group
        count += not shares.is_listed[group]
        shares.is_listed[group] = True
    shares.listed_count[0] = count


@subkernel
def _shift_demand(shares: LogitShares, demand: Demand, least_parcels: float) -> float:
    """Change the demand of the sites that stay open. Return what the changes of up to `least_parcels` earn."""
    odds = shares.odds
    passed_over = 0.0
    for index in range(shares.listed_count[0]):
        group = int64(shares.listed[index])
        before = group_denominator(odds, group, shares.total[group])
        after = group_denominator(odds, group, shares.trial_total[group])
        weight = odds.parcels[group] * (1 / after - 1 / before)
        least = least_parcels / abs(weight)
        rest = shares.staying_earning[group]
        if least > shares.total[group]:
            passed_over += weight * rest
            continue
        for entry in range(uint64(odds.start[group]), uint64(shares.open_stop[group])):
            if not shares.open_odds[entry] > least:
                passed_over += weight * rest
                break
            site = uint32(shares.open_site[entry])
            pair = uint32(shares.open_pair[entry])
            value = shares.open_odds[entry] * shares.stays_open[site]
            demand.trial[pair] += weight * value
            rest -= value * shares.reduced_saving[pair]
            if not demand.is_touched[site]:
                touch(demand, int64(site))
    return passed_over


@subkernel
def _insert(shares: LogitShares, site: int) -> None:
    """Put a site among the open ones of its groups."""
    columns = shares.columns
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        group = uint32(columns.group[entry])
        value = columns.odds[entry]
        shares.staying_earning[group] += value * shares.reduced_saving[uint32(columns.pair[entry])]
        place = shares.open_stop[group]
        while place > shares.odds.start[group] and shares.open_odds[uint64(place - 1)] < value:
            _copy(shares, place - 1, place)
            place -= 1
        shares.open_site[place] = site
        shares.open_pair[place] = columns.pair[entry]
        shares.open_odds[place] = value
        shares.open_stop[group] += 1


@subkernel
def _remove(shares: LogitShares, site: int) -> None:
    columns = shares.columns
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        group = uint32(columns.group[entry])
        last = shares.open_stop[group] - 1
        place = last
        while shares.open_site[uint64(place)] != site:
            place -= 1
        for later in range(place, last):
            _copy(shares, later + 1, later)
        shares.open_stop[group] = last


@subkernel
def _copy(shares: LogitShares, source: int, target: int) -> None:
    shares.open_site[uint64(target)] = shares.open_site[uint64(source)]
    shares.open_pair[uint64(target)] = shares.open_pair[uint64(source)]
    shares.open_odds[uint64(target)] = shares.open_odds[uint64(source)]


@subkernel
def _attract(shares: LogitShares, site: int, demand: Demand) -> None:
    """Give a site that opens its demand."""
    columns = shares.columns
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        group = int64(columns.group[entry])
        share = columns.odds[entry] / group_denominator(shares.odds, group, shares.trial_total[group])
        demand.trial[uint32(columns.pair[entry])] += shares.odds.parcels[group] * share
