"""The kernels of a plan state, for any kind of demand. Shapes are those of `plan.problem`, with M moves."""

import math
from typing import NamedTuple

from ...arrays import Flags, Floats, Offsets, int64
from ...runtime.kernels import kernel, subkernel
from ..filling import fill
from ..problem import Economics
from ..rules import Constraints
from .moves import Choices, Demand, Move, begin_move, settle_demand
from .rule_usage import RuleUsage, change_usage, has_room

# In place of a level: the site opens at the best one for which the rules have room.
BEST = -2


class Sites(NamedTuple):
    """A plan's side of the state."""

    economics: Economics
    constraints: Constraints
    usage: RuleUsage
    knapsack_use: Floats  # (B, D, L) of each constraint that depends on levels
    holds_levels: bool  # or else each open site takes its best level as its demand changes
    shortfall_cost: float  # of missing a minimum
    levels: Offsets  # (D,)
    values: Floats  # (D, L) the net savings of the open sites
    trial_values: Floats  # (D, L) of the touched sites
    other_savings: Floats  # (1,) that are in no site's value


class Moves(NamedTuple):
    """Move m gives the sites `start[m]` to `start[m + 1] - 1` these levels."""

    start: Offsets
    sites: Offsets
    levels: Offsets


class Precision(NamedTuple):
    """The changes in a customer group's parcels that may be passed over."""

    when_trying: float = 0.0
    when_keeping: float = 0.0


class Effects(NamedTuple):
    """What each move does. "The others" are the open sites that it doesn't change."""

    gain: Floats  # (M,) in the saving; -inf if the move breaks a minimum or a rule
    is_kept: Flags
    best_gain: Floats  # of the others at their best levels
    held_gain: Floats  # of the others at their present levels
    spending: Floats  # (M, B) how much more of each knapsack their best levels use
    short: Offsets  # how many of them fall below their minimum
    first_short: Offsets
    attracted: Floats  # by the move's first site, when it is open
    own: Floats  # (M, L) that site's net savings, if it opens
    place: Offsets  # (D,) of each site in `values`
    values: Floats  # (M, open sites, L) the net savings of the others; empty unless they are wanted

    def of(self, moves: Offsets | slice) -> "Effects":
        """Those of some moves. A slice gives a view."""
        parts = (part[moves] if len(part) and part is not self.place else part for part in self)
        return Effects._make(parts)


@kernel
def load_plan(economics: Economics, choices: Choices, levels: Offsets, demand: Demand) -> float:
    return choices.take_plan(economics, levels, demand)


@subkernel
def _best_level(costs: Floats, values: Floats, site: int) -> int:
    """Among equal values, the cheapest."""
    best = 0
    for level in range(values.shape[1]):
        is_cheaper = costs[site, level] < costs[site, best]
        if values[site, level] > values[site, best] or (values[site, level] == values[site, best] and is_cheaper):
            best = level
    return best


@subkernel
def _revalue(sites: Sites, demand: Demand) -> None:
    for index in range(demand.touched_count[0]):
        site = demand.touched[index]
        for level in range(sites.values.shape[1]):
            value, shortfall, _ = fill(sites.economics, demand.trial, site, level)
            sites.trial_values[site, level] = value - sites.shortfall_cost if shortfall > 0 else value


@subkernel
def _best_with_room(constraints: Constraints, usage: RuleUsage, values: Floats, site: int, fallback: int) -> int:
    best = fallback
    most = -math.inf
    for level in range(values.shape[1]):
        if values[site, level] > most and has_room(constraints, usage, site, level):
            best = level
            most = values[site, level]
    return best


