"""What happens at each node of the master's tree. CPLEX and SCIP both call this.

The solver never holds a plan of its own. Each plan that it proposes is costed exactly and then cut off, so its
tolerances can't accept a wrong one, and the search ends when no better plan is left.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats
from ..plan.filling import level_values, pair_demand
from ..plan.plan import plan_for_demand
from ..runtime.threads import Workers
from .enumeration import Prices, exhaust
from .incumbent import Incumbent
from .master import Master, Row
from .reduction import FREE, States
from .root import Root
from .subproblem import Subproblem

_CACHE_ENTRIES, _CACHE_NODES = 20_000_000, 200


@dataclass(frozen=True)
class Tuning:
    """Effort for each device of the projected method. The optimum doesn't depend on it."""

    sweeps: int = 10
    root_steps: int = 300
    # A node is enumerated once it has this many free sites or fewer.
    enumerated_sites: int = 22
    root_rounds: int = 40
    node_rounds: int = 3
    price_step: float = 0.03
    pull: float = 0.5


@dataclass
class Verdict:
    """Drop the node, or add these rows to it and to the nodes below it."""

    prune: bool = False
    rows: list[Row] = field(default_factory=list)


@dataclass(eq=False)
class _Node:
    subproblem: Subproblem
    prices: Floats
    core: Floats  # where cuts are taken; it trails the LP's solutions, which jump about
    too_hard_to_enumerate: bool = False


class Separator:
    def __init__(self, root: Root, incumbent: Incumbent, workers: Workers, tuning: Tuning) -> None:
        self.master = Master(root.subproblem, root.cuts)
        self.incumbent, self._workers, self._tuning = incumbent, workers, tuning
        self._root = _Node(root.subproblem, root.prices, root.point)
        self._recent: list[_Node] = []
        self._table_prices = Prices(root.prices.copy(), root.money_price)
        self._node_id, self._rounds = -1, 0
        self.cut_count = 0

    @property
    def cutoff(self) -> float:
        """The θ that a node has to exceed."""
        return self.incumbent.savings_to_beat / self.master.unit

    def record_bound(self, theta: float) -> None:
        """`theta` bounds every node that is still open."""
        self.incumbent.bound_savings(theta * self.master.unit)

    def at_node(self, node_id: int, depth: int, lower: Floats, upper: Floats, values: Floats) -> Verdict:
        """Judge an LP solution. `lower` and `upper` are the node's bounds on the x columns."""
        if values[-1] <= self.cutoff:
            return Verdict(prune=True)
        self._rounds = self._rounds + 1 if node_id == self._node_id else 1
        self._node_id = node_id
        if self._rounds > (self._tuning.node_rounds if depth else self._tuning.root_rounds):
            return Verdict()
        node = self._node_for(self.master.states(lower, upper))
        subproblem = node.subproblem
        if len(subproblem.free) <= self._tuning.enumerated_sites and not node.too_hard_to_enumerate:
            if exhaust(subproblem, self._table_prices, self.incumbent, self._workers):
                return Verdict(prune=True)
            node.too_hard_to_enumerate = True
        point, theta = self.master.levels(values), values[-1] * self.master.unit
        node.core = node.core + self._tuning.pull * (0.99 * point + 0.01 * subproblem.centre() - node.core)
        cut, node.prices = subproblem.cut_at(node.core, node.prices, self._tuning.price_step, self._workers)
        if theta - cut.value_at(point) < 0.01 * (theta - self.incumbent.plan.savings):
            return Verdict()
        self.cut_count += 1
        return Verdict(rows=[self.master.cut_row(cut)])

    def at_plan(self, values: Floats) -> list[Row]:
        """Cost a plan that the solver proposes. Return rows, valid in the whole tree, that cut it off."""
        subproblem, is_open = self._root.subproblem, self.master.open_sites(values)
        economics = subproblem.problem.economics
        demand = pair_demand(economics, subproblem.lists, is_open)
        self.incumbent.offer(plan_for_demand(subproblem.problem, is_open, demand))
        worth, exact_prices = level_values(economics, demand)
        r = self.master.levels(values).round()
        # A step toward the centre picks, among the cuts that are tight here, one that is good elsewhere.
        inside = r + (subproblem.centre() - r) * 0.1 / (len(r) + 1)
        short = is_open & ~np.isfinite(worth).any(axis=1)
        prices = np.where(is_open & ~short, exact_prices[np.arange(len(r)), r.argmax(axis=1)], self._root.prices)
        rows = [
            self.master.change_row(is_open, np.ones(len(r))),
            self.master.cut_row(subproblem.cut_at(inside, prices, 0.0, self._workers)[0]),
            *(self._minimum_row(site, is_open, inside) for site in np.flatnonzero(short)[:3]),
        ]
        self.cut_count += len(rows)
        return rows

    def _minimum_row(self, site: int, is_open: Flags, inside: Floats) -> Row:
        """The site closes, or enough of its rivals do to make up its shortfall."""
        subproblem, economics = self._root.subproblem, self._root.subproblem.problem.economics
        x, tolls = np.minimum(inside.sum(axis=1), 1.0), (economics.pair_site == site) * 1.0
        constant, slope, _ = subproblem.toll_bound(x, tolls, self._workers)
        shortfall = economics.min_demand[site] * (1 - 1e-8) - constant - slope[is_open].sum()
        if shortfall <= 0:
            return self.master.change_row(is_open, is_open.astype(np.float64))
        regained = np.where(is_open, -slope, slope)
        weights = np.where(regained > 0, np.clip(regained / shortfall, 1e-4, 1.0), 0.0)
        weights[site] = 1.0
        return self.master.change_row(is_open, weights)

    def _node_for(self, states: States) -> _Node:
        """The node with these decisions, reduced from the smallest one at hand that contains it."""
        ancestors = [
            node
            for node in (*reversed(self._recent), self._root)
            if ((node.subproblem.states == states) | (node.subproblem.states == FREE)).all()
        ]
        parent = min(ancestors, key=lambda node: len(node.subproblem.free))
        if (parent.subproblem.states == states).all():
            return parent
        subproblem = parent.subproblem.narrowed(states)
        core = parent.core * subproblem.usable + 1e-9 * subproblem.centre()
        core = np.where((states == FREE)[:, None], core, core / np.maximum(core.sum(axis=1, keepdims=True), 1e-300))
        node = _Node(subproblem, parent.prices, core)
        self._recent = [*(other for other in self._recent if other is not parent), parent, node]
        while len(self._recent) > _CACHE_NODES or self._cached_entries() > _CACHE_ENTRIES:
            del self._recent[0]
        return node

    def _cached_entries(self) -> int:
        return sum(len(node.subproblem.lists.pair) + 4 * len(node.subproblem.reach.sure) for node in self._recent)
