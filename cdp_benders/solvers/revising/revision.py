"""What a run does with a start, and with the other plans that it knows, before and after its search."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Offsets
from ...results.stored_plans import StoredPlan
from ...results.words.plans import changes_from_start_in_words
from ...study.study import Study
from ..incumbent import Incumbent
from ..outcome import Outcome
from ..strategy import Strategy
from .starts import offer_best_flips, offer_known, within_statuses
from .undoing import Undoing

# Of the time that is left when each stage, or the search, begins.
_FLIPPING_SHARE = 0.5
_UNDOING_SHARE = 0.12


@dataclass(eq=False)
class Revision:
    study: Study
    start: StoredPlan | None
    _start_savings: float = -math.inf
    _least_savings: float = -math.inf  # of all known plans

    @property
    def plans(self) -> list[Offsets]:
        """The levels (D,) of the start, and then of the other known plans."""
        known = [] if self.start is None else [(self.start.is_open, self.start.levels)]
        known += [(levels >= 0, levels) for levels in self.study.known_plans or ()]
        return [within_statuses(self.study, is_open, levels) for is_open, levels in known]

    @property
    def sites(self) -> Flags:
        """(D,): those that exist today, or are in a known plan."""
        return np.asarray((np.array([self.study.sites.levels_today, *self.plans]) >= 0).any(axis=0))

    def offer(self, incumbent: Incumbent, *, repairs: bool) -> None:
        savings = [offer_known(incumbent, levels, repairs=repairs) for levels in self.plans]
        self._least_savings = max(savings, default=-math.inf)
        if self.start is not None:
            self._start_savings = savings[0]

    def around(self, search: Callable[[], Outcome], strategy: Strategy) -> Outcome:
        """Make the best flips, search, and then undo the changes to the start that gain nothing."""
        incumbent = strategy.incumbent
        clock = incumbent.clock
        simple = None
        if (self.start or self.study.change_limit) and not clock.expired:
            simple = offer_best_flips(incumbent, clock.share(_FLIPPING_SHARE))
        if self.start is None:
            return search()
        time_limit = clock.time_limit
        clock.time_limit = min(time_limit, clock.elapsed + (1 - _UNDOING_SHARE) * clock.remaining)
        outcome = search()
        clock.time_limit = time_limit
        clock.kept_back = 0.0
        incumbent.enter("undoing")
        levels = self.plans[0]
        Undoing(strategy, levels >= 0, levels, self._least_savings).run(simple)
        return outcome

    def notes(self, levels: Offsets, savings: float | None) -> list[str]:
        """`savings` are the plan's, if they can be compared with the start's."""
        if self.start is None:
            return []
        gain = None if savings is None else savings - self._start_savings
        return [changes_from_start_in_words(self.study, self.start.is_open, self.start.levels, levels, gain)]