@subkernel
def _tally(sites: Sites, move: Move, demand: Demand, passed_over: float, out: Effects, m: int) -> None:
    """Fill in the move's effects on its first site and on the others."""
    economics = sites.economics
    out.best_gain[m] = passed_over
    out.held_gain[m] = passed_over
    out.short[m] = 0
    out.attracted[m] = 0.0
    for knapsack in range(len(sites.knapsack_use)):
        out.spending[m, knapsack] = 0.0
    first = move.sites[0]
    for level in range(sites.values.shape[1]):
        out.own[m, level] = sites.trial_values[first, level]
    for pair in range(economics.pair_start[first], economics.pair_start[first + 1]):
        out.attracted[m] += max(demand.trial[pair], demand.present[pair])
    for index in range(move.size[0], demand.touched_count[0]):
        site = demand.touched[index]
        for level in range(sites.values.shape[1] if len(out.values) else 0):
            out.values[m, out.place[site], level] = sites.trial_values[site, level]
        best = _best_level(economics.fixed_cost, sites.trial_values, site)
        if sites.trial_values[site, best] == -math.inf:
            out.first_short[m] = site if out.short[m] == 0 else min(site, out.first_short[m])
            out.short[m] += 1
            continue
        earlier = _best_level(economics.fixed_cost, sites.values, site)
        held = sites.levels[site]
        out.best_gain[m] += sites.trial_values[site, best] - sites.values[site, earlier]
        out.held_gain[m] += sites.trial_values[site, held] - sites.values[site, held]
        for knapsack in range(len(sites.knapsack_use)):
            more = sites.knapsack_use[knapsack, site, best] - sites.knapsack_use[knapsack, site, earlier]
            out.spending[m, knapsack] += more


@subkernel
def _keep(sites: Sites, demand: Demand) -> None:
    for index in range(demand.touched_count[0]):
        site = demand.touched[index]
        for level in range(sites.values.shape[1]):
            sites.values[site, level] = sites.trial_values[site, level]
        if sites.levels[site] >= 0 and not sites.holds_levels:
            sites.levels[site] = _best_level(sites.economics.fixed_cost, sites.values, site)


@kernel
def try_moves(
    sites: Sites,
    choices: Choices,
    demand: Demand,
    moves: Moves,
    least_gain: float,
    precision: Precision,
    move: Move,
    out: Effects,
) -> None:
    """Try each move in turn, and keep it if it gains at least `least_gain`. `move` is scratch."""
    economics = sites.economics
    costs = economics.fixed_cost
    constraints = sites.constraints
    levels = sites.levels
    trial_values = sites.trial_values
    usage = sites.usage
    m = int64(0)
    is_checking = least_gain == -math.inf
    while m < len(out.gain):
        first = moves.start[m]
        move.size[0] = moves.start[m + 1] - first
        for i in range(move.size[0]):
            move.sites[i] = moves.sites[first + i]
            move.old[i] = levels[move.sites[i]]
            move.new[i] = int64(0) if moves.levels[first + i] == BEST else moves.levels[first + i]
        begin_move(levels, move, demand)
        least_parcels = precision.when_keeping if is_checking else precision.when_trying
        passed_over = choices.try_move(economics, levels, move, demand, least_parcels)
        _revalue(sites, demand)
        _tally(sites, move, demand, passed_over, out, m)
        excess = usage.excess[0] if usage.broken[0] else 0.0
        gain = out.held_gain[m] if sites.holds_levels else out.best_gain[m]
        for i in range(move.size[0]):
            site = move.sites[i]
            if move.new[i] >= 0 and not sites.holds_levels:
                move.new[i] = _best_level(costs, trial_values, site)
            elif moves.levels[first + i] == BEST:
                move.new[i] = _best_with_room(
                    constraints, usage, trial_values, site, _best_level(costs, trial_values, site)
                )
            change_usage(constraints, usage, site, move.old[i], move.new[i])
            levels[site] = move.new[i]
            gain += trial_values[site, move.new[i]] if move.new[i] >= 0 else 0.0
            gain -= sites.values[site, move.old[i]] if move.old[i] >= 0 else 0.0
        breaks_rules = usage.broken[0] > 0 and (excess == 0 or usage.excess[0] > excess + 1e-12)
        out.gain[m] = -math.inf if out.short[m] or breaks_rules or math.isnan(gain) else gain
        pays = out.gain[m] >= least_gain
        is_kept = pays and least_parcels <= precision.when_keeping
        out.is_kept[m] = is_kept
        if is_kept:
            _keep(sites, demand)
            sites.other_savings[0] += passed_over
        for i in range(0 if is_kept else move.size[0]):
            levels[move.sites[i]] = move.old[i]
            change_usage(constraints, usage, move.sites[i], move.new[i], move.old[i])
        choices.end_move(levels, move, is_kept)
        settle_demand(economics, demand, is_kept)
        # A move that seems to pay is tried again, with the precision for keeping it.
        m += is_kept or not pays
        is_checking = (pays and not is_kept) or least_gain == -math.inf
