"""Simulated annealing, on the choices of any kind of demand.

Unless levels matter to a rule, each open site counts as at its best one. A site that misses its minimum pays a
penalty, and is left out of the plan that is kept, which can only help the others. Only a site that must stay open, or
that a rule may need, makes a plan infeasible. Under a service promise any site may be needed, to relieve the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Keys, Offsets, boolean, int64
from ...plan.filling import fill
from ...plan.problem import Economics
from ...plan.rules import Constraints, Rules
from ...plan.state.moves import Choices, Demand, Move, begin_move, settle_demand, touch
from ...plan.state.rule_usage import RuleUsage, change_usage
from ...runtime.kernels import kernel, subkernel
from .partners import Partners, pick, uniform
from .repair import broken_constraint, repairing_site

# The share of the shortfall penalty that nudges a site below its minimum to close.
_DORMANT = 0.01
# A move may change this many sites in all, to repair the rules that it breaks.
_MOST_MOVED = 6


class Neighbourhood(NamedTuple):
    """What the moves may do."""

    movable: Offsets  # the sites whose level may change, each as often as it should be tried
    pinned: Flags  # open or closed for good
    needed: Flags  # pinned, or of help to some rule
    levels_matter: bool
    shortfall_penalty: float  # per parcel missing from a minimum
    evaluations: int = 1  # of a move before it is accepted, where each is more exact than the last


class Walk(NamedTuple):
    """The annealer's plan, and what each site is worth in it."""

    levels: Offsets  # (D,)
    value: Floats  # (D,) net saving less penalties
    is_short: Flags  # (D,) below its minimum
    trial_value: Floats
    trial_is_short: Flags
    total: Floats  # (1,) the plan's value without the sites that are short
    needed_short: Offsets  # (1,) how many needed sites are short
    best_levels: Offsets  # (D,) of the best feasible plan seen
    best_value: Floats  # (1,)
    constraints: Constraints
    usage: RuleUsage
    random: Keys  # (1,)


class Annealer:
    """One walk from `levels`."""

    def __init__(
        self,
        economics: Economics,
        choices: Choices,
        partners: Partners,
        rules: Rules,
        neighbourhood: Neighbourhood,
        levels: Offsets,
        seed: int,
    ) -> None:
        count = len(levels)
        self.walk = Walk(
            levels=levels.copy(),
            value=np.zeros(count),
            is_short=np.zeros(count, bool),
            trial_value=np.zeros(count),
            trial_is_short=np.zeros(count, bool),
            total=np.zeros(1),
            needed_short=np.zeros(1, np.int64),
            best_levels=levels.copy(),
            best_value=np.full(1, -np.inf),
            constraints=rules.constraints,
            usage=RuleUsage.of(rules, levels),
            random=np.array([seed], np.uint64),
        )
        self._arguments = economics, choices, Demand.none(economics), partners, neighbourhood, self.walk
        self._move = Move.of_at_most(_MOST_MOVED)

    def run(self, temperatures: Floats) -> Floats:
        """Try one move at each temperature, and return what each would gain."""
        gains = np.zeros(len(temperatures))
        _anneal(*self._arguments, self._move, temperatures, gains)
        return gains


@subkernel
def _site_value(
    economics: Economics, neighbourhood: Neighbourhood, demand: Floats, site: int, present: int
) -> tuple[float, bool]:
    """The site's net saving less penalties, and whether it misses its minimum."""
    best = -math.inf
    short = False
    if present < 0:
        return 0.0, False
    for level in range(economics.capacity.shape[1]):
        if economics.fixed_cost[site, level] < math.inf and (not neighbourhood.levels_matter or level == present):
            value, shortfall, _ = fill(economics, demand, site, level)
            penalty = neighbourhood.shortfall_penalty * shortfall
            value -= penalty
            if shortfall > 0 and not neighbourhood.needed[site]:
                value = max(value, -_DORMANT * penalty)
            if value > best:
                best = value
                short = shortfall > 0
    return best, short


@subkernel
def _other_level(economics: Economics, neighbourhood: Neighbourhood, site: int, present: int, random: Keys) -> int:
    """A random other level or -1, or the present one if the draw is not allowed."""
    levels = economics.capacity.shape[1]
    if present >= 0 and not neighbourhood.pinned[site] and (not neighbourhood.levels_matter or uniform(random) < 0.5):
        return -1
    level = pick(random, int64(0), levels)
    for _ in range(levels):
        if level != present and economics.fixed_cost[site, level] < math.inf:
            return level
        level = (level + 1) % levels
    return present if neighbourhood.pinned[site] else -1


@subkernel
def _take_back(walk: Walk, move: Move) -> None:
    for i in range(move.size[0] - 1, -1, -1):
        walk.levels[move.sites[i]] = move.old[i]
        change_usage(walk.constraints, walk.usage, move.sites[i], move.new[i], move.old[i])


