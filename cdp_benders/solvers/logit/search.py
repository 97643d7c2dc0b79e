"""Local search on the closed form: patches propose plans, and the sparse odds judge them."""

import math

import numpy as np

from ...arrays import Flags, Floats, Offsets, spans
from ...plan.odds import LogitProblem
from ...plan.plan import size_sites
from ...runtime.threads import Workers
from ..incumbent import Incumbent
from ..search.local_search import Found, LocalSearch, Mover
from ..search.moves import Freedom, Walk
from ..space import CLOSED, FREE
from ..tuning import Tuning
from .annealing import anneal
from .demand import LogitCustomers, LogitSpace
from .patch import Context, closest_first, patch_around
from .plan_state import PlanState

# Where the search passes over small odds, stores have to clear their minimum by this share.
_MARGIN = 2e-4
_CLOSED_AT_ONCE = 0.25  # of those that miss it
_BESIDE = 40
_CALL_WORK = 1_000_000_000


class LogitSearch(LocalSearch):
    def __init__(
        self, whole: LogitProblem, space: LogitSpace, incumbent: Incumbent, workers: Workers, tuning: Tuning
    ) -> None:
        super().__init__(space, incumbent, workers, tuning.most_movable)
        rough = len(whole.odds.site) > tuning.rough_entries
        self._logit = whole
        if rough:
            # With no site taken as open, rows stay sorted by odds.
            states = np.where(space.states == CLOSED, CLOSED, FREE).astype(np.int8)
            self._logit = LogitCustomers.of(
                whole, states, tuning.rough_odds * min(1.0, float(whole.odds.odds.max()))
            ).logit
        self._economics = self._economics._replace(
            min_demand=self._economics.min_demand * (1 + rough * _MARGIN * ~self._freedom.kept)
        )
        if len(self._logit.odds.site) <= tuning.wide_entries_a_site * len(space.free):
            self._neighbourhoods = tuning.wide_neighbourhoods
        self._columns = self._logit.columns
        self._empty = PlanState.empty(self._logit.odds, self._economics)
        self._context: tuple[PlanState, Context] | None = None
        # Rows are in the order of the map, in a study that is large enough for that to matter.
        self._along_map = np.argsort(self._logit.main_rows, kind="stable")
        self._place_on_map = np.argsort(self._along_map)
        self._best = self._best._replace(state=self._state(self._best.setting >= 0))

    def _state(self, is_open: Flags) -> PlanState:
        known = self._best.state or self._empty
        return known.changed(self._logit.odds, self._columns, self._economics, is_open)

    def _thinned(self, state: PlanState) -> PlanState:
        """Close the sites that miss their minimum. The emptiest go first, since their customers may save the others."""
        economics = self._economics
        while len(short := np.flatnonzero(state.is_open & ~self._freedom.kept & (state.worth == -np.inf))):
            pairs, owner = spans(economics.pair_start[short], economics.pair_start[short + 1])
            lack = economics.min_demand[short] - np.bincount(owner, state.demand[pairs], len(short))
            is_open = state.is_open.copy()
            is_open[short[np.argsort(-lack, kind="stable")[: math.ceil(_CLOSED_AT_ONCE * len(short))]]] = False
            state = state.changed(self._logit.odds, self._columns, economics, is_open)
        return state

    def _valued(self, setting: Offsets) -> Found:
        state = self._thinned(self._state(setting >= 0))
        is_open = state.is_open
        problem = self._space.problem
        if not problem.rules.depend_on_levels:
            value = float(state.worth.compress(is_open).sum()) if problem.rules.allow(is_open) else -np.inf
            return Found(value, np.where(is_open, state.level, -1), state)
        sizing = size_sites(problem, is_open, state.values[is_open])
        if sizing is None:
            return Found(-np.inf, np.where(is_open, setting, -1), state)
        setting = np.full(len(setting), -1)
        setting[is_open] = sizing.levels
        return Found(float(state.values[is_open, sizing.levels].sum()), setting, state)

    def _mover(self, freedom: Freedom, walk: Walk) -> Mover:
        _, best, state = self._best
        known = self._context
        if known is None or known[0] is not state:
            known = state, Context.of(self._logit.odds, state.total, state.prices)
            self._context = known
        context = known[1]
        movable = np.unique(freedom.movable)
        is_open = walk.setting >= 0
        patch, sites = patch_around(self._logit, self._economics, context, is_open | (best >= 0), movable)
        outside = walk.setting.copy()
        outside[sites] = -1
        rules = self._space.problem.rules
        # A store beside the patch is not the patch's to close, so it pays the full penalty.
        is_fixed = np.arange(len(sites)) >= len(movable)
        local_freedom = freedom._replace(
            movable=movable.searchsorted(freedom.movable),
            kept=freedom.kept[sites] | is_fixed,
            needed=freedom.needed[sites] | is_fixed,
            rules=rules.among(sites, outside).rows,
        )
        local = Walk(walk.setting[sites], walk.setting[sites], walk.best_value, walk.random)
        neighbours = closest_first(patch, len(movable))
        economics = patch.economics._replace(saving=patch.economics.saving.copy())

        def move(temperatures: Floats) -> Floats:
            gains = anneal(patch, economics, neighbours, local_freedom, local, temperatures)
            walk.best_setting[sites] = local.best_setting
            return gains

        return Mover(move, 1 + _CALL_WORK // (patch.odds.size + 10_000))

    def _near(self, site: int) -> Offsets:
        odds = self._logit.odds
        row = self._logit.main_rows[site]
        near = odds.site[odds.start[row] : odds.start[row + 1] if row >= 0 else 0].astype(np.int64)
        # Where sites are few, a neighbourhood takes in the next towns too, since each costs some time to set up.
        place = self._place_on_map[site]
        beside = self._along_map[max(0, place - _BESIDE) : place + _BESIDE]
        return np.append(near, np.setdiff1d(beside, near)) if len(near) < 2 * _BESIDE else near
