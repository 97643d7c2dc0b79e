"""The stages of our method, in order, and the share of the time that each gets. Both kinds of demand follow it.

compiling → shortcut → local search → root bound → local search near the bound's point
          → turns of search and root bound, while they pay → branch and cut → last flips
"""

import math
from itertools import count

from ..runtime.clock import off_the_clock
from ..runtime.kernels import is_compiled
from .bounding.branching import branch, check_licence_early
from .bounding.descent import Descent
from .bounding.tree import Tree
from .outcome import Outcome
from .presolve import presolved
from .search.local_search import LocalSearch
from .search.polish import polish
from .strategy import Strategy


class Schedule:
    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._incumbent = strategy.incumbent
        self._clock = strategy.incumbent.clock
        self._tuning = strategy.tuning
        self._space = presolved(strategy.incumbent)
        self._timetable = strategy.timetable(self._space)
        self._root: Descent | None = None
        polishing = self._tuning.polish_seconds_an_entry * self._incumbent.evaluator.entry_count
        polishing += self._tuning.polish_seconds_a_site * len(self._space.states)
        self._clock.kept_back = min(polishing, 0.2 * self._clock.remaining)

    def search(self) -> Outcome:
        """Find a good plan, and prove nothing."""
        self._compile(with_bounds=False)
        self._search_alone()
        polish(self._incumbent)
        return Outcome(method="heuristic")

    def prove(self, solver: str) -> Outcome:
        """Search and bound until the best plan is proven or time is up. `solver` runs the master."""
        incumbent = self._incumbent
        strategy = self._strategy
        outcome = Outcome(method=strategy.name)
        check_licence_early(solver, self._space)
        self._compile(with_bounds=True)
        incumbent.goes_on_to_proof = strategy.is_quick_to_prove(self._space)
        incumbent.bound_savings(self._space.maximum(self._space.best_case))
        shortcut_nodes = strategy.take_shortcut(self._space, self._settle_root)
        self._settle_root()
        if self._root is not None and strategy.wants_master():
            branch(Tree(self._root, strategy), solver, outcome)
        if shortcut_nodes:
            outcome.statistics["nodes"] = shortcut_nodes + int(outcome.statistics.get("nodes") or 0)
        polish(incumbent)
        if incumbent.false_proof:
            # The false bound may have cut the search short, or hidden sites from it.
            self._search_alone()
            polish(incumbent)
        return outcome

    def _compile(self, with_bounds: bool) -> None:
        """Call each kernel that the run may need and the cache lacks. The clock stands still meanwhile."""
        space = self._space
        if not len(space.free) or self._clock.expired:
            return
        rehearsals = self._strategy.rehearsals(space, with_bounds)
        due = [rehearsal for rehearsal in rehearsals if not is_compiled(rehearsal.kernel)]
        if due:
            self._incumbent.enter("compiling")
        for rehearsal in due:
            if not self._clock.stop.is_set():
                with off_the_clock:
                    rehearsal.run()

    def _search_alone(self) -> None:
        if self._clock.expired:
            return
        self._incumbent.enter("local search")
        search = self._strategy.local_search(self._space)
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
            if (has_tree and idle > self._timetable.idle_turns * is_large) or self._incumbent.finished:
                return
            closed = self._take_turn(root, search if is_large else None, turn)

    def _explore(self) -> LocalSearch | None:
        timetable = self._timetable
        # A tree that is quick finds the best plan too, and a first run is spared compiling the search.
        if not self._tuning.sweeps or self._incumbent.finished or self._incumbent.goes_on_to_proof:
            return None
        self._incumbent.enter("local search")
        search = self._strategy.local_search(self._space)
        search.explore(self._tuning.sweeps, self._clock.share(timetable.explore_share))
        if self._strategy.is_large(self._space):
            clock = self._clock.share(timetable.first_passes_share)
            search.refine(timetable.first_passes, self._tuning.long_sweeps, clock)
        return search

    def _follow(self, root: Descent, search: LocalSearch) -> None:
        timetable = self._timetable
        sweeps = self._tuning.sweeps
        self._incumbent.enter("local search")
        clock = self._clock.share(timetable.follow_share)
        search.follow(root.point.sum(axis=1), sweeps, clock, timetable.catch_up_passes)
        search.refine(timetable.follow_passes, sweeps, self._clock.share(timetable.follow_passes_share))
        root.fix()

    def _take_turn(self, root: Descent, search: LocalSearch | None, turn: int) -> float:
        """Search and then bound, each for longer than last turn. Return the share of the gap that this closed."""
        incumbent = self._incumbent
        gap = incumbent.open_gap
        if search is not None and not incumbent.finished:
            self._search_while_it_pays(search, 2 * turn)
        if not incumbent.finished and len(root.space.free):
            self._strategy.tighten(root, turn)
        return 0.0 if incumbent.finished else 1 - incumbent.open_gap / gap

    def _search_while_it_pays(self, search: LocalSearch, passes: int) -> None:
        incumbent = self._incumbent
        incumbent.enter("local search")
        clock = self._clock.share(self._timetable.turn_share)
        while not clock.expired and not incumbent.finished:
            gap = incumbent.open_gap
            search.refine(passes, self._tuning.long_sweeps, clock)
            if incumbent.open_gap >= (1 - self._tuning.worth_more_passes) * gap:
                return
