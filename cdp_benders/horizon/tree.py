"""Branch and bound on the tie. A node's bound is the weighted sum of its variants' own, with the tie set aside."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InfeasibleError
from .problems import Attempt, Problems

# Of the time that is left, for one variant's run at one node.
_RUN_SHARE = 0.2


class _Node(NamedTuple):
    options: Flags  # (T, D, L + 1)
    attempts: list[Attempt]  # its own, or its parent's


def search_tree(problems: Problems, attempts: list[Attempt], charges: Floats) -> None:
    """From the root's attempts under these charges (T, D, L), which sum to nothing for plans that keep the tie."""
    serials = count()
    root = _Node(problems.tie.narrowed(problems.options), attempts)
    # Among equal bounds the newest node comes first, which leads to a plan soonest.
    waiting = [(-_bound(problems, root), -next(serials), root)]
    done = -math.inf
    while waiting and not problems.finished:
        node = _solved(problems, heapq.heappop(waiting)[2], charges)
        if node is not None:
            bound = _bound(problems, node)
            children = _children(problems, node) if bound > problems.savings_to_beat else []
            done = done if children else max(done, bound)
            for child in children:
                heapq.heappush(waiting, (-bound, -next(serials), child))
        problems.offer_bound(max(done, -waiting[0][0] if waiting else -math.inf))


def _bound(problems: Problems, node: _Node) -> float:
    return problems.weighted([attempt.bound for attempt in node.attempts])


def _solved(problems: Problems, node: _Node, charges: Floats) -> _Node | None:
    """With a new attempt for each variant whose plan the node rules out. None if some variant has no plan."""
    if not node.options.any(axis=2).all():
        return None
    attempts = list(node.attempts)
    for index, (levels, bound) in enumerate(node.attempts):
        options = node.options[index]
        if levels is not None and options[np.arange(len(levels)), levels].all():
            continue
        if problems.weighted([attempt.bound for attempt in attempts]) <= problems.savings_to_beat:
            break
        known = [] if levels is None else [levels]
        try:
            found = problems.solve(index, problems.clock.share(_RUN_SHARE), known, options, charges[index])
        except InfeasibleError:
            return None
        attempts[index] = Attempt(found.levels, min(found.bound, bound))
        if found.levels is not None:
            problems.offer([found.levels] * len(problems))
    return _Node(node.options, attempts)


def _children(problems: Problems, node: _Node) -> list[_Node]:
    """There are none where the plans keep the tie, or time ran out."""
    plans = [attempt.levels for attempt in node.attempts if attempt.levels is not None]
    if len(plans) < len(problems):
        return []
    taken = problems.taken(plans)
    is_broken = problems.tie.broken_at(taken)
    if not is_broken.any():
        problems.offer(plans)
        return []
    # Whether a site opens matters more than its size, and a large site more than a small one.
    is_closed = taken[:, :, -1]
    is_disputed = np.asarray(is_closed.any(axis=0) & ~is_closed.all(axis=0))
    sizes = problems.study.sites.capacity.max(axis=1)
    site = np.lexsort((sizes, is_disputed, is_broken))[-1]
    undecided = np.flatnonzero(node.options[:, site].sum(axis=1) > 1)
    index = undecided[len(undecided) // 2]
    part = taken[index, site].copy()
    if is_disputed[site] and node.options[index, site, -1]:
        part = np.arange(len(part)) == len(part) - 1
    children = []
    for side in (~part, part):
        options = node.options.copy()
        options[index, site] &= side
        children.append(_Node(problems.tie.narrowed(options), node.attempts))
    return children
