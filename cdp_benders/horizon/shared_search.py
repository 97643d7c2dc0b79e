"""Local search for one plan that serves all variants. A move is costed by the weighted sum over their plan states."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ..arrays import Floats, Offsets
from ..plan.filling import site_demand
from ..plan.knapsacks import levels_within
from ..plan.state.kernels import Moves
from ..plan.state.state import PlanState
from ..runtime.clock import Clock
from ..study.building.fleets import study_in_km
from .problems import Problems

_PARTNERS = 6
_MOVES_AT_ONCE = 200
_CLOSED_AT_ONCE = 0.25
# Changes under this share of a usual customer group's parcels count to first order, in trying a move.
_TRIAL_SHARE = 1e-3

Answer = TypeVar("Answer")


class SharedSearch:
    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._sites = problems.study.sites
        self._free = np.flatnonzero(~self._sites.kept & ~self._sites.ruled_out)
        self._states = [one.state(np.where(self._sites.kept, 0, -1), holds_levels=True) for one in problems.prepared]
        self._precision = problems.prepared[0].precision(_TRIAL_SHARE)
        self._tried: set[bytes] = set()

    def improve(self, levels: Offsets, clock: Clock) -> None:
        """Repair this plan, make the moves that pay, and offer the outcome."""
        if levels.tobytes() in self._tried:
            return
        self._tried.add(levels.tobytes())
        self._each(lambda state: state.reset(levels))
        self._repair()
        while self._savings > -math.inf and not clock.expired:
            before = self._savings
            self._each(PlanState.refresh_prices)
            self._try(self._free[:, None], clock)
            self._resize()
            if self._savings <= before + 1e-4 * abs(before):
                self._try(self._swaps(), clock)
                self._resize()
            if self._savings <= before + 1e-5 * abs(before):
                break
        self._problems.offer([self._levels.copy()] * len(self._states))

    @property
    def _levels(self) -> Offsets:
        return self._states[0].levels

    @property
    def _savings(self) -> float:
        return float(self._sum(np.array(state.savings) for state in self._states))

    def _each(self, work: Callable[[PlanState], Answer]) -> list[Answer]:
        return list(self._problems.workers.map(work, self._states))

    def _sum(self, parts: Iterable[Floats]) -> Floats:
        """The weighted sum, which is -inf wherever any part is."""
        stacked = np.array(list(parts))
        is_feasible = (stacked > -np.inf).all(axis=0)
        return np.where(
            is_feasible, np.tensordot(self._problems.weights, np.where(is_feasible, stacked, 0.0), 1), -np.inf
        )

    def _move_to(self, levels: Offsets) -> None:
        for state in self._states:
            state.move_to(levels)

    def _repair(self) -> None:
        """Close the sites that no level suits in all variants, the emptiest first."""
        while True:
            values = self._sum(state.values for state in self._states).max(axis=1)
            short = self._free[(self._levels[self._free] >= 0) & (values[self._free] == -np.inf)]
            if not len(short):
                break
            least = np.min([site_demand(one.problem.economics, one.demand) for one in self._states], axis=0)
            short = short[np.argsort((least - self._sites.min_demand)[short], kind="stable")]
            levels = self._levels.copy()
            levels[short[: math.ceil(_CLOSED_AT_ONCE * len(short))]] = -1
            self._move_to(levels)
        self._resize()

    def _resize(self) -> None:
        opened = np.flatnonzero(self._levels >= 0)
        values = self._sum(state.values[opened] for state in self._states)
        knapsacks = {
            (one.limit, one.use.tobytes()): one for state in self._states for one in state.problem.rules.knapsacks
        }
        costs = self._states[0].problem.economics.fixed_cost[opened]
        if sizing := levels_within(list(knapsacks.values()), opened, values, costs):
            levels = self._levels.copy()
            levels[opened] = sizing.levels
            self._move_to(levels)

    def _swaps(self) -> Offsets:
        """(M, 2): a closed site, and an open one near it."""
        is_open = self._levels[self._free] >= 0
        closed = self._free[~is_open]
        opened = self._free[is_open]
        places = self._sites.coordinates
        if places is None or not len(closed) or len(opened) <= _PARTNERS:
            return np.column_stack([closed.repeat(len(opened)), np.tile(opened, len(closed))])
        from scipy.spatial import KDTree

        places = study_in_km(self._problems.study, places)
        nearest = KDTree(places[opened]).query(places[closed], _PARTNERS)[1]
        return np.column_stack([closed.repeat(_PARTNERS), opened[nearest].ravel()])

    def _try(self, moves: Offsets, clock: Clock) -> None:
        """Each row flips its sites, of which only the first may open. Those that seem to pay are made, if they do."""
        for first in range(0, len(moves), _MOVES_AT_ONCE):
            if clock.expired:
                return
            some = moves[first : first + _MOVES_AT_ONCE]
            some = some[(self._levels[some[:, 1:]] >= 0).all(axis=1)]
            gains, new = self._estimate(some)
            old = self._levels[some]
            for move in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]:
                if (self._levels[some[move]] == old[move]).all():
                    self._keep_if_it_pays(some[move], new[move])

    def _estimate(self, moves: Offsets) -> tuple[Floats, Offsets]:
        """Each move's gain, and its sites' new levels."""
        old = self._levels[moves]
        new = np.where(old >= 0, -1, 0)
        trial = Moves(np.arange(len(moves) + 1) * moves.shape[1], moves.ravel(), new.ravel())

        def gains_by_level(state: PlanState) -> Floats:
            effects = state.effects_of(trial, self._precision)
            lost = np.where(old >= 0, state.values[moves, old], 0.0).sum(axis=1)
            of_others = np.where(effects.short > 0, -np.inf, effects.held_gain - lost)
            return np.asarray(of_others[:, None] + np.where(old[:, :1] >= 0, 0.0, effects.own))

        gains = self._sum(self._each(gains_by_level))
        new[:, 0] = np.where(old[:, 0] >= 0, -1, gains.argmax(axis=1))
        return gains.max(axis=1), new

    def _keep_if_it_pays(self, sites: Offsets, levels: Offsets) -> None:
        before = self._savings
        earlier = self._levels.copy()
        changed = earlier.copy()
        changed[sites] = levels
        is_open = changed >= 0
        if not all(state.problem.rules.allow(is_open) for state in self._states):
            return
        self._move_to(changed)
        if self._savings == -math.inf:
            self._resize()
        if not self._savings > before + 1e-9 * abs(before):
            self._move_to(earlier)
