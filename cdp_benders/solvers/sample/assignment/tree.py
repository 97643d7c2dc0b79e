"""Solving the assignment relaxation. It ignores capacities, minima and customers' own preferences.

Where customers prefer the sites that save most, as when both follow distance, and room is ample, it is exact. It is
then an uncapacitated location problem, whose nodes take microseconds here and milliseconds in the general tree.
"""

import math
from functools import partial

import numpy as np

from ....arrays import Flags, Floats, Offsets
from ....runtime.threads import Workers
from ...bounding.fixing import states_left
from ...incumbent import TIE, Incumbent
from ...restricted.lists import ListSpace
from ...space import CLOSED, FREE, OPEN, States
from ...tuning import Tuning
from .kernels import Stack
from .model import Assignment, Part, assignment_of, misalignment
from .stacks import CALL_WORK, empty_stack, multiplier_count, open_bound, root_stack, search_nodes, share, tighten_root

_MOST_MISALIGNED = 1e-3
_MOST_LISTS_A_SITE = 200
_MOST_CELLS = 40_000_000
# Each stack is searched by one thread for a round of some cells. They then share their nodes and their best value.
_STACKS = 8
_FIRST_ROUND = 2e6


def suits(space: ListSpace) -> bool:
    """With many lists for each site, windows do better. Its tree takes closing a site to be allowed, and free."""
    return (
        not space.problem.rules.may_need_sites.any()
        and not space.problem.empty_savings
        and space.site_value.picks_parcels
        and 0 < len(space.customers.lists.parcels) <= _MOST_LISTS_A_SITE * len(space.free)
        and misalignment(space) <= _MOST_MISALIGNED
    )


