"""Local search on the closed form: patches propose plans, and the plan state judges them."""

import numpy as np

from ...arrays import Offsets
from ...plan.prepared import PreparedOdds
from ...plan.state.shares import LogitShares
from ..incumbent import Incumbent
from ..restricted.groups import LogitSpace
from ..search.annealing import Annealer
from ..search.local_search import LocalAnnealer, LocalSearch, Start, usable_problem
from ..search.partners import Neighbours
from ..search.starts import nearest_levels
from ..space import FREE
from ..tuning import Tuning
from .patch import closest_first, odds_that_matter, patch_around

# The chances that a move changes a second site, and then a third.
_SECOND = 0.75
_THIRD = 0.25
_BESIDE = 40
_CALL_WORK = 200_000_000


class LogitSearch(LocalSearch):
    def __init__(self, prepared: PreparedOdds, space: LogitSpace, incumbent: Incumbent, tuning: Tuning) -> None:
        levels = nearest_levels(space, incumbent.plan.levels)
        state = prepared.state(levels, usable_problem(space), pinned=space.states != FREE)
        super().__init__(space, incumbent, state, tuning.most_movable)
        assert isinstance(state.choices, LogitShares)
        self._shares = state.choices
        self._logit = prepared.logit
        if prepared.entry_count <= tuning.wide_entries_a_site * len(space.free):
            self._sizes = tuning.wide_neighbourhoods
        self._least_odds = np.empty(0)
        self._along_map = np.argsort(self._logit.main_groups, kind="stable")
        self._place_on_map = np.argsort(self._along_map)

    def _get_ready(self) -> None:
        super()._get_ready()
        self._least_odds = odds_that_matter(self._shares)

    def _annealer(self, start: Start) -> LocalAnnealer:
        movable = np.unique(start.neighbourhood.movable)
        economics = self.state.problem.economics
        patch, economics, sites = patch_around(self._shares, economics, self._least_odds, movable)
        rules, neighbourhood = self._on_sites(start, sites)
        neighbours = Neighbours(closest_first(patch, len(movable)), _SECOND, _THIRD)
        annealer = Annealer(economics, patch, neighbours, rules, neighbourhood, start.levels[sites], start.seed)
        return LocalAnnealer(annealer, sites, 1 + _CALL_WORK // (patch.odds.size + 10_000))

    def near(self, site: int) -> Offsets:
        odds = self._logit.odds
        group = self._logit.main_groups[site]
        near = odds.site[odds.start[group] : odds.start[group + 1] if group >= 0 else 0].astype(np.int64)
        # Where sites are few, a neighbourhood takes in the next towns too, since each costs some time to set up.
        place = self._place_on_map[site]
        beside = self._along_map[max(0, place - _BESIDE) : place + _BESIDE]
        return np.append(near, np.setdiff1d(beside, near)) if len(near) < 2 * _BESIDE else near
