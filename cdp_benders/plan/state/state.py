"""The plan state: it costs a move, applies it and undoes it, in the time that the move's customers take."""

import copy
import math
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from ...arrays import Flags, Floats, Offsets, spans
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..filling import level_values, served_parcels, with_shortfalls_excused
from ..levels import unbudgeted_levels
from ..plan import size_sites
from ..problem import Economics, Problem
from ..van_costs import van_correction
from .kernels import BEST, Effects, Moves, Precision, Sites, load_plan, try_moves
from .moves import Choices, Demand, Move
from .rule_usage import RuleUsage

# Of the sites that miss their minimum, this share closes at a time.
_CLOSED_AT_ONCE = 0.25
_FLIPS_A_PIECE = 8
_MOST_PIECES = 64


class StateChoices(Choices, Protocol):
    """What a plan state asks of a kind of demand, beside what its kernels do."""

    def copied(self) -> Self:
        """For another thread. The two share all that no move changes."""

    def take_prices(self, economics: Economics, prices: Floats) -> None:
        """Take the sites' capacity prices (D,), by which changes that are passed over are valued."""


class PlanState:
    """A plan with its levels. It may miss minima or break rules, and then saves -inf.

    Args:
        problem: Its costs, minima and rules.
        choices: Its customers, which the state goes on to change.
        levels: The first plan (D,), with -1 for a closed site.
        pinned: The sites (D,) that the state never opens or closes by itself. By default, those with a status.
        holds_levels: Keep each site's level as it is given. Otherwise open sites take the best that the rules allow.
        margin: The share by which sites must clear their minimum and their promise, where `choices` are not exact.
        excuses_minima: Value a site that misses its minimum at what it serves.
    """

    def __init__(
        self,
        problem: Problem,
        choices: StateChoices,
        levels: Offsets,
        *,
        pinned: Flags | None = None,
        holds_levels: bool = False,
        margin: float = 0.0,
        excuses_minima: bool = False,
    ) -> None:
        sites = problem.study.sites
        self.pinned = sites.kept | sites.ruled_out if pinned is None else pinned
        economics = problem.economics
        # A minimum may equal the capacity, and the margin must not put it out of reach.
        smallest = np.where(np.isfinite(economics.fixed_cost), economics.capacity, np.inf).min(axis=1)
        raised = np.minimum(economics.min_demand * (1 + margin * ~self.pinned), smallest)
        economics = economics._replace(
            min_demand=np.maximum(economics.min_demand, raised), most_demand=economics.most_demand * (1 - margin)
        )
        rules = problem.rules
        shape = economics.fixed_cost.shape
        self.problem = replace(problem, economics=economics)
        self.choices = choices
        self._solves_knapsacks = rules.depend_on_levels and not holds_levels
        self._demand = Demand.none(economics)
        self._sites = Sites(
            economics=economics,
            constraints=rules.constraints,
            usage=RuleUsage.of(rules, levels),
            knapsack_use=np.array([knapsack.use for knapsack in rules.knapsacks]).reshape(-1, *shape),
            holds_levels=holds_levels or rules.depend_on_levels,
            shortfall_cost=0.0 if excuses_minima else math.inf,
            levels=levels.copy(),
            values=np.zeros(shape),
            trial_values=np.zeros(shape),
            other_savings=np.zeros(1),
        )
        self.reset(levels)

    @property
    def levels(self) -> Offsets:
        """(D,). Moves change this array, so copy it to keep a plan."""
        return self._sites.levels

    @property
    def is_open(self) -> Flags:
        return self.levels >= 0

    @property
    def holds_levels(self) -> bool:
        """Whether a move leaves the levels of the other sites alone."""
        return self._sites.holds_levels

    @property
    def values(self) -> Floats:
        """(D, L): the net saving of each open site at each level; -inf where it misses its minimum."""
        return self._sites.values

    @property
    def demand(self) -> Floats:
        """(P,)"""
        return self._demand.present[:-1]

    @property
    def savings(self) -> float:
        if self._sites.usage.broken[0]:
            return -math.inf
        opened = np.flatnonzero(self.is_open)
        of_sites = self.values[opened, self.levels[opened]].sum()
        return self.problem.empty_savings + float(of_sites + self._sites.other_savings[0])

    @property
    def van_correction(self) -> float:
        """What `savings` and all gains leave out, since they are by the problem's linear costs."""
        return van_correction(
            self.problem, self.is_open, served_parcels(self.problem.economics, self.demand, self.levels)
        )

    def reset(self, levels: Offsets) -> None:
        """Take any plan (D,), and work out all about it anew."""
        economics = self.problem.economics
        sites = self._sites
        sites.levels[:] = levels
        sites.other_savings[0] = load_plan(economics, self.choices, sites.levels, self._demand)
        self._demand.present[:] = self._demand.trial
        self._revalue()
        if not sites.holds_levels:
            sites.levels[:] = np.where(self.is_open, unbudgeted_levels(sites.values, economics.fixed_cost), -1)
        self._sites = sites._replace(usage=RuleUsage.of(self.problem.rules, sites.levels))
        self.refresh_prices()

    def refresh_prices(self) -> None:
        """Value the changes that are passed over by the present plan. Moves leave those prices as they were."""
        economics = self.problem.economics
        prices = level_values(economics, self.demand)[1][np.arange(len(self.levels)), self.levels]
        self.choices.take_prices(economics, prices * self.is_open)

    def excuse_shortfalls(self) -> None:
        """Ease each minimum and promise that the plan misses to what it does, so that no move is blamed for it."""
        economics = self.problem.economics
        eased = with_shortfalls_excused(economics, self.demand, self.levels)
        economics.min_demand[:] = eased.min_demand
        economics.most_demand[:] = eased.most_demand
        self._revalue()

    def flipped(self, sites: Offsets) -> Offsets:
        """The levels that close those of these sites that are open, and open the others."""
        return np.where(self.levels[sites] >= 0, -1, BEST)

    def cost(self, sites: Offsets, levels: Offsets) -> float:
        """What it would gain to give these sites these levels; -inf if that breaks a minimum or a rule."""
        if not self._solves_knapsacks:
            return float(self.cost_each(_one_move(sites, levels))[0])
        earlier = self.levels.copy()
        before = self.savings
        self.apply(sites, levels)
        self.resize()
        after = self.savings
        self.move_to(earlier)
        return after - before

    def cost_each(self, moves: Moves) -> Floats:
        """As `cost`, for many moves, each alone. Under a limit on money, the other sites keep their levels."""
        return self._try(moves, math.inf).gain

    def effects_of(self, moves: Moves, precision: Precision) -> Effects:
        """Of each move alone."""
        return self._try(moves, math.inf, precision)

    def apply(self, sites: Offsets, levels: Offsets) -> None:
        """Give these sites these levels, whatever that breaks. A site that opens may ask for the `BEST` one."""
        if len(sites):
            self._try(_one_move(sites, levels), -math.inf)

    def move_to(self, levels: Offsets) -> None:
        """Apply all that differs from this plan (D,). Given the levels from before some moves, it undoes them."""
        changed = np.flatnonzero(levels != self.levels)
        self.apply(changed, levels[changed])

    def adopt(self, sites: Offsets, levels: Offsets, least_gain: float, precision: Precision | None = None) -> bool:
        """Apply a move, and repair the plan. Undo both, and return False, unless they gain `least_gain`."""
        before = self.savings
        if before > -math.inf:
            effects = self._try(_one_move(sites, levels), least_gain, precision)
            if effects.is_kept[0] or (effects.gain[0] > -math.inf and not self._solves_knapsacks):
                return bool(effects.is_kept[0])
        earlier = self.levels.copy()
        self.apply(sites, levels)
        self.repair()
        if self.savings > -math.inf and self.savings >= before + least_gain:
            return True
        self.move_to(earlier)
        return False

    def repair(self) -> None:
        """Close the sites that miss their minimum or their promise, and resize the others.

        The emptiest go first, since their customers may save the others.
        """
        economics = self.problem.economics
        while len(short := self._short_sites()):
            pairs, owner = spans(economics.pair_start[short], economics.pair_start[short + 1])
            lack = economics.min_demand[short] - np.bincount(owner, self.demand[pairs], len(short))
            emptiest = short[np.argsort(-lack, kind="stable")[: math.ceil(_CLOSED_AT_ONCE * len(short))]]
            self.apply(emptiest, np.full(len(emptiest), -1))
        self.resize()

    def resize(self) -> None:
        """Under a limit on money, give the open sites the best levels that it allows."""
        is_open = self.is_open
        if self._solves_knapsacks and (sizing := size_sites(self.problem, is_open, self.values[is_open])):
            self.levels[is_open] = sizing.levels
            self._sites = self._sites._replace(usage=RuleUsage.of(self.problem.rules, self.levels))

    def flip(self, sites: Offsets, least_gain: float, precision: Precision, levels: Offsets | None = None) -> Effects:
        """Flip each site in turn, if that gains `least_gain`. It opens at its best level, or at `levels` (D,)."""
        return self._try(self._flips(sites, levels), least_gain, precision)

    def cost_flips(
        self, sites: Offsets, precision: Precision, workers: Workers, clock: Clock, with_values: bool = False
    ) -> Effects:
        """What flipping each of these sites alone would do. The gain is NaN for those that weren't reached in time."""
        effects = self._no_effects(len(sites), with_values)
        pieces = min(_MOST_PIECES, 1 + len(sites) // _FLIPS_A_PIECE)
        edges = np.arange(pieces + 1) * len(sites) // pieces
        threads = min(pieces, workers.count)

        def cost_pieces(first_piece: int) -> None:
            state = self._copied() if threads > 1 else self
            for piece in range(first_piece, pieces, threads):
                if clock.expired:
                    return
                own = slice(edges[piece], edges[piece + 1])
                state._try(self._flips(sites[own], None), math.inf, precision, effects.of(own))

        list(workers.map(cost_pieces, range(threads)))
        return effects

    def _revalue(self) -> None:
        economics = self.problem.economics
        if not self._sites.shortfall_cost:
            economics = with_shortfalls_excused(economics, self.demand, self.levels)
        self.values[:] = level_values(economics, self.demand)[0]

    def _short_sites(self) -> Offsets:
        may_close = np.flatnonzero(self.is_open & ~self.pinned)
        values = self.values[may_close]
        at_level = (
            values.max(axis=1) if self._solves_knapsacks else values[np.arange(len(values)), self.levels[may_close]]
        )
        return may_close[at_level == -math.inf]

    def _flips(self, sites: Offsets, levels: Offsets | None) -> Moves:
        if_opened = BEST if levels is None else levels[sites]
        return Moves(np.arange(len(sites) + 1), sites, np.where(self.levels[sites] >= 0, -1, if_opened))

    def _try(
        self, moves: Moves, least_gain: float, precision: Precision | None = None, out: Effects | None = None
    ) -> Effects:
        effects = out or self._no_effects(len(moves.start) - 1)
        scratch = Move.of_at_most(min(len(moves.sites), len(self.levels)))
        moves = moves._replace(sites=np.ascontiguousarray(moves.sites))
        try_moves(
            self._sites, self.choices, self._demand, moves, least_gain, precision or Precision(), scratch, effects
        )
        return effects

    def _no_effects(self, count: int, with_values: bool = False) -> Effects:
        level_count = self.values.shape[1]
        wanted = self.is_open if with_values else np.zeros(0, bool)
        values = self.values[np.flatnonzero(wanted)]
        return Effects(
            gain=np.full(count, math.nan),
            is_kept=np.zeros(count, bool),
            best_gain=np.zeros(count),
            held_gain=np.zeros(count),
            spending=np.zeros((count, len(self._sites.knapsack_use))),
            short=np.zeros(count, np.int64),
            first_short=np.zeros(count, np.int64),
            attracted=np.zeros(count),
            own=np.zeros((count, level_count)),
            place=np.cumsum(wanted, dtype=np.int64) - 1,
            values=np.repeat(values[None], count * with_values, axis=0),
        )

    def _copied(self) -> "PlanState":
        """For trying moves on another thread. It must keep none."""
        other = copy.copy(self)
        sites = self._sites
        usage = RuleUsage._make(part.copy() for part in sites.usage)
        other._sites = sites._replace(usage=usage, levels=sites.levels.copy(), trial_values=sites.trial_values.copy())
        other._demand = Demand._make(part.copy() for part in self._demand)
        other.choices = self.choices.copied()
        return other


def _one_move(sites: Offsets, levels: Offsets) -> Moves:
    return Moves(np.array([0, len(sites)]), sites, levels)
