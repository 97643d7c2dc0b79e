"""Turns of the assignment relaxation's tree and of local search, each longer than the last."""

from collections.abc import Callable
from itertools import count

from ....runtime.threads import Workers
from ...incumbent import Incumbent
from ...restricted.lists import ListSpace
from ...tuning import Tuning
from ..search import ListSearch
from .tree import AssignmentTree

_SEARCH_TURNS = 4
_SLOW_SWEEPS = 200
# Windows hold too little of longer lists than this.
_WINDOW_LENGTH = 32
# A part of a large map gets this many turns' work, since it is far smaller than the tree that would replace it.
_CORE_WORK = 20


def solve_by_assignment(
    space: ListSpace, incumbent: Incumbent, workers: Workers, tuning: Tuning, window_bound: Callable[[], float]
) -> int:
    """Go on while the relaxation is exact and `window_bound` is not far better. Return the number of nodes."""
    incumbent.enter("assignment")
    tree = AssignmentTree(space, incumbent, workers, tuning)
    clock = incumbent.clock
    lists = space.customers.lists
    work = tuning.assignment_work
    has_short_lists = len(lists.pair) < _WINDOW_LENGTH * len(lists.parcels)
    is_large = len(lists.pair) > tuning.whole_entries
    if is_large:
        tree.solve_cores(_CORE_WORK * work)
    tree.branch(work)
    if not tree.can_prove:
        return tree.nodes
    search = ListSearch(space, incumbent, tuning) if tuning.sweeps else None
    if search is not None:
        search.follow(tree.x, tuning.sweeps, clock.share(0.2))
    for turn in count():
        if search is not None and turn < (1 if is_large else _SEARCH_TURNS):
            if is_large or tree.is_local:
                search.refine(2 * 3**turn, tuning.long_sweeps, clock.share(0.3))
            else:
                # Sites on no map have no neighbourhoods, so all are annealed together.
                search.follow(tree.x, _SLOW_SWEEPS * 2**turn, clock.share(0.3))
        tree.branch(work * 4.0 ** min(turn, 20))
        if turn == 0 and not incumbent.finished and has_short_lists and tree.is_local:
            bound = window_bound()
            if bound - incumbent.plan.savings < 0.5 * (tree.root_bound - incumbent.plan.savings):
                break
            incumbent.enter("assignment")
        if not tree.can_prove:
            break
    return tree.nodes
