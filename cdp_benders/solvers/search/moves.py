"""What the annealers share: random numbers, a site's settings, and its value under a penalty for its minimum.

Every site has a setting: closed (-1) or a level. Unless a rule depends on levels, each open site takes its best one,
whatever its setting. A site that misses its minimum is left out of the plan that is kept, which can only help the
others. Only a site that must stay open, or that a rule may need, makes a plan infeasible.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Keys, Offsets, int64
from ...plan.filling import fill
from ...plan.problem import Economics
from ...plan.rules import RuleRows
from ...runtime.kernels import subkernel
from ..space import FREE, OPEN, Space
from .rule_moves import RuleUsage, broken_row, change_usage, mender, open_within_rules, usage_of

# The share of the shortfall penalty that nudges a site below its minimum to close.
_DORMANT = 0.01
# A move may change this many sites in all, to mend the rules that it breaks.
MOST_MOVED = 6


class Freedom(NamedTuple):
    """What a walk may do."""

    movable: Offsets  # the sites whose setting may change
    kept: Flags
    needed: Flags  # kept, or of help to some rule
    rules: RuleRows
    levels_matter: bool  # to some rule
    shortfall_penalty: float  # per parcel missing from a minimum


class Walk(NamedTuple):
    setting: Offsets  # (D,)
    best_setting: Offsets  # (D,) of the best feasible plan seen
    best_value: Floats  # (1,)
    random: Keys  # (1,)

    @classmethod
    def at(cls, setting: Offsets, seed: int) -> "Walk":
        return cls(setting.copy(), setting.copy(), np.full(1, -np.inf), np.array([seed], np.uint64))


def usable_economics(space: Space) -> Economics:
    economics = space.problem.economics
    return economics._replace(fixed_cost=np.where(space.usable, economics.fixed_cost, np.inf))


def freedom_in(space: Space) -> Freedom:
    rules = space.problem.rules
    is_resizable = (space.states == OPEN) & (space.usable.sum(axis=1) > 1) & rules.depend_on_levels
    return Freedom(
        movable=np.flatnonzero((space.states == FREE) | is_resizable),
        kept=space.states != FREE,
        needed=(space.states != FREE) | rules.may_need,
        rules=rules.rows,
        levels_matter=rules.depend_on_levels,
        shortfall_penalty=5.0 * float(space.saving_scale.max(initial=0.0)),
    )


def first_setting(space: Space, start: Offsets, given: Offsets | None = None, spare: Offsets | None = None) -> Offsets:
    """Open the sites that must be or are `given`, and then those of `start`, in order, while the rules allow.

    Where the rules need more, they get `spare` sites. By default those are all, the best first.
    """
    rules = space.problem.rules
    cheapest = space.cheapest_level
    setting = np.where(space.states == OPEN, cheapest, -1)
    if given is not None:
        setting = np.where(given >= 0, given, setting)
    best = space.best_level
    start = start[space.states[start] == FREE]
    if not len(rules):
        setting[start] = best[start]
        return setting
    spare = _best_first(space) if spare is None else spare[space.states[spare] == FREE]
    open_within_rules(rules.rows, setting, start, spare, best, cheapest)
    return setting


def _best_first(space: Space) -> Offsets:
    return space.free[np.argsort(-space.best_case.terms.max(axis=1)[space.free], kind="stable")]


def first_plans(space: Space) -> list[Offsets]:
    """Starts of different kinds. Many small sites and a few large ones are often competing optima."""
    ranked = _best_first(space)
    size = np.where(space.usable, space.problem.economics.capacity, 0.0).max(axis=1)[ranked]
    small = size < size.mean() if len(ranked) else np.zeros(0, bool)
    return [ranked[small], ranked[~small], ranked, ranked[:0]]


@subkernel
def uniform(state: Keys) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(int64(state[0] >> np.uint64(11))) * 2.0**-53


@subkernel
def pick(state: Keys, first: int, stop: int) -> int:
    return min(stop - 1, first + int(uniform(state) * (stop - first)))


@subkernel
def _site_value(economics: Economics, freedom: Freedom, demand: Floats, site: int, setting: int) -> tuple[float, bool]:
    """The site's net saving less penalties, and whether it misses its minimum."""
    best = -math.inf
    short = False
    if setting < 0:
        return 0.0, False
    for level in range(economics.capacity.shape[1]):
        if economics.fixed_cost[site, level] < math.inf and (not freedom.levels_matter or level == setting):
            value, shortfall, _ = fill(economics, demand, site, level)
            penalty = freedom.shortfall_penalty * shortfall
            value = (
                value - penalty if freedom.needed[site] or shortfall == 0 else max(value - penalty, -_DORMANT * penalty)
            )
            if value > best:
                best = value
                short = shortfall > 0
    return best, short


@subkernel
def _other_setting(economics: Economics, freedom: Freedom, site: int, present: int, random: Keys) -> int:
    """A random other setting, or the present one if the draw is not allowed."""
    levels = economics.capacity.shape[1]
    if present >= 0 and not freedom.kept[site] and (not freedom.levels_matter or uniform(random) < 0.5):
        return -1
    level = pick(random, 0, levels)
    for _ in range(levels):
        if level != present and economics.fixed_cost[site, level] < math.inf:
            return level
        level = (level + 1) % levels
    return present if freedom.kept[site] else -1


