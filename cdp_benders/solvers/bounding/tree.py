"""The branch-and-bound tree. Its nodes are bounded, split and kept here, so no proof rests on a solver's word.

If the user asks for a solver, its master orders the nodes. It may drop one unasked, as CPLEX does with some that a
callback has made, or call a feasible master infeasible. Whatever it leaves, `finish` searches.
"""

import heapq
import math
from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Offsets
from ..space import CLOSED, FREE, OPEN, Space, States
from ..tuning import Effort
from .descent import Descent, Relaxation, WarmStart
from .multipliers import Multipliers

_CACHED_BYTES = 300_000_000
# In choosing where to branch, no one sign against a site weighs it down by more than this.
_LEAST_WEIGHT = 0.02


class NodeBounder(Protocol):
    """The part of a `Strategy` that the tree uses."""

    def tree_start(self, root: Descent) -> WarmStart: ...

    def node_relaxation(self, space: Space, start: WarmStart) -> tuple[Relaxation, Effort]: ...

    def can_enumerate(self, space: Space) -> bool: ...

    def enumerate(self, space: Space, multipliers: Multipliers) -> bool: ...


@dataclass(eq=False)
class Node:
    parent: "Node | None"
    states: States  # its branching decisions, and the sites that bounds have fixed
    bound: float
    start: WarmStart | None  # None once the node is expanded
    site: int = -1  # that it was split on
    children: dict[int, "Node"] = field(default_factory=dict)  # by that site's state


class Split(NamedTuple):
    site: int
    if_open: float  # bounds on the saving
    if_closed: float
    states: States  # of the node's plans that may still beat the incumbent


class Tree:
    def __init__(self, root: Descent, bounder: NodeBounder, cached_bytes: int = _CACHED_BYTES) -> None:
        self.space = root.space
        self.root_cut = root.cut
        self.incumbent = root.incumbent
        self.nodes = 0  # that were bounded
        self._bounder = bounder
        self._root = Node(None, root.space.states, root.bound, bounder.tree_start(root))
        self._serials = count()
        self._waiting: list[tuple[float, int, Node]] = []  # a heap, the largest bound first
        self._wait(self._root)
        # Restricted customers are large, so only those of recent nodes are kept.
        self._recent: OrderedDict[Node, Space] = OrderedDict()
        self._bytes_held = 0
        self._cached_bytes = cached_bytes

    def node_around(self, decisions: States) -> Node | None:
        """The waiting node that holds all plans with these decisions, if there is one."""
        node = self._root
        while node.start is None:
            child = node.children.get(int(decisions[node.site]))
            if child is None:
                return None
            node = child
        return node

    def record_bound(self) -> None:
        best = self._best_waiting()
        waiting = -math.inf if best is None else best.bound
        self.incumbent.bound_savings(max(waiting, self.incumbent.savings_to_beat))

    def finish(self) -> None:
        """Search the waiting nodes, best bound first."""
        self.record_bound()
        while not self.incumbent.finished and (node := self._best_waiting()) is not None:
            self.expand(node, node.states)
            self.record_bound()

    def expand(self, node: Node, decisions: States) -> Split | None:
        """Bound a node, and split it unless it is done. The site is one that `decisions` leave free, if any will do."""
        assert node.start is not None
        found = self._bound(node, node.start)
        node.start = None
        if found is None:
            return None
        descent, start = found
        space = descent.space
        self._remember(node, space)
        order = _branching_order(descent)
        node.site = int(order[np.argmax(decisions[order] == FREE)])
        probes = {OPEN: descent.probes.if_open[node.site].max(), CLOSED: descent.probes.if_closed[node.site]}
        for state, probed in probes.items():
            states = space.states.copy()
            states[node.site] = state
            node.children[state] = Node(node, states, float(np.fmin(min(node.bound, descent.bound), probed)), start)
            self._wait(node.children[state])
        return Split(node.site, node.children[OPEN].bound, node.children[CLOSED].bound, space.states)

    def _bound(self, node: Node, start: WarmStart) -> tuple[Descent, WarmStart] | None:
        """None if no better plan is left in the node."""
        if node.bound <= self.incumbent.savings_to_beat:
            return None
        self.nodes += 1
        space = self._nearest_space(node).narrowed(node.states)
        if self._finishes(space, start.multipliers):
            return None
        relaxation, effort = self._bounder.node_relaxation(space, start._replace(point=space.projected(start.point)))
        descent = Descent(space, self.incumbent)
        descent.run(relaxation, effort)
        if descent.gap <= 0 or (descent.space is not space and self._finishes(descent.space, relaxation.multipliers)):
            return None
        return descent, relaxation.warm_start

    def _finishes(self, space: Space, multipliers: Multipliers) -> bool:
        """Whether the space is hopeless, or has so few plans that its best one could be offered."""
        self.incumbent.check_cut(space, space.best_case)
        if space.maximum(space.best_case) <= self.incumbent.savings_to_beat:
            return True
        if not len(space.free):
            self.incumbent.offer_within(space, space.states == OPEN)
            return True
        return self._bounder.can_enumerate(space) and self._bounder.enumerate(space, multipliers)

    def _wait(self, node: Node) -> None:
        heapq.heappush(self._waiting, (-node.bound, next(self._serials), node))

    def _best_waiting(self) -> Node | None:
        while self._waiting and self._waiting[0][2].start is None:
            heapq.heappop(self._waiting)
        return self._waiting[0][2] if self._waiting else None

    def _nearest_space(self, node: Node) -> Space:
        ancestor = node.parent
        while ancestor is not None and ancestor not in self._recent:
            ancestor = ancestor.parent
        return self.space if ancestor is None else self._recent[ancestor]

    def _remember(self, node: Node, space: Space) -> None:
        """Keep the space for the children. That of a parent whose children are both expanded is the first to go."""
        parent = node.parent
        if parent and parent in self._recent and all(child.start is None for child in parent.children.values()):
            self._recent.move_to_end(parent, last=False)
        self._recent[node] = space
        self._bytes_held += space.customers.bytes_held
        while self._bytes_held > self._cached_bytes:
            self._bytes_held -= self._recent.popitem(last=False)[1].customers.bytes_held


def _branching_order(descent: Descent) -> Offsets:
    """The free sites, first those with many customers, an undecided relaxation, and both probes well below it."""
    space = descent.space
    x = descent.point.sum(axis=1)
    parcels = np.bincount(space.problem.economics.pair_site, space.reach.possible, len(x))
    merit = parcels * (_LEAST_WEIGHT + x * (1 - x))
    if math.isfinite(descent.gap):
        for probed in (descent.probes.if_open.max(axis=1), descent.probes.if_closed):
            fall = np.fmax(descent.bound - probed, 0.0)
            merit *= _LEAST_WEIGHT + np.minimum(fall / descent.gap, 1.0)
    return space.free[np.argsort(-merit[space.free], kind="stable")]
