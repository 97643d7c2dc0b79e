"""The stages of our method, in order, and the share of the time that each gets. Both kinds of demand follow it.

shortcut → local search → root bound → local search near the bound's point
         → turns of search and root bound, while they pay → districts → branch and bound → last flips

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
_LAST_PASSES = 10
# The order of opening takes about as long as this many tables of flips.
_ROLLOUT_TABLES = 4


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
        self._has_master = False
        self._flips_seconds = 0.0  # for the table of all flips
        self._figures_seconds = 0.0  # for the rest of a result's figures

    def search(self) -> Outcome:
        """Find a good plan, and prove nothing."""
        self._search_alone()
        self._polish()
        return Outcome(method="heuristic")

    def prove(self, solver: str) -> Outcome:
        """Search and bound until the best plan is proven or time is up. A `solver` other than "auto" runs a master."""
        incumbent = self._incumbent
        strategy = self._strategy
        outcome = Outcome(method=strategy.name, statistics={"variables": 0, "rows": 0, "benders_cuts": 0})
        check_licence_early(solver, self._space)
        self._has_master = solver != "auto"
        incumbent.goes_on_to_proof = strategy.is_quick_to_prove(self._space)
        incumbent.bound_savings(self._space.maximum(self._space.best_case))
        nodes = strategy.take_shortcut(self._space, self._settle_root)
        self._settle_root()
        if self._root is not None and self._has_districts(self._root) and not incumbent.finished:
            nodes += strategy.bound_districts(self._root)
        if self._root is not None and self._wants_tree and self._has_time_for_a_turn(self._root):
            tree = Tree(self._root, strategy)
            branch(tree, incumbent, solver, outcome)
            nodes += tree.nodes
        outcome.statistics["nodes"] = nodes
        if incumbent.false_proof or not (incumbent.proven or self._has_searched):
            # A false bound may have cut the search short, or hidden sites from it. Or time ran out before it.
            self._search_alone()
        self._polish()
        outcome.warm_start = strategy.warm_start
        return outcome

    @property
    def _wants_tree(self) -> bool:
        return self._strategy.wants_master() if self._has_master else not self._incumbent.finished

    @cached_property
    def _search(self) -> LocalSearch:
        self._has_searched = True
        self._incumbent.enter("local search")
        return self._strategy.local_search(self._space)

    def _begin_search(self, sweeps: int, share: float) -> None:
        if self._strategy.earlier_start is None:
            self._search.begin(sweeps, self._clock.share(share))
        else:
            # An earlier run's plan is good already, and crude starts would only use up a short run.
            self._search.refine(1, sweeps, self._clock.share(share), offers=False)
        self._search.offer()
        self._keep_time_back()

    def _keep_time_back(self) -> None:
        """For the last flips, and for the result's figures. Each of the two costs the plan once more."""
        costing_seconds = self._incumbent.costing_seconds
        self._flips_seconds = self._time_flips(self._search)
        rollout_seconds = _ROLLOUT_TABLES * self._flips_seconds
        has_rollout = rollout_seconds <= self._tuning.most_rollout_share * self._clock.time_limit
        self._figures_seconds = rollout_seconds * has_rollout + costing_seconds
        ending = self._figures_seconds + 2 * self._flips_seconds + costing_seconds
        self._clock.kept_back = min(ending, self._tuning.most_ending_share * self._clock.remaining)

    def _time_flips(self, search: LocalSearch) -> float:
        free = self._space.free
        some = free[:: 1 + len(free) // _TIMED_FLIPS]
        began = self._clock.elapsed
        search.state.flip(some, math.inf, self._incumbent.prepared.precision(LEAST_SHARE))
        a_flip = (self._clock.elapsed - began) / max(1, len(some))
        return a_flip * len(self._space.states) / self._incumbent.workers.count

    def _polish(self) -> None:
        if not self._tuning.last_flips:
            return
        clock = self._clock
        kept_back = clock.kept_back
        self._incumbent.enter("last flips")
        if self._has_searched:
            clock.kept_back = max(0.0, kept_back - self._flips_seconds)
            self._search.take_incumbent()
            self._search.flip(_LAST_PASSES * (not self._incumbent.proven), clock)
            self._search.offer()
        clock.kept_back = min(kept_back, self._figures_seconds)
        polish(self._incumbent)

    def _search_alone(self) -> None:
        if self._clock.stop.is_set() or not self._clock.time_limit or not self._tuning.sweeps:
            return
        self._begin_search(self._tuning.sweeps * 3 // 2, 0.5)
        while self._search.refine(4, self._tuning.long_sweeps, self._clock):
            pass

    def _settle_root(self) -> None:
        """Find a good plan and a tight bound, and use them to fix sites before the tree. It is done only once."""
        if self._root is not None or self._clock.expired:
            return
        # A tree that is quick finds the best plan too, and a first run is spared compiling the search.
        is_quick = self._incumbent.goes_on_to_proof or self._strategy.can_enumerate(self._space)
        searches = self._tuning.sweeps > 0 and not is_quick and not self._incumbent.finished
        if searches and self._timetable.explore_share:
            self._explore()
        if not self._wants_tree:
            return
        root = Descent(self._strategy.root_space(self._space), self._incumbent, is_root=True)
        self._root = root
        closed = self._take_turn(root, False, 1)
        if searches and not self._incumbent.finished and not self._strategy.can_enumerate(root.space):
            self._follow(root)
        idle = 0
        for turn in count(2):
            is_large = self._strategy.is_large(root.space)
            idle += not closed > (self._timetable.worth_a_large_turn if is_large else self._timetable.worth_a_turn)
            has_tree = len(root.space.free) <= self._tuning.most_tree_sites or math.isinf(self._clock.time_limit)
            has_tree &= self._has_time_for_a_turn(root)
            if (has_tree and idle > self._timetable.idle_turns * is_large) or self._incumbent.finished:
                return
            closed = self._take_turn(root, searches and (is_large or not has_tree), turn)
            is_late = self._clock.remaining < self._timetable.districts_share * self._clock.time_limit
            if is_late and self._districts_seconds(root):
                # The next turn's search still runs, since a better plan is worth more than a better bound.
                if searches:
                    self._search_while_it_pays(2 * (turn + 1), self._clock.share(self._timetable.turn_share))
                return

    def _has_districts(self, root: Descent) -> bool:
        return self._timetable.districts_share > 0 and self._strategy.is_large(root.space)

    def _districts_seconds(self, root: Descent) -> float:
        """What a later turn at the root must leave for the districts."""
        remaining = self._clock.remaining
        if math.isinf(remaining) or not self._has_districts(root):
            return 0.0
        spare = remaining - self._tuning.steps_before_districts * root.step_seconds
        return max(0.0, min(spare, self._timetable.districts_share * remaining))

    def _explore(self) -> None:
        timetable = self._timetable
        self._begin_search(self._tuning.sweeps, timetable.explore_share)
        if self._strategy.is_large(self._space):
            clock = self._clock.share(timetable.first_passes_share)
            self._search.refine(timetable.first_passes, self._tuning.long_sweeps, clock)

    def _follow(self, root: Descent) -> None:
        timetable = self._timetable
        tuning = self._tuning
        is_first = not self._has_searched
        search = self._search
        self._incumbent.enter("local search")
        clock = self._clock.share(timetable.follow_share)
        search.follow(root.point.sum(axis=1), tuning.sweeps, clock, timetable.catch_up_passes, tuning.long_sweeps)
        if is_first:
            self._keep_time_back()
            search.flip(timetable.first_flip_passes, Clock(stop=self._clock.stop))
        search.refine(timetable.follow_passes, tuning.sweeps, self._clock.share(timetable.follow_passes_share))
        root.fix()

    def _has_time_for_a_turn(self, root: Descent) -> bool:
        return self._clock.remaining > self._tuning.least_turn_steps * root.step_seconds

    def _take_turn(self, root: Descent, searches: bool, turn: int) -> float:
        """Search and then bound, each for longer than last turn. Return the share of the gap that this closed."""
        incumbent = self._incumbent
        gap = incumbent.open_gap
        share = self._timetable.turn_share
        is_last = searches and (1 - share) * self._clock.remaining <= self._tuning.least_turn_steps * root.step_seconds
        if searches and not incumbent.finished:
            self._search_while_it_pays(2 * turn, self._clock.share(1.0 if is_last else share))
        if not incumbent.finished and len(root.space.free) and not is_last:
            kept_back = self._clock.kept_back
            self._clock.kept_back += self._districts_seconds(root) * (turn > 1)
            self._strategy.tighten(root, turn)
            self._clock.kept_back = kept_back
        return 0.0 if incumbent.finished else 1 - incumbent.open_gap / gap

    def _search_while_it_pays(self, passes: int, clock: Clock) -> None:
        incumbent = self._incumbent
        search = self._search
        incumbent.enter("local search")
        search.take_incumbent()
        while not clock.expired and not incumbent.finished:
            before = search.state.savings
            search.refine(passes, self._tuning.long_sweeps, clock)
            if not search.state.savings - before > self._tuning.worth_more_passes * (incumbent.savings_bound - before):
                return