class Ledger(NamedTuple):
    """What each site is worth in a walk's plan, and after the move that is being tried."""

    value: Floats  # (D,) net saving less penalties
    short: Flags  # (D,) below its minimum
    new_value: Floats
    new_short: Flags
    usage: RuleUsage  # of the rules, with the move
    mends: Flags  # (1,) whether the move brings the plan nearer to keeping them
    total: Floats  # (1,) the value of the sites that aren't short
    kept_short: Offsets  # (1,) how many needed sites are short


class Move(NamedTuple):
    """Some sites, and their settings before and after."""

    sites: Offsets
    old: Offsets
    new: Offsets


@subkernel
def empty_move() -> Move:
    table = np.empty((3, MOST_MOVED), np.int64)
    return Move(table[0], table[1], table[2])


@subkernel
def open_ledger(economics: Economics, freedom: Freedom, demand: Floats, walk: Walk, rest: float) -> Ledger:
    """`rest` is the value of any sites that the walk doesn't see."""
    count = len(walk.setting)
    ledger = Ledger(
        value=np.zeros(count),
        short=np.zeros(count, np.bool_),
        new_value=np.zeros(count),
        new_short=np.zeros(count, np.bool_),
        usage=usage_of(freedom.rules, walk.setting),
        mends=np.zeros(1, np.bool_),
        total=np.zeros(1),
        kept_short=np.zeros(1, np.int64),
    )
    ledger.total[0] = rest
    sites = np.arange(count)
    revalue(economics, freedom, demand, walk, ledger, sites, count)
    book(freedom, walk, ledger, sites, count)
    return ledger


@subkernel
def revalue(
    economics: Economics, freedom: Freedom, demand: Floats, walk: Walk, ledger: Ledger, sites: Offsets, count: int
) -> float:
    """Value the first `count` of these sites under a move, and return what it gains."""
    gain = 0.0
    for index in range(count):
        site = sites[index]
        ledger.new_value[site], ledger.new_short[site] = _site_value(
            economics, freedom, demand, site, walk.setting[site]
        )
        gain += ledger.new_value[site] - ledger.value[site]
    return gain


@subkernel
def book(freedom: Freedom, walk: Walk, ledger: Ledger, sites: Offsets, count: int) -> None:
    """Accept the values of `revalue`, and keep the plan if it is the best so far."""
    for index in range(count):
        site = sites[index]
        was_short = ledger.short[site]
        is_short = ledger.new_short[site]
        ledger.total[0] += (0.0 if is_short else ledger.new_value[site]) - (0.0 if was_short else ledger.value[site])
        ledger.kept_short[0] += (int(is_short) - int(was_short)) * freedom.needed[site]
        ledger.value[site] = ledger.new_value[site]
        ledger.short[site] = is_short
    if ledger.kept_short[0] == 0 and ledger.usage.broken[0] == 0 and ledger.total[0] > walk.best_value[0]:
        walk.best_value[0] = ledger.total[0]
        for site in range(len(walk.setting)):
            walk.best_setting[site] = -1 if ledger.short[site] else walk.setting[site]


@subkernel
def propose(economics: Economics, freedom: Freedom, walk: Walk, ledger: Ledger, move: Move, drawn: int) -> int:
    """Draw new settings for the move's first sites, and add sites that mend the rules that they break.

    Return how many sites the move has. It has none if it would leave the rules more broken than they were.
    """
    rules = freedom.rules
    usage = ledger.usage
    before = usage.excess[0] if usage.broken[0] else 0.0
    moved = int64(0)
    while moved < drawn:
        site = move.sites[moved]
        move.old[moved] = walk.setting[site]
        move.new[moved] = _other_setting(economics, freedom, site, walk.setting[site], walk.random)
        change_usage(rules, usage, site, move.old[moved], move.new[moved])
        moved += 1
        if moved == drawn and usage.broken[0] > 0 and (before == 0 or usage.excess[0] > before + 1e-12):
            row = broken_row(rules, usage, move.sites, moved) if moved < MOST_MOVED else -1
            draw = uniform(walk.random)
            other = mender(rules, usage, row, walk.setting, freedom.kept, move.sites, moved, draw) if row >= 0 else -1
            if other < 0:
                undo(rules, walk, ledger, move, moved)
                return 0
            move.sites[moved] = other
            drawn += 1
    ledger.mends[0] = before > 0 and (usage.broken[0] == 0 or usage.excess[0] < before - 1e-12)
    return moved


@subkernel
def accepts(ledger: Ledger, walk: Walk, gain: float, temperature: float) -> bool:
    return ledger.mends[0] or gain >= temperature * math.log(1 - uniform(walk.random))


@subkernel
def undo(rules: RuleRows, walk: Walk, ledger: Ledger, move: Move, moved: int) -> None:
    """Put back the settings of a proposed move, and its use of the rules."""
    for i in range(moved - 1, -1, -1):
        walk.setting[move.sites[i]] = move.old[i]
        change_usage(rules, ledger.usage, move.sites[i], move.new[i], move.old[i])
