"""Local search on the closed form: patches propose plans, and the sparse odds judge them."""

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.filling import level_values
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
from .patch import Context, closest_first, patch_around, plan_demand

# Where the search passes over small odds, stores have to clear their minimum by this share.
_MARGIN = 2e-4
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
        self._columns = self._logit.columns
        self._context = self._best.setting, self._state(self._best.setting)[0]

    def _state(self, setting: Offsets) -> tuple[Context, Floats]:
        """A plan's context, and each site's net saving (D, L) under it."""
        total = self._logit.odds.base.copy()
        demand = np.zeros(len(self._economics.saving))
        plan_demand(self._logit.odds, self._columns, np.flatnonzero(setting >= 0), total, demand)
        values, prices = level_values(self._economics, demand)
        return Context.of(self._logit.odds, total, prices[np.arange(len(setting)), values.argmax(axis=1)]), values

    def _valued(self, setting: Offsets) -> Found:
        values = self._state(setting)[1]
        is_open = (setting >= 0) & (self._freedom.kept | np.isfinite(values).any(axis=1))
        sizing = size_sites(self._space.problem, is_open, values[is_open])
        if sizing is None:
            return Found(-np.inf, setting)
        setting = np.full(len(setting), -1)
        setting[is_open] = sizing.levels
        return Found(float(values[is_open, sizing.levels].sum()), setting)

    def _mover(self, freedom: Freedom, walk: Walk) -> Mover:
        known, context = self._context
        if known is not (best := self._best.setting):
            context = self._state(best)[0]
            self._context = (best, context)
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
        return odds.site[odds.start[row] : odds.start[row + 1] if row >= 0 else 0].astype(np.int64)
