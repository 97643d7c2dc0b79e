"""The order in which to open a plan's new sites: each next one adds the most to those before it.

The changes to today's sites come first, and each site opens at its level in the plan. Fewer sites attract more
each, so every stage meets the sites' minima and the plan's limits. A rule that asks for sites is met only later.
"""

from bisect import insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets, int64
from ..plan.filling import fill
from ..plan.odds import Columns, LogitProblem, Odds
from ..plan.plan import Plan
from ..plan.problem import Economics, Problem
from ..plan.shares import (
    Shares,
    Touched,
    Trial,
    attract,
    relist,
    settle_totals,
    shares_of,
    shift_demand,
    shift_totals,
    touch,
    trial_of,
    untouch,
)
from ..runtime.clock import Clock
from ..runtime.kernels import kernel, subkernel

# Trials visit about this many entries of lists in all. Work is counted and not timed, so that the order is repeatable.
_MOST_WORK = 4e7
_FEWEST_RETRIED = 4
# A large plan passes over smaller changes in a site's share of a subzone: in a trial, and when a site opens.
_LEAST_SHARES = 1e-5, 1e-9
# However late it is, an order may take this long, or this share of the time limit. That does for hundreds of sites.
_GRACE_SECONDS = 0.3
_GRACE_SHARE = 0.03

Gains = Callable[[Offsets, bool], Floats]
_Promise = tuple[float, int, int]  # a site's gain, negated; the site; the step at which it was tried


@dataclass(frozen=True, eq=False)
class Rollout:
    sites: Offsets  # (N,) the new sites, in order
    savings: Floats  # (N + 1,) of the network before the first, and after each

    def share_of_gain(self, count: int) -> float:
        return float((self.savings[count] - self.savings[0]) / (self.savings[-1] - self.savings[0]))


def new_sites(problem: Problem, plan: Plan) -> Flags:
    return plan.is_open & (problem.study.sites.levels_today < 0)


def sampled_rollout(problem: Problem, plan: Plan, clock: Clock) -> Rollout | None:
    """None if the clock runs out first."""
    economics = problem.economics
    lists = problem.lists
    count = problem.site_count
    entry = np.flatnonzero(plan.is_open[economics.pair_site][lists.pair])
    owner = lists.start.searchsorted(entry, "right") - 1
    site = economics.pair_site[lists.pair[entry]]
    # Short integers sort by radix.
    order = np.argsort(site.astype(np.min_scalar_type(count)), kind="stable")
    start = np.append(0, np.cumsum(np.bincount(site, minlength=count)))
    owner = owner[order]
    entry = entry[order]
    at_home = lists.start[1:].copy(), np.full(len(lists.parcels), -1, np.int32)
    listings = Listings(start, owner, entry, lists.pair[entry], lists.parcels[owner], *at_home)
    demand = np.zeros(len(economics.saving))
    stage = Stage(plan.levels, np.zeros(count), demand, demand.copy(), Touched.none(count))
    retried = _affordable(problem, plan, np.diff(start))
    return _greedy(
        problem, plan, lambda sites, opens: gains_on_lists(economics, listings, stage, sites, opens), retried, clock
    )


def exact_rollout(logit: LogitProblem, plan: Plan, clock: Clock) -> Rollout | None:
    if logit.is_too_late(clock):
        return None
    problem = logit.problem
    odds = logit.odds
    columns = logit.columns
    economics = logit.problem.economics
    shares = shares_of(odds, np.zeros(problem.site_count, bool), len(economics.saving))
    trial = trial_of(shares, problem.site_count)
    stage = Stage(plan.levels, np.zeros(problem.site_count), shares.demand, trial.demand, trial.touched)
    # A trial visits the open sites of each of its rows, many times faster than it would visit a list.
    open_in_a_row = np.diff(columns.start)[plan.is_open].sum() / max(1, len(odds.parcels))
    retried = _affordable(problem, plan, np.diff(columns.start) * (4 + open_in_a_row) / 32)
    least = _LEAST_SHARES if retried < new_sites(problem, plan).sum() else (0.0, 0.0)

    def gains(sites: Offsets, opens: bool) -> Floats:
        return gains_under_logit(economics, odds, columns, shares, trial, stage, sites, opens, least[opens])

    return _greedy(problem, plan, gains, retried, clock)


def _affordable(problem: Problem, plan: Plan, entries: Floats | Offsets) -> int:
    """How many sites may be tried at each step, where a trial of a site visits its `entries` (D,)."""
    work = float((entries + min(problem.site_count, 2000) / 4)[new_sites(problem, plan)].sum())
    return max(_FEWEST_RETRIED, int(_MOST_WORK / max(work, 1.0)))


