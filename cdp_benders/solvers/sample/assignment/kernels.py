"""Branch and bound on the assignment relaxation, by Lagrangian bounds. Shapes: N sites and M lists.

List q brings p_qd at site d, or its floor at none. With a multiplier u_q ≥ floor_q on its one choice,

    value ≤ Σ_q u_q + Σ_d (ρ_d)⁺,   ρ_d = Σ_q (p_qd − u_q)⁺ − fixed cost_d

The K rules have multipliers too, stored after those of the lists. |ρ_d| is what the other setting of site d loses.
The descent is compiled with the tree, since a whole node takes less time than one step would in Python.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Offsets, int64, uint64
from ....plan.rules import Constraints
from ....runtime.kernels import kernel, subkernel, vector_subkernel
from ...bounding.fixing import state_left
from ...space import CLOSED, FREE, OPEN, States

_MEMORY = 0.8
_GROWTH = 1.1


class Bands(NamedTuple):
    """Site d's column is dense from list `first[d]` on, so that loops over it vectorise."""

    start: Offsets  # (N + 1,) in `profit`
    first: Offsets  # (N,)
    profit: Floats  # p
    floor: Floats  # (M,)
    fixed_cost: Floats  # (N,)
    rules: Constraints  # with one level, and no use below 0


class Stack(NamedTuple):
    """Open nodes, the next one last."""

    size: Offsets  # (1,)
    states: States  # (depth, N)
    multipliers: Floats  # (depth, M + K)
    bound: Floats  # (depth,)
    x: Floats  # (N,) how often each site opened lately, in the last node
    best_open: Flags  # (N,)
    best_value: Floats  # (1,) no node that can't beat it by more than a tie is kept


class StepRule(NamedTuple):
    """A step is `step_size` times Polyak's. That grows if the bound falls, and shrinks if not."""

    steps: int
    step_size: float
    least_step_size: float
    shrink: float
    branches: bool


@vector_subkernel
def _excess(bands: Bands, site: int, u: Floats) -> float:
    total = 0.0
    start = uint64(bands.start[site])
    first = uint64(bands.first[site])
    for i in range(uint64(bands.start[site + 1]) - start):
        excess = bands.profit[start + i] - u[first + i]
        total += excess if excess > 0 else 0.0
    return total


@vector_subkernel
def _claim(bands: Bands, site: int, u: Floats, slope: Floats) -> None:
    start = uint64(bands.start[site])
    first = uint64(bands.first[site])
    for i in range(uint64(bands.start[site + 1]) - start):
        slope[first + i] -= 1.0 if bands.profit[start + i] > u[first + i] else 0.0


@vector_subkernel
def _raise_to(bands: Bands, site: int, values: Floats) -> None:
    start = uint64(bands.start[site])
    first = uint64(bands.first[site])
    for i in range(uint64(bands.start[site + 1]) - start):
        profit = bands.profit[start + i]
        value = values[first + i]
        values[first + i] = profit if profit > value else value


@vector_subkernel
def _total(values: Floats, count: int) -> float:
    total = 0.0
    for q in range(uint64(count)):
        total += values[q]
    return total


@vector_subkernel
def _deflect(slope: Floats, u: Floats, floor: Floats, direction: Floats, memory: float) -> float:
    """Mix the subgradient into the direction, less what would leave the floor. Return its squared length."""
    length = 0.0
    for q in range(len(u)):
        value = memory * direction[q] + (1 - memory) * slope[q]
        value = 0.0 if (u[q] <= floor[q]) & (value > 0) else value
        direction[q] = value
        length = length + value * value
    return length


@vector_subkernel
def _advance(u: Floats, direction: Floats, step: float, floor: Floats, slope: Floats) -> None:
    for q in range(len(u)):
        value = u[q] - step * direction[q]
        least = floor[q]
        u[q] = value if value > least else least
        slope[q] = 1.0


@subkernel
def _copy(source: Floats, target: Floats) -> None:
    for q in range(len(source)):
        target[q] = source[q]


@subkernel
def _use_rules(rules: Constraints, site: int, slack: Floats, first: int) -> bool:
    """Take the site's use from the rules' slack, which starts at `first`. Return whether enough was left."""
    fits = True
    for entry in range(rules.start[site], rules.start[site + 1]):
        slack[first + rules.constraint[entry]] -= rules.use[entry, 0]
        fits &= slack[first + rules.constraint[entry]] >= 0
    return fits


@subkernel
def _charge(rules: Constraints, site: int, u: Floats, first: int) -> float:
    charge = 0.0
    for entry in range(rules.start[site], rules.start[site + 1]):
        charge += u[first + rules.constraint[entry]] * rules.use[entry, 0]
    return charge


@subkernel
def _try_plan(bands: Bands, states: States, floor: Floats, stack: Stack, scratch: Floats) -> None:
    """Keep the plan that rounds x, if it is the best so far."""
    lists = len(bands.floor)
    value = 0.0
    fits = True
    _copy(floor, scratch)
    for constraint in range(len(bands.rules.limit)):
        scratch[lists + constraint] = bands.rules.limit[constraint]
    for site in range(len(states)):
        if states[site] == OPEN or (states[site] == FREE and stack.x[site] > 0.5):
            value -= bands.fixed_cost[site]
            fits &= _use_rules(bands.rules, site, scratch, lists)
            if states[site] == FREE:
                _raise_to(bands, site, scratch)
    value += _total(scratch, lists)
    if fits and value > stack.best_value[0]:
        stack.best_value[0] = value
        for site in range(len(states)):
            stack.best_open[site] = states[site] == OPEN or (states[site] == FREE and stack.x[site] > 0.5)


