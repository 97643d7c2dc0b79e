"""The default method, projected Benders, and the heuristic that starts it. docs/research/methods.md describes both."""

from itertools import count

from ...arrays import Floats
from ...runtime.threads import Workers
from ..benders.tree import check_licence_early, search_tree
from ..incumbent import Incumbent
from ..outcome import Outcome
from ..presolve import presolved
from ..reduction import reach
from ..search.list_search import ListSearch
from ..search.local_search import LONG_SWEEPS
from ..search.polish import keep_time_to_polish
from ..space import given_states
from .assignment.tree import AssignmentTree, suits
from .bounds.subproblem import Subproblem, whole_problem
from .bounds.window_layout import MOST_SITES
from .clusters.bound import bound_by_clusters
from .root import Root
from .separation import separator_for
from .tuning import Tuning

_SEARCH_TURNS, _SLOW_SWEEPS, _WIDE_GAP = 4, 200, 0.02
_POLISH_SECONDS_AN_ENTRY, _WINDOW_SECONDS_AN_ENTRY = 5e-7, 1e-4
# Windows hold too little of longer lists than this.
_WINDOW_LENGTH = 32
# A part of a large map gets this many turns' work, since it is far smaller than the tree that would replace it.
_CORE_WORK = 20


def solve_heuristic(incumbent: Incumbent, workers: Workers) -> Outcome:
    incumbent.enter("local search")
    if incumbent.clock.expired:
        return Outcome(method="heuristic")
    return ListSearch(_search_space(incumbent), incumbent, workers).run_alone()


def solve_projected(incumbent: Incumbent, workers: Workers, solver: str, tuning: Tuning | None = None) -> Outcome:
    tuning, outcome = tuning or Tuning(), Outcome(method="projected")
    if incumbent.clock.expired:
        return outcome
    subproblem, root, nodes = _search_space(incumbent), None, 0
    check_licence_early(solver, subproblem)
    if tuning.assignment_work and suits(subproblem):
        root, nodes = _solve_by_assignment(subproblem, incumbent, workers, tuning)
    if root is None and not incumbent.clock.expired:
        root = _prepare(subproblem, incumbent, workers, tuning)
    if root is not None and not incumbent.clock.expired:
        search_tree(separator_for(root, incumbent, workers, tuning), solver, outcome)
    if nodes:
        outcome.statistics["nodes"] = nodes + int(outcome.statistics.get("nodes") or 0)
    return outcome


def _solve_by_assignment(
    subproblem: Subproblem, incumbent: Incumbent, workers: Workers, tuning: Tuning
) -> tuple[Root | None, int]:
    """Branch and search in ever longer turns, while the relaxation is exact and windows are no better.

    Return the master's root, if it was prepared on the way, and the number of nodes.
    """
    incumbent.enter("assignment")
    tree, clock = AssignmentTree(subproblem, incumbent, workers, tuning), incumbent.clock
    entries, work = len(subproblem.lists.pair), tuning.assignment_work
    has_short_lists = entries < _WINDOW_LENGTH * len(subproblem.lists.parcels)
    if is_large := entries > tuning.whole_entries:
        tree.solve_cores(_CORE_WORK * work)
    tree.branch(work)
    if not tree.can_prove:
        return None, tree.nodes
    search, root = None, None
    if tuning.sweeps:
        search = ListSearch(subproblem, incumbent, workers)
        search.follow(tree.x, tuning.sweeps, clock.share(0.2))
    for turn in count():
        if search is not None and turn < (1 if is_large else _SEARCH_TURNS):
            if is_large or tree.is_local:
                search.refine(2 * 3**turn, LONG_SWEEPS, clock.share(0.3))
            else:
                # Sites on no map have no neighbourhoods, so all are annealed together.
                search.follow(tree.x, _SLOW_SWEEPS * 2**turn, clock.share(0.3))
        tree.branch(work * 4.0 ** min(turn, 20))
        if turn == 0 and not incumbent.finished and has_short_lists and tree.is_local:
            root = _prepare(subproblem, incumbent, workers, tuning)
            if root.window_bound and root.window_bound.gap < 0.5 * (tree.root_bound - incumbent.plan.savings):
                break
            incumbent.enter("assignment")
        if not tree.can_prove:
            break
    return root, tree.nodes


def _search_space(incumbent: Incumbent) -> Subproblem:
    problem = incumbent.problem
    keep_time_to_polish(incumbent.clock, _POLISH_SECONDS_AN_ENTRY * len(problem.lists.pair) + 3e-5 * problem.site_count)
    possible = reach(problem.economics, problem.lists, given_states(problem)).possible
    return whole_problem(presolved(problem, possible, incumbent))


def _prepare(subproblem: Subproblem, incumbent: Incumbent, workers: Workers, tuning: Tuning) -> Root:
    """Find a good plan and a first bound, and use them to decide sites before the tree."""
    root, clock, search = Root(subproblem, incumbent, workers), incumbent.clock, None
    if incumbent.finished:
        return root
    if tuning.sweeps:
        incumbent.enter("local search")
        search = ListSearch(root.subproblem, incumbent, workers)
        search.explore(tuning.sweeps, clock.share(0.3))
    incumbent.enter("root bound")
    if len(root.subproblem.free) <= tuning.enumerated_sites:
        # Enumeration is quicker than a bound here; a few steps give it prices.
        root.improve(min(10, tuning.root_steps), clock)
        return root
    root.improve(tuning.root_steps, clock.share(0.25))
    point = _tighten_root(root, incumbent, workers, tuning)
    if search is not None and not incumbent.finished:
        incumbent.enter("local search")
        search.follow(point.sum(axis=1), tuning.sweeps, clock.share(0.1))
        search.refine(2, tuning.sweeps, clock.share(0.35))
        root.fix_sites()
        # A tree hardly improves a plan of hundreds of free sites, so the search goes on while it gains.
        searching = clock if _is_vast(root, incumbent, tuning) else clock.share(0.5)
        while len(root.subproblem.free) > tuning.tree_sites and search.refine(4, LONG_SWEEPS, searching):
            root.fix_sites()
    return root


def _tighten_root(root: Root, incumbent: Incumbent, workers: Workers, tuning: Tuning) -> Floats:
    """Go beyond the LP by windows, and by clusters if that leaves too much for a tree. Return the last point."""
    clock, point, subproblem = incumbent.clock, root.point, root.subproblem
    suits_windows = (
        tuning.root_window_steps and tuning.enumerated_sites < len(subproblem.free) and len(point) <= MOST_SITES
    )
    # On a vast problem, windows would only use up a short run.
    is_hurried = _is_vast(root, incumbent, tuning) and clock.time_limit < _WINDOW_SECONDS_AN_ENTRY * len(
        subproblem.lists.pair
    )
    if suits_windows and not is_hurried and not incumbent.finished:
        point = root.try_windows(tuning.root_window_steps, tuning.window_sites, clock.share(0.6)).point
    if _is_vast(root, incumbent, tuning) and not incumbent.finished:
        point = bound_by_clusters(
            root.subproblem, root.prices, point, incumbent, workers, tuning.cluster_steps, clock.share(0.8)
        )
    return point


def _is_vast(root: Root, incumbent: Incumbent, tuning: Tuning) -> bool:
    gap = incumbent.savings_bound - incumbent.plan.savings
    return len(root.subproblem.free) > tuning.tree_sites and gap > _WIDE_GAP * abs(incumbent.plan.savings)