def _greedy(problem: Problem, plan: Plan, gains: Gains, retried: int, clock: Clock) -> Rollout | None:
    """Each step tries the `retried` sites that promised most when last tried, and more until a tried one is best.

    Where that is not all of them, it is the lazy greedy method. Capacities let a gain rise a little as other sites
    open, so it may then miss the very best. The savings are those of the order found, in any case.
    """
    is_new = new_sites(problem, plan)
    savings = [problem.empty_savings + float(gains(np.flatnonzero(plan.is_open & ~is_new), True).sum())]
    order = list[int]()
    grace = Clock(max(_GRACE_SECONDS, _GRACE_SHARE * clock.time_limit))

    def tried(sites: list[int]) -> Iterator[_Promise]:
        return zip((-gains(np.array(sites, np.int64), False)).tolist(), sites, repeat(len(order)))

    waiting = sorted(tried(np.flatnonzero(is_new).tolist()))
    while waiting:
        if clock.expired and grace.expired:
            return None
        while waiting[0][2] < len(order):
            stale = list(islice((place for place, (_, _, step) in enumerate(waiting) if step < len(order)), retried))
            for promise in tried([waiting.pop(place)[1] for place in reversed(stale)]):
                insort(waiting, promise)
        order.append(waiting.pop(0)[1])
        savings.append(savings[-1] + gains(np.array(order[-1:], np.int64), True)[0])
    # The last stage is the plan itself, whose saving is known without the rounding of these sums.
    return Rollout(np.array(order, np.int64), np.array([*savings[:-1], plan.savings]))


class Stage(NamedTuple):
    """The network so far. The trial's demand equals its own, but for the touched sites."""

    level: Offsets  # (D,) that each site gets when it opens
    value: Floats  # (D,) net savings; 0 until a site opens
    demand: Floats  # (P,)
    trial_demand: Floats  # (P,)
    touched: Touched


class Listings(NamedTuple):
    """Site d stands in the lists `owner[start[d]:start[d + 1]]`. Each list has made its choice among the open sites."""

    start: Offsets  # (D + 1,)
    owner: Offsets
    entry: Offsets  # its place in `Lists.pair`, where an earlier one is preferred
    pair: Indices
    parcels: Floats
    chosen_entry: Offsets  # (Q,) past the list's end for home
    chosen_pair: Indices  # (Q,) -1 for home


@subkernel
def _settle(economics: Economics, stage: Stage, opens: bool) -> float:
    """What the trial adds to the saving. It then becomes the stage, or is undone."""
    gain = 0.0
    source, target = (stage.trial_demand, stage.demand) if opens else (stage.demand, stage.trial_demand)
    for site in stage.touched.sites[: untouch(stage.touched)]:
        value = fill(economics, stage.trial_demand, site, stage.level[site])[0]
        gain += value - stage.value[site]
        if opens:
            stage.value[site] = value
        for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
            target[pair] = source[pair]
    return gain


@kernel
def gains_on_lists(economics: Economics, listings: Listings, stage: Stage, sites: Offsets, opens: bool) -> Floats:
    """The gain of each of `sites` alone. With `opens`, they open one after another instead."""
    gains = np.empty(len(sites))
    for index in range(len(sites)):
        site = sites[index]
        touch(stage.touched, site)
        for i in range(listings.start[site], listings.start[site + 1]):
            q = listings.owner[i]
            if listings.entry[i] < listings.chosen_entry[q]:
                stage.trial_demand[listings.pair[i]] += listings.parcels[i]
                left = listings.chosen_pair[q]
                if left >= 0:
                    stage.trial_demand[left] -= listings.parcels[i]
                    touch(stage.touched, int64(economics.pair_site[left]))
                if opens:
                    listings.chosen_entry[q] = listings.entry[i]
                    listings.chosen_pair[q] = listings.pair[i]
        gains[index] = _settle(economics, stage, opens)
    return gains


@kernel
def gains_under_logit(
    economics: Economics,
    odds: Odds,
    columns: Columns,
    shares: Shares,
    trial: Trial,
    stage: Stage,
    sites: Offsets,
    opens: bool,
    least_share: float,
) -> Floats:
    """As `gains_on_lists`. `stage` holds the demand of `shares` and `trial`, and the trial's touched sites."""
    gains = np.empty(len(sites))
    for index in range(len(sites)):
        site = sites[index]
        listed = shift_totals(odds, columns, shares, trial, site, True, int64(0))
        shift_demand(odds, shares, trial, listed, least_share)
        attract(odds, columns, trial, site)
        gains[index] = _settle(economics, stage, opens)
        settle_totals(shares, trial, listed, opens)
        if opens:
            relist(odds, columns, shares, site, opens)
    return gains
