"""Kernels that follow logit demand as sites open and close. Shapes are those of `odds`.

Flipping site d changes W_i in the rows near it, and so each open site e's demand by m_i v_ie (1/W'_i − 1/W_i).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets, int64, uint32, uint64
from ..runtime.kernels import kernel, subkernel
from .odds import Columns, Odds, row_denominator

# Where a row's total falls by this factor, the subtraction has lost too much precision.
_CANCELLING = 1e4


class Shares(NamedTuple):
    """A plan as its customers see it. Row i's open sites are the entries `odds.start[i]` to `stop[i] - 1`."""

    total: Floats  # V (R,)
    stop: Offsets  # (R,)
    site: Indices  # (E,)
    pair: Indices  # (E,)
    odds: Floats  # (E,) largest first
    demand: Floats  # (P,)
    earning: Floats  # (E,) Σ π v from this entry to the row's end, if `with_earnings` has filled it; or empty


class Touched(NamedTuple):
    """Some sites, as marks and as a list."""

    is_in: Flags  # (D,)
    sites: Offsets  # (D + 1,)
    size: Offsets  # (1,)

    @classmethod
    def none(cls, site_count: int) -> "Touched":
        return cls(np.zeros(site_count, bool), np.empty(site_count + 1, np.int64), np.zeros(1, np.int64))


@subkernel
def touch(touched: Touched, site: int) -> None:
    touched.sites[uint64(touched.size[0])] = site
    touched.size[0] += not touched.is_in[uint64(site)]
    touched.is_in[uint64(site)] = True


@subkernel
def untouch(touched: Touched) -> int:
    """Clear the marks, and return how many sites had one. They stay in the list until the next is touched."""
    count = touched.size[0]
    touched.size[0] = 0
    for index in range(count):
        touched.is_in[touched.sites[index]] = False
    return count


class Trial(NamedTuple):
    """A move under consideration. Its totals and demand equal the plan's, but for listed rows and touched sites."""

    total: Floats  # (R,)
    demand: Floats  # (P,)
    rows: Indices  # (R + 1,)
    is_listed: Flags  # (R,)
    touched: Touched


def shares_of(odds: Odds, is_open: Flags, pair_count: int) -> Shares:
    rows = len(odds.parcels)
    size = len(odds.site)
    entries = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
    shares = Shares(np.empty(rows), np.empty(rows, np.int64), *entries, np.empty(pair_count), np.empty(0))
    _load(odds, is_open, shares)
    return shares


def with_earnings(odds: Odds, shares: Shares, reduced_saving: Floats) -> Shares:
    """They hold until a site opens or closes."""
    shares = shares._replace(earning=np.empty(len(shares.odds)))
    _sum_earnings(odds, shares, reduced_saving)
    return shares


@kernel
def _sum_earnings(odds: Odds, shares: Shares, reduced_saving: Floats) -> None:
    for row in range(len(odds.parcels)):
        earning = 0.0
        for entry in range(shares.stop[row] - 1, odds.start[row] - 1, -1):
            earning += reduced_saving[shares.pair[entry]] * shares.odds[entry]
            shares.earning[entry] = earning


def trial_of(shares: Shares, site_count: int) -> Trial:
    rows = len(shares.total)
    marks = np.empty(rows + 1, np.int32), np.zeros(rows, bool), Touched.none(site_count)
    return Trial(shares.total.copy(), shares.demand.copy(), *marks)


@kernel
def _load(odds: Odds, is_open: Flags, shares: Shares) -> None:
    shares.demand[:] = 0.0
    for row in range(len(odds.parcels)):
        first = stop = uint64(odds.start[row])
        for entry in range(first, uint64(odds.start[row + 1])):
            shares.site[stop] = odds.site[entry]
            shares.pair[stop] = odds.pair[entry]
            shares.odds[stop] = odds.odds[entry]
            stop += uint64(is_open[uint32(odds.site[entry])])
        total = odds.base[row]
        for entry in range(first, stop):
            total += shares.odds[entry]
        shares.total[row] = total
        shares.stop[row] = stop
        weight = odds.parcels[row] / row_denominator(odds, row, total)
        for entry in range(first, stop):
            shares.demand[uint32(shares.pair[entry])] += weight * shares.odds[entry]