@subkernel
def _propose(economics: Economics, partners: Partners, neighbourhood: Neighbourhood, walk: Walk, move: Move) -> bool:
    """Draw a move, with sites that repair the rules that it breaks. False if it leaves them more broken than before."""
    usage = walk.usage
    excess = usage.excess[0] if usage.broken[0] else 0.0
    site = neighbourhood.movable[pick(walk.random, int64(0), len(neighbourhood.movable))]
    count = int64(0)
    is_repairing = False
    while True:
        move.sites[count] = site
        move.old[count] = walk.levels[site]
        move.new[count] = _other_level(economics, neighbourhood, site, walk.levels[site], walk.random)
        change_usage(walk.constraints, usage, site, move.old[count], move.new[count])
        count += 1
        move.size[0] = count
        if not is_repairing:
            site = partners.draw_partner(move.sites[0], count, walk.levels, neighbourhood.pinned, walk.random)
            if site >= 0 and site != move.sites[count - 1]:
                continue
        if usage.broken[0] == 0 or (excess > 0 and usage.excess[0] <= excess + 1e-12):
            return True
        is_repairing = True
        broken = broken_constraint(walk.constraints, usage, move.sites, count)
        if broken < 0 or count == _MOST_MOVED:
            return False
        draw = uniform(walk.random)
        site = repairing_site(
            walk.constraints, usage, broken, walk.levels, neighbourhood.pinned, move.sites, count, draw
        )
        if site < 0:
            return False


@subkernel
def _revalue(economics: Economics, neighbourhood: Neighbourhood, demand: Demand, walk: Walk) -> float:
    """Value the touched sites under the move, and return what they gain."""
    gain = 0.0
    for index in range(demand.touched_count[0]):
        site = demand.touched[index]
        value, is_short = _site_value(economics, neighbourhood, demand.trial, site, walk.levels[site])
        walk.trial_value[site] = value
        walk.trial_is_short[site] = is_short
        gain += value - walk.value[site]
    return gain


@subkernel
def _accept(neighbourhood: Neighbourhood, demand: Demand, walk: Walk) -> None:
    """Take the touched sites' new values, and keep the plan if it is the best so far."""
    for index in range(demand.touched_count[0]):
        site = demand.touched[index]
        was_short = walk.is_short[site]
        is_short = walk.trial_is_short[site]
        walk.total[0] += (0.0 if is_short else walk.trial_value[site]) - (0.0 if was_short else walk.value[site])
        walk.needed_short[0] += (int(is_short) - int(was_short)) * neighbourhood.needed[site]
        walk.value[site] = walk.trial_value[site]
        walk.is_short[site] = is_short
    if walk.needed_short[0] == 0 and walk.usage.broken[0] == 0 and walk.total[0] > walk.best_value[0]:
        walk.best_value[0] = walk.total[0]
        for site in range(len(walk.levels)):
            walk.best_levels[site] = -1 if walk.is_short[site] else walk.levels[site]


@kernel
def _anneal(
    economics: Economics,
    choices: Choices,
    demand: Demand,
    partners: Partners,
    neighbourhood: Neighbourhood,
    walk: Walk,
    move: Move,
    temperatures: Floats,
    gains: Floats,
) -> None:
    usage = walk.usage
    walk.total[0] = choices.take_plan(economics, walk.levels, demand)
    walk.needed_short[0] = 0
    for site in range(len(walk.levels)):
        walk.value[site] = 0.0
        walk.is_short[site] = False
        touch(demand, site)
    _revalue(economics, neighbourhood, demand, walk)
    _accept(neighbourhood, demand, walk)
    settle_demand(economics, demand, boolean(True))
    for turn in range(len(temperatures)):
        excess = usage.excess[0] if usage.broken[0] else 0.0
        if not _propose(economics, partners, neighbourhood, walk, move):
            _take_back(walk, move)
            continue
        repairs_rules = excess > 0 and (usage.broken[0] == 0 or usage.excess[0] < excess - 1e-12)
        least_gain = -math.inf if repairs_rules else temperatures[turn] * math.log(1 - uniform(walk.random))
        begin_move(walk.levels, move, demand)
        other_gain = 0.0
        for _ in range(neighbourhood.evaluations):
            other_gain = choices.try_move(economics, walk.levels, move, demand, 0.0)
            gains[turn] = other_gain + _revalue(economics, neighbourhood, demand, walk)
            if not gains[turn] >= least_gain:
                break
        is_accepted = gains[turn] >= least_gain
        if is_accepted:
            walk.total[0] += other_gain
            _accept(neighbourhood, demand, walk)
        else:
            _take_back(walk, move)
        choices.end_move(walk.levels, move, is_accepted)
        settle_demand(economics, demand, is_accepted)
