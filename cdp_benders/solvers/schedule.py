"""The stages of our method, in order, and the share of the time that each gets. Both kinds of demand follow it.

shortcut → greedy plan → local search → root bound → local search near the bound's point
         → turns of search and root bound, while they pay → branch and cut → last flips

No stage guesses how fast the machine is. What must be kept back, and what is no longer worth starting, follows from
the measured time of earlier steps.
"""

import math
from functools import cached_property
from itertools import count

from ..results.figures.flips import LEAST_SHARE
from ..runtime.clock import Clock
from .bounding.branching import branch, check_licence_early
from .bounding.descent import Descent
from .bounding.tree import Tree
from .outcome import Outcome
from .presolve import presolved
from .search.local_search import LocalSearch
from .search.polish import polish
from .strategy import Strategy

_TIMED_FLIPS = 16


class Schedule:
    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._incumbent = strategy.incumbent
        self._clock = strategy.incumbent.clock
        self._tuning = strategy.tuning
        self._space = presolved(strategy.incumbent)
        self._timetable = strategy.timetable(self._space)
        self._root: Descent | None = None
        self._has_searched = False
        self._flips_seconds = 0.0  # for the table of all flips
        self._figures_seconds = 0.0  # for the rest of a result's figures

    def search(self) -> Outcome:
        """Find a good plan, and prove nothing."""
        self._search_alone()
        self._polish()
        return Outcome(method="heuristic")

    def prove(self, solver: str) -> Outcome:
        """Search and bound until the best plan is proven or time is up. `solver` runs the master."""
        incumbent = self._incumbent
        strategy = self._strategy
        outcome = Outcome(method=strategy.name)
        check_licence_early(solver, self._space)
        incumbent.goes_on_to_proof = strategy.is_quick_to_prove(self._space)
        incumbent.bound_savings(self._space.maximum(self._space.best_case))
        shortcut_nodes = strategy.take_shortcut(self._space, self._settle_root)
        self._settle_root()
        if self._root is not None and strategy.wants_master() and self._has_time_for_a_turn(self._root):
            branch(Tree(self._root, strategy), solver, outcome)
        if shortcut_nodes:
            outcome.statistics["nodes"] = shortcut_nodes + int(outcome.statistics.get("nodes") or 0)
        if incumbent.false_proof or not (incumbent.proven or self._has_searched):
            # A false bound may have cut the search short, or hidden sites from it. Or time ran out before it.
            self._search_alone()
        self._polish()
        outcome.warm_start = strategy.warm_start
        return outcome

    @cached_property
    def _search(self) -> LocalSearch:
        """It begins with a greedy plan, which only a signal cuts short, so that every run has a sensible one."""
        incumbent = self._incumbent
        clock = self._clock
        incumbent.enter("local search")
        self._has_searched = True
        search = self._strategy.local_search(self._space)
        began = clock.elapsed
        search.open_greedily(Clock(stop=clock.stop))
        # The order of opening is such a greedy plan, and the saving out of sample costs the plan once more.
        self._figures_seconds = min(clock.elapsed - began, self._tuning.most_figures_share * clock.time_limit)
        self._flips_seconds = self._time_flips(search)
        ending = self._figures_seconds + 1.5 * self._flips_seconds + 2 * incumbent.costing_seconds
        clock.kept_back = min(ending, self._tuning.most_ending_share * clock.remaining)
        return search

    def _time_flips(self, search: LocalSearch) -> float:
        free = self._space.free
        some = free[:: 1 + len(free) // _TIMED_FLIPS]
        began = self._clock.elapsed
        search.state.flip(some, math.inf, self._incumbent.prepared.precision(LEAST_SHARE))
        a_flip = (self._clock.elapsed - began) / max(1, len(some))
        return a_flip * len(self._space.states) / self._incumbent.workers.count

    def _polish(self) -> None:
        self._clock.kept_back = min(self._clock.kept_back, self._figures_seconds)
        self._incumbent.enter("last flips")
        polish(self._incumbent, self._flips_seconds)

    def _search_alone(self) -> None:
        if self._clock.stop.is_set() or not self._tuning.sweeps:
            return
        search = self._search
        self._incumbent.enter("local search")
        search.explore(self._tuning.sweeps * 3 // 2, self._clock.share(0.5))
        while search.refine(4, self._tuning.long_sweeps, self._clock):
            pass

    def _settle_root(self) -> None:
        """Find a good plan and a tight bound, and use them to fix sites before the tree. It is done only once."""
        if self._root is not None or self._clock.expired:
            return
        search = self._explore()
        if not self._strategy.wants_master():
            return
        root = Descent(self._strategy.root_space(self._space), self._incumbent, is_root=True)
        self._root = root
        closed = self._take_turn(root, None, 1)
        if search is not None and not self._incumbent.finished and not self._strategy.can_enumerate(root.space):
            self._follow(root, search)
        idle = 0
        for turn in count(2):
            is_large = self._strategy.is_large(root.space)
            idle += not closed > (self._timetable.worth_a_large_turn if is_large else self._timetable.worth_a_turn)
            has_tree = len(root.space.free) <= self._tuning.most_master_sites or math.isinf(self._clock.time_limit)
            has_tree &= self._has_time_for_a_turn(root)
            if (has_tree and idle > self._timetable.idle_turns * is_large) or self._incumbent.finished:
                return
            closed = self._take_turn(root, search if is_large or not has_tree else None, turn)

    def _explore(self) -> LocalSearch | None:
        timetable = self._timetable
        incumbent = self._incumbent
        # A tree that is quick finds the best plan too, and a first run is spared compiling the search.
        is_quick = incumbent.goes_on_to_proof or self._strategy.can_enumerate(self._space)
        if not self._tuning.sweeps or incumbent.finished or is_quick:
            return None
        search = self._search
        if timetable.explore_share:
            search.explore(self._tuning.sweeps, self._clock.share(timetable.explore_share))
        if self._strategy.is_large(self._space):
            clock = self._clock.share(timetable.first_passes_share)
            search.refine(timetable.first_passes, self._tuning.long_sweeps, clock)
        return search

    def _follow(self, root: Descent, search: LocalSearch) -> None:
        timetable = self._timetable
        tuning = self._tuning
        self._incumbent.enter("local search")
        clock = self._clock.share(timetable.follow_share)
        search.follow(root.point.sum(axis=1), tuning.sweeps, clock, timetable.catch_up_passes, tuning.long_sweeps)
        search.refine(timetable.follow_passes, tuning.sweeps, self._clock.share(timetable.follow_passes_share))
        root.fix()

    def _has_time_for_a_turn(self, root: Descent) -> bool:
        return self._clock.remaining > self._tuning.least_turn_steps * root.step_seconds

    def _take_turn(self, root: Descent, search: LocalSearch | None, turn: int) -> float:
        """Search and then bound, each for longer than last turn. Return the share of the gap that this closed."""
        incumbent = self._incumbent
        gap = incumbent.open_gap
        share = self._timetable.turn_share
        is_last = (1 - share) * self._clock.remaining <= self._tuning.least_turn_steps * root.step_seconds
        if search is not None and not incumbent.finished:
            self._search_while_it_pays(search, 2 * turn, self._clock.share(1.0 if is_last else share))
        if not incumbent.finished and len(root.space.free) and (search is None or not is_last):
            self._strategy.tighten(root, turn)
        return 0.0 if incumbent.finished else 1 - incumbent.open_gap / gap

    def _search_while_it_pays(self, search: LocalSearch, passes: int, clock: Clock) -> None:
        incumbent = self._incumbent
        incumbent.enter("local search")
        while not clock.expired and not incumbent.finished:
            gap = incumbent.open_gap
            search.refine(passes, self._tuning.long_sweeps, clock)
            if incumbent.open_gap >= (1 - self._tuning.worth_more_passes) * gap:
                return