@subkernel
def _split(stack: Stack, free: Offsets, excess: Floats) -> None:
    """Put the top node's two children in its place. The site is one that opens often, but not always."""
    top = stack.size[0] - 1
    chosen = free[0]
    best_merit = -1.0
    for site in free:
        x = stack.x[site]
        merit = excess[site] * x * (2 - x) * min(1.0, 5 * (1.001 - x))
        if merit > best_merit:
            chosen = site
            best_merit = merit
    for site in range(len(stack.x)):
        stack.states[top + 1, site] = stack.states[top, site]
    _copy(stack.multipliers[top], stack.multipliers[top + 1])
    stack.states[top, chosen] = CLOSED
    stack.states[top + 1, chosen] = OPEN
    stack.bound[top + 1] = stack.bound[top]
    stack.size[0] = top + 2


@kernel
def branch_and_bound(bands: Bands, stack: Stack, step_rule: StepRule, tie: float, work: float) -> int:
    """Search depth first until the stack is empty, or about `work` cells have been read. Return the number of nodes."""
    count = len(bands.first)
    lists = len(bands.floor)
    rules = bands.rules
    width = lists + len(rules.limit)
    x = stack.x
    u = np.empty(width)
    floor = np.zeros(width)
    slope = np.empty(width)
    direction = np.zeros(width)
    scratch = np.empty(width)
    slack = np.empty(len(rules.limit))
    free = np.empty(count, np.int64)
    reduced = np.empty(count)
    excess = np.empty(count)
    nodes = 0
    while stack.size[0] > 0 and work > 0:
        nodes += 1
        top = stack.size[0] - 1
        states = stack.states[top]
        best_u = stack.multipliers[top]
        node_bound = stack.bound[top]
        # Open sites leave the sums: they only raise the floor.
        free_count = 0
        cost = 0.0
        fits = True
        _copy(bands.floor, floor)
        _copy(rules.limit, slack)
        for site in range(count):
            x[site] = 0.0
            free[free_count] = site
            free_count += states[site] == FREE
            if states[site] == OPEN:
                cost += bands.fixed_cost[site]
                fits &= _use_rules(rules, site, slack, int64(0))
                _raise_to(bands, site, floor)
        _copy(best_u, u)
        step = 0.0
        step_size = step_rule.step_size
        lowest = math.inf
        to_beat = stack.best_value[0] + tie
        for turn in range(step_rule.steps):
            if node_bound <= to_beat or free_count == 0 or step_size < step_rule.least_step_size or not fits:
                break
            _advance(u, direction, step, floor, slope)
            bound = _total(u, lists) - cost
            for constraint in range(len(slack)):
                bound += u[lists + constraint] * slack[constraint]
                slope[lists + constraint] = slack[constraint]
            recent = max(0.1 if step_rule.branches else 0.03, 2 / (turn + 2))
            for site in free[:free_count]:
                excess[site] = _excess(bands, site, u)
                reduced[site] = excess[site] - bands.fixed_cost[site] - _charge(rules, site, u, lists)
                x[site] += recent * ((reduced[site] > 0) - x[site])
                work -= 20 + bands.start[site + 1] - bands.start[site]
                if reduced[site] > 0:
                    bound += reduced[site]
                    _use_rules(rules, site, slope, lists)
                    _claim(bands, site, u, slope)
            step_size *= _GROWTH if bound < lowest else step_rule.shrink
            if bound < lowest:
                lowest = bound
                node_bound = min(node_bound, bound)
                _copy(u, best_u)
            elif not step_rule.branches and bound - lowest > 0.5 * (lowest - stack.best_value[0]) and step > 0:
                # The steps were far too long, so go back.
                _copy(best_u, u)
                step = 0.0
                step_size *= 0.3
                continue
            if bound > to_beat:
                undecided = 0
                for site in free[:free_count]:
                    state = state_left(bound + min(reduced[site], 0.0), bound - max(reduced[site], 0.0), to_beat)
                    states[site] = state
                    free[undecided] = site
                    undecided += state == FREE
                    if state == OPEN:
                        cost += bands.fixed_cost[site]
                        fits &= _use_rules(rules, site, slack, int64(0))
                        _raise_to(bands, site, floor)
                free_count = undecided
            work -= 8 * lists
            length = _deflect(slope, u, floor, direction, _MEMORY * (turn > 0))
            step = step_size * (bound - stack.best_value[0]) / max(length, 0.1)
        is_done = node_bound <= to_beat or not fits
        if not is_done:
            _try_plan(bands, states, floor, stack, scratch)
        stack.bound[top] = node_bound
        work -= lists + count
        if is_done or free_count == 0:
            stack.size[0] = top
        elif step_rule.branches:
            _split(stack, free[:free_count], excess)
        else:
            break
    return nodes