class AssignmentTree:
    def __init__(self, space: ListSpace, incumbent: Incumbent, workers: Workers, tuning: Tuning) -> None:
        """Bound the root, if the lists are not too large for that."""
        self._incumbent = incumbent
        self._workers = workers
        self._value = incumbent.plan.savings
        self._tie = 0.0
        self._stacks: list[Stack] = []
        self.nodes = 0
        self._round = _FIRST_ROUND
        lists = space.customers.lists
        length = np.diff(lists.start)
        profit = np.maximum(space.problem.economics.saving, 0.0)[lists.pair] * np.repeat(lists.parcels, length)
        depth = length if len(profit) <= tuning.whole_entries else np.minimum(length, tuning.first_depth)
        u = profit[lists.start[:-1]]
        while not incumbent.finished:
            self._assignment = assignment = assignment_of(space, profit, depth)
            if assignment.cell_count > _MOST_CELLS:
                return
            bands = assignment.bands
            place = assignment.place
            floor = assignment.floor
            multipliers = np.zeros(multiplier_count(bands))
            multipliers[place] = u
            self._bands = bands
            root = root_stack(bands, space.states, multipliers, self._value)
            tighten_root(bands, root, 0.0, incumbent.clock, rounds=int(floor.any()))
            u = root.multipliers[0, place]
            reached = (
                np.bincount(assignment.owner, assignment.profit >= u[assignment.owner], len(u)) / depth * (floor > 0)
            )
            if reached.max() < 0.9:
                self._stacks = [root_stack(bands, space.states, root.multipliers[0], self._value)]
                self._tighten_root()
                return
            depth = np.where(reached > 0.6, np.minimum(length, 3 * depth), depth)

    @property
    def _is_exact(self) -> bool:
        """Whether no plan so far looks better here than the best one is, so that the tree can still prove it."""
        incumbent = self._incumbent
        return bool(self._stacks) and self._value <= incumbent.savings_to_beat + 0.5 * incumbent.allowed_gap

    @property
    def can_prove(self) -> bool:
        return self._is_exact and any(stack.size[0] for stack in self._stacks) and not self._incumbent.finished

    @property
    def is_local(self) -> bool:
        return self._assignment.is_local

    def solve_cores(self, work: float) -> None:
        """Before branching: fix the sites whose reduced profit exceeds a margin, and solve the parts that are left.

        Any other plan loses the margin, so this proves the best plan once the margin has grown to the gap.
        """
        margin = 0.0
        known = math.inf
        while self.can_prove:
            if self._value > known:
                self._tighten_root()
            assignment = self._assignment
            states = self._stacks[0].states[0].copy()
            known = self._value
            bound, reduced = assignment.bound(states, *self._root_multipliers)
            losses = np.abs(reduced) * (states == FREE)
            margin = max(margin, 0.003 * (bound - known), self._tie, 1e-100)
            core = np.where(losses > margin, np.where(reduced > 0, OPEN, CLOSED), states).astype(np.int8)
            label = assignment.components(core)
            value, parts = assignment.parts(core, label)
            is_open = core == OPEN
            ceiling = value
            stacks = self._solve_parts(parts, work)
            for part, stack in zip(parts, stacks, strict=True):
                is_open[part.sites] = stack.best_open
                value = value + stack.best_value[0]
                ceiling = ceiling + open_bound(stack, 0.0)
            self._offer(value, is_open)
            elsewhere = bound - losses[losses > margin].min(initial=math.inf)
            self._incumbent.bound_savings(max(ceiling + self._tie, elsewhere, self._value))
            if elsewhere <= self._value or any(stack.size[0] for stack in stacks):
                return
            if len(parts) > 1 and self._value == known and self.can_prove:
                self._fix_locally(states, label, bound, reduced, work)
            margin *= 1.5

    def _fix_locally(self, states: States, label: Offsets, bound: float, reduced: Floats, work: float) -> None:
        """A map's gap is a sum of local ones. What other places surely lose is not there for a site to lose."""
        blocks = self._assignment.blocks(states, label, self._root_multipliers[0], reduced)
        stacks = self._solve_parts([part for part, _ in blocks], work)
        own = np.zeros(len(states))
        for (part, part_bound), stack in zip(blocks, stacks, strict=True):
            shortfall = max(0.0, part_bound - open_bound(stack, self._tie))
            bound = bound - shortfall
            own[part.sites] = own[part.sites] + shortfall
        if_flipped = bound + own - np.abs(reduced)
        if_open = np.where(reduced > 0, np.inf, if_flipped)
        if_closed = np.where(reduced > 0, if_flipped, np.inf)
        root_states = self._stacks[0].states[0]
        root_states[:] = states_left(root_states, if_open, if_closed, self._value)
        self._incumbent.bound_savings(max(bound, self._value + self._tie))

    def _solve_parts(self, parts: list[Part], work: float) -> list[Stack]:
        solve = partial(self._solve_part, work=work, tie=self._tie / (1 + len(parts)))
        answers = list(self._workers.map(solve, [part.assignment for part in parts]))
        self.nodes += sum(nodes for _, nodes in answers)
        return [stack for stack, _ in answers]

    def branch(self, work: float) -> None:
        """Search until the incumbent is proven, time is up, or about `work` cells have been read."""
        stacks = self._stacks
        while work > 0 and self.can_prove:
            stacks += [empty_stack(self._bands) for _ in range(_STACKS - len(stacks))]
            busy = [stack for stack in stacks if stack.size[0]]
            self._share_value()
            self.nodes += sum(
                self._workers.map(partial(search_nodes, self._bands, tie=self._tie, work=self._round), busy)
            )
            work = work - self._round * len(busy)
            self._round = min(CALL_WORK, 1.5 * self._round)
            self._report()
            for idle in (stack for stack in stacks if not stack.size[0]):
                share(max(stacks, key=lambda stack: stack.bound[0] if stack.size[0] > 1 else -math.inf), idle)

    def _solve_part(self, part: Assignment, work: float, tie: float) -> tuple[Stack, int]:
        bands = part.bands
        clock = self._incumbent.clock
        nodes = 0
        multipliers = np.zeros(multiplier_count(bands))
        np.maximum.at(multipliers, part.place[part.owner], part.profit)
        stack = root_stack(bands, np.full(len(part.fixed_cost), FREE, np.int8), multipliers, 0.0)
        tighten_root(bands, stack, tie, clock)
        while stack.size[0] and work > 0 and not clock.expired:
            nodes = nodes + search_nodes(bands, stack, tie, min(work, CALL_WORK))
            work = work - CALL_WORK
        return stack, nodes

    def _tighten_root(self) -> None:
        root = self._stacks[0]
        self._share_value()
        tighten_root(self._bands, root, self._tie, self._incumbent.clock)
        self._report()
        self.root_bound = float(root.bound[0])
        self._root_multipliers = (
            root.multipliers[0, self._assignment.place],
            root.multipliers[0, len(self._bands.floor) :].copy(),
        )
        self.x: Floats = np.where(root.states[0] == FREE, root.x, root.states[0] == OPEN)

    def _share_value(self) -> None:
        incumbent = self._incumbent
        # Half a tie, so that rounding can't carry the last bound past a whole one. It never shrinks.
        self._tie = max(self._tie, 0.5 * TIE * min(incumbent.lower_bound or 0.0, max(0.0, incumbent.plan.savings)))
        self._value = max(self._value, incumbent.plan.savings)
        for stack in self._stacks:
            stack.best_value[0] = self._value

    def _offer(self, value: float, is_open: Flags) -> None:
        if value > self._value:
            self._value = float(value)
            self._incumbent.offer(is_open.copy())
        self._share_value()

    def _report(self) -> None:
        tie = self._tie
        best = max(self._stacks, key=lambda stack: stack.best_value[0])
        self._offer(best.best_value[0], best.best_open)
        self._incumbent.bound_savings(max(open_bound(stack, tie) for stack in self._stacks))
