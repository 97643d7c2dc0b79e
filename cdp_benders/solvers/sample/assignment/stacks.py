"""The depth-first stacks of the assignment relaxation's search, and the steps that run on one."""

import math

import numpy as np

from ....arrays import Floats
from ....runtime.clock import Clock
from ...space import FREE, States
from .kernels import Bands, Stack, StepRule, branch_and_bound

_ROOT = StepRule(steps=200, step_size=0.4, least_step_size=1e-5, shrink=0.92, branches=False)
_NODE = StepRule(steps=100, step_size=0.35, least_step_size=0.05, shrink=0.85, branches=True)
# Cells that one call may read, since the clock is read between calls.
CALL_WORK = 1e8


def multiplier_count(bands: Bands) -> int:
    return len(bands.floor) + len(bands.rules.limit)


def empty_stack(bands: Bands) -> Stack:
    """Memory is taken only as the stack grows."""
    sites = len(bands.first)
    return Stack(
        size=np.zeros(1, np.int64),
        states=np.empty((sites + 2, sites), np.int8),
        multipliers=np.empty((sites + 2, multiplier_count(bands))),
        bound=np.empty(sites + 2),
        x=np.zeros(sites),
        best_open=np.zeros(sites, bool),
        best_value=np.zeros(1),
    )


def root_stack(bands: Bands, states: States, multipliers: Floats, value: float) -> Stack:
    stack = empty_stack(bands)
    stack.size[0] = 1
    stack.states[0] = states
    stack.bound[0] = math.inf
    stack.best_value[0] = value
    stack.multipliers[0] = multipliers
    return stack


def tighten_root(bands: Bands, root: Stack, tie: float, clock: Clock, rounds: int = 100) -> None:
    """Tighten the root's bound in rounds, each of which starts with long steps again, until they stall."""
    for turn in range(rounds):
        gap = root.bound[0] - root.best_value[0]
        free = (root.states[0] == FREE).sum()
        if not root.size[0] or clock.expired:
            return
        branch_and_bound(bands, root, _ROOT, tie, math.inf)
        if turn > 1 and root.bound[0] - root.best_value[0] > 0.9 * gap and (root.states[0] == FREE).sum() > 0.9 * free:
            return


def search_nodes(bands: Bands, stack: Stack, tie: float, work: float) -> int:
    """Branch for about `work` cells, and return the number of nodes."""
    return branch_and_bound(bands, stack, _NODE, tie, work)


def open_bound(stack: Stack, tie: float) -> float:
    return float(stack.bound[: stack.size[0]].max(initial=stack.best_value[0] + tie))


def share(giver: Stack, idle: Stack) -> None:
    """Hand over the oldest node, which has the most work below it."""
    if (size := giver.size[0]) > 1:
        for theirs, own in (
            (giver.states, idle.states),
            (giver.multipliers, idle.multipliers),
            (giver.bound, idle.bound),
        ):
            own[0] = theirs[0]
            theirs[: size - 1] = theirs[1:size]
        giver.size[0] = size - 1
        idle.size[0] = 1
