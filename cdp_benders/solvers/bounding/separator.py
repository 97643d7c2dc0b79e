"""What happens at each node of the master. CPLEX and SCIP both call this.

The solver never holds a plan of its own. Each plan that it proposes is costed exactly and then cut off, so its
tolerances can't accept a wrong one.
"""

from dataclasses import dataclass, field

from ...arrays import Floats
from ..incumbent import Incumbent
from ..space import FREE
from .master import Master, MasterRow
from .tree import Tree


@dataclass
class Ruling:
    """Drop the solver's node, or add these rows to it and to the nodes below it."""

    prune: bool = False
    rows: list[MasterRow] = field(default_factory=list)


class Separator:
    """Node ids are the solver's. `lower` and `upper` are a node's bounds on the x columns."""

    def __init__(self, master: Master, tree: Tree, incumbent: Incumbent) -> None:
        self.master = master
        self.tree = tree
        self.incumbent = incumbent
        self._node_id = -1
        self._branching_site: int | None = None

    @property
    def cutoff(self) -> float:
        """The θ that a node has to exceed."""
        return self.incumbent.savings_to_beat / self.master.unit

    def at_node(self, node_id: int, lower: Floats, upper: Floats) -> Ruling:
        """Expand the tree's node that holds the solver's, and tell the master what that has shown."""
        if node_id == self._node_id:
            return Ruling()
        self._node_id = node_id
        self._branching_site = None
        decisions = self.master.states(lower, upper)
        node = self.tree.node_around(decisions)
        split = None if node is None else self.tree.expand(node, decisions)
        self.tree.record_bound()
        if node is None or split is None or decisions[split.site] != FREE:
            return Ruling(prune=True)
        self._branching_site = split.site
        rows = self.master.branching_rows(split.site, split.if_open, split.if_closed)
        return Ruling(rows=rows + self.master.fixing_rows(node.states, split.states))

    def at_plan(self, values: Floats) -> list[MasterRow]:
        """Cost a plan that the solver proposes. Return rows, valid in the whole tree, that cut it off."""
        is_open = self.master.open_sites(values)
        self.incumbent.offer_within(self.tree.space, is_open)
        return [self.master.no_good_row(is_open)]

    def branching_column(self, node_id: int, lower: Floats, upper: Floats) -> int | None:
        """The x column to branch on, or None to let the solver choose. A Lagrangian cut is too flat to guide it."""
        site = self._branching_site
        if node_id != self._node_id or site is None or self.master.states(lower, upper)[site] != FREE:
            return None
        return int(self.master.sites.searchsorted(site))
