"""A tree for each district. Their gains on the root's bound add up, where those of one tree would have to multiply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, sums_by
from ....runtime.threads import Workers
from ...bounding.descent import Descent, Relaxation, WarmStart
from ...bounding.multipliers import Multipliers
from ...bounding.tree import Tree
from ...cuts import Cut
from ...incumbent import Incumbent
from ...restricted.groups import LogitSpace
from ...space import CLOSED, FREE, OPEN, Space
from ...tuning import Effort, Tuning
from ..relaxation import Coarseness, Settlement
from .border import DistrictRelaxation, DistrictSpace
from .partition import partitions, shared_customers
from .splitting import District, Partition

# Toward a district's size, a site counts in full if the relaxation opens it this far, and otherwise by a share.
_IN_PLAY = 0.02
_IDLE_SITE_SIZE = 0.01
# Trees differ widely in time, so each thread may run this many ahead of the slowest.
_AHEAD = 16
_CACHED_BYTES = 120_000_000  # by each thread's tree


class _Outcome(NamedTuple):
    number: int
    gain: float  # on the district's part of the root's bound
    nodes: int


class _DistrictSearch:
    """One district's best value and bound, and how its tree bounds a node."""

    def __init__(self, district: District, incumbent: Incumbent, tuning: Tuning, known_gain: float, gap: float) -> None:
        self.clock = incumbent.clock
        self.bound = district.bound - known_gain
        # No lower value matters, since the whole study would be proven by then.
        self.savings_to_beat = self.bound - gap
        self._district = district
        self._incumbent = incumbent
        self._tuning = tuning
        self._tree: Tree | None = None
        self._most_nodes = 0.0
        self._close_enough = 0.0
        space = district.space
        self.offer_within(
            space, np.where(space.states == FREE, incumbent.plan.is_open[district.sites], space.states == OPEN)
        )

    @property
    def slack(self) -> float:
        """The most that the tree could still gain."""
        return max(0.0, self.bound - self.savings_to_beat)

    @property
    def finished(self) -> bool:
        is_spent = self._tree is not None and self._tree.nodes >= self._most_nodes
        return is_spent or self.slack <= self._close_enough or self._incumbent.finished

    def run(self, most_nodes: float) -> int:
        """Return the number of nodes."""
        self._most_nodes = most_nodes
        self._close_enough = self._tuning.district_slack_left * self.slack
        root = Descent(self._district.space, self)
        root.bound = min(root.bound, self._district.bound)
        tree = Tree(root, self, _CACHED_BYTES)
        self._tree = tree
        tree.finish()
        # The two refer to each other, and the tree's memory must not wait for the garbage collector.
        self._tree = None
        return tree.nodes

    def offer_within(self, space: Space, is_open: Flags) -> None:
        assert isinstance(space, DistrictSpace)
        self.savings_to_beat = max(self.savings_to_beat, space.value_of(is_open))

    def bound_savings(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def check(self, bound: float) -> None:
        """A district's values are themselves bounds, so they refute nothing. The districts' sum is checked."""

    def check_cut(self, space: Space, cut: Cut) -> None:
        """As `check`."""

    def tree_start(self, root: Descent) -> WarmStart:
        return self._district.start

    def node_relaxation(self, space: Space, start: WarmStart) -> tuple[Relaxation, Effort]:
        tuning = self._tuning
        coarseness = Coarseness(tuning.district_coarseness, tuning.district_probe_coarseness)
        tiers = self._district.space.border.tiers
        return DistrictRelaxation(space, tiers, start, coarseness, Workers(1), self.clock), tuning.district_groups

    def can_enumerate(self, space: Space) -> bool:
        return False

    def enumerate(self, space: Space, multipliers: Multipliers) -> bool:
        return False


@dataclass(eq=False)
class Districts:
    """All borders keep the root's multipliers, so the sum may take small districts here and large ones there."""

    space: LogitSpace
    root: Settlement
    incumbent: Incumbent
    tuning: Tuning

    def tighten(self) -> int:
        """Bound ever larger districts, while that pays and until one would hold all sites. Return the nodes."""
        incumbent = self.incumbent
        gains = np.zeros(len(self.space.states))  # (D,) each district's is held by its sites
        nodes = 0
        for partition, size in self._partitions():
            known = sums_by(partition.of_site, gains)
            counts = np.bincount(partition.of_site)
            search = partial(self._search, partition, known.copy(), size)
            numbers = self._while_open(self._worth_a_tree(partition, known))
            for outcome in incumbent.workers.map(search, numbers, _AHEAD):
                # Answers come in order, and none counts after the proof, so the threads don't change the result.
                if not incumbent.proven:
                    nodes += outcome.nodes
                    known[outcome.number] = outcome.gain
                    incumbent.bound_savings(max(self.root.bound - float(known.sum()), incumbent.savings_to_beat))
            has_paid = known.sum() - gains.sum() > self.tuning.worth_larger_districts * incumbent.open_gap
            gains = (known / counts)[partition.of_site]
            if incumbent.finished or not has_paid:
                break
        return nodes

    def _partitions(self) -> Iterator[tuple[Partition, float]]:
        x = self.root.start.point.sum(axis=1)
        main_site, ties = shared_customers(self.space.customers.odds, x)
        size = np.where((self.space.states == FREE) & (x > _IN_PLAY), 1.0, _IDLE_SITE_SIZE)
        for of_site, most in partitions(ties, size, self.tuning.first_district_size):
            if most >= size.sum():
                return
            yield Partition(self.space, self.root, of_site, np.where(main_site >= 0, of_site[main_site], -1)), most

    def _while_open(self, numbers: list[int]) -> Iterator[int]:
        return takewhile(lambda _: not self.incumbent.finished, numbers)

    def _worth_a_tree(self, partition: Partition, known: Floats) -> list[int]:
        """The districts that are worth a tree, first those with the most slack for their work."""

        def measured(number: int) -> tuple[int, float, int]:
            district = partition.district(number)
            slack = self._search_of(district, known[number]).slack
            return number, slack, len(district.space.customers.odds.site) + self.tuning.entries_as_slow_as_a_step

        numbers = np.unique(partition.of_site[self.space.states != CLOSED]).tolist()
        found = list(self.incumbent.workers.map(measured, self._while_open(numbers)))
        least = self.tuning.least_district_slack * sum(slack for _, slack, _ in found) / max(1, len(found))
        return [number for number, slack, work in sorted(found, key=lambda one: -one[1] / one[2]) if slack > least]

    def _search(self, partition: Partition, known: Floats, size: float, number: int) -> _Outcome:
        if self.incumbent.finished:
            return _Outcome(number, known[number], 0)
        district = partition.district(number)
        search = self._search_of(district, known[number])
        nodes = search.run(self.tuning.district_nodes_a_site * size)
        return _Outcome(number, district.bound - search.bound, nodes)

    def _search_of(self, district: District, known_gain: float) -> _DistrictSearch:
        gap = self.root.bound - self.incumbent.plan.savings
        return _DistrictSearch(district, self.incumbent, self.tuning, known_gain, gap)