@subkernel
def shift_totals(
    odds: Odds, columns: Columns, shares: Shares, trial: Trial, site: int, opens: bool, listed: int
) -> int:
    """Flip a site in the trial's totals, and return the number of rows listed. Close sites before opening any."""
    touch(trial.touched, site)
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        row = uint32(columns.row[entry])
        total = trial.total[row] + (columns.odds[entry] if opens else -columns.odds[entry])
        if not opens and trial.total[row] > _CANCELLING * total:
            total = odds.base[row]
            for other in range(odds.start[row], shares.stop[row]):
                total += shares.odds[other] * (not trial.touched.is_in[shares.site[other]])
        trial.total[row] = total
        trial.rows[uint64(listed)] = row
        listed += not trial.is_listed[row]
        trial.is_listed[row] = True
    return listed


@subkernel
def attract(odds: Odds, columns: Columns, trial: Trial, site: int) -> None:
    """Give a site that opens its demand under the trial's totals."""
    for entry in range(uint64(columns.start[site]), uint64(columns.start[site + 1])):
        row = uint32(columns.row[entry])
        share = columns.odds[entry] / row_denominator(odds, row, trial.total[row])
        trial.demand[uint32(columns.pair[entry])] += odds.parcels[row] * share


@subkernel
def shift_demand(odds: Odds, shares: Shares, trial: Trial, listed: int, least_share: float) -> float:
    """Change the demand of the open sites, where a site's share of a row changes by more than `least_share`.

    Return what the smaller changes earn, to first order, if the shares have their earnings.
    """
    passed_over = 0.0
    for index in range(listed):
        row = uint32(trial.rows[index])
        change = 1 / row_denominator(odds, row, trial.total[row]) - 1 / row_denominator(odds, row, shares.total[row])
        least = least_share / abs(change)
        weight = odds.parcels[row] * change
        for entry in range(uint64(odds.start[row]), uint64(shares.stop[row])):
            if shares.odds[entry] <= least:
                passed_over += weight * shares.earning[entry] if len(shares.earning) else 0.0
                break
            trial.demand[uint32(shares.pair[entry])] += weight * shares.odds[entry]
            if not trial.touched.is_in[uint32(shares.site[entry])]:
                touch(trial.touched, int64(shares.site[entry]))
    return passed_over


@subkernel
def settle_totals(shares: Shares, trial: Trial, listed: int, accepted: bool) -> None:
    """End a trial: copy its totals to the plan's, or the plan's back."""
    for index in range(listed):
        row = uint32(trial.rows[index])
        shares.total[row] = trial.total[row] = trial.total[row] if accepted else shares.total[row]
        trial.is_listed[row] = False


@subkernel
def relist(odds: Odds, columns: Columns, shares: Shares, site: int, opens: bool) -> None:
    """Put a site among the open ones of its rows, or take it out."""
    for entry in range(columns.start[site], columns.start[site + 1]):
        row = columns.row[entry]
        value = columns.odds[entry]
        first = odds.start[row]
        place = shares.stop[row]
        if opens:
            while place > first and shares.odds[uint64(place - 1)] < value:
                _copy(shares, place - 1, place)
                place -= 1
            shares.site[place] = site
            shares.pair[place] = columns.pair[entry]
            shares.odds[place] = value
            shares.stop[row] += 1
        else:
            place -= 1
            while shares.site[uint64(place)] != site:
                place -= 1
            for later in range(place + 1, shares.stop[row]):
                _copy(shares, later, later - 1)
            shares.stop[row] -= 1


@subkernel
def _copy(shares: Shares, source: int, target: int) -> None:
    i = uint64(source)
    j = uint64(target)
    shares.site[j] = shares.site[i]
    shares.pair[j] = shares.pair[i]
    shares.odds[j] = shares.odds[i]
