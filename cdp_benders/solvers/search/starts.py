"""Plans for a search to start from, as levels (D,) that are -1 where a site is closed."""

import numpy as np

from ...arrays import Offsets
from ...plan.state.rule_usage import RuleUsage
from ..space import FREE, OPEN, Space
from .repair import open_within_rules


def first_levels(space: Space, start: Offsets, given: Offsets | None = None, spare: Offsets | None = None) -> Offsets:
    """Open the sites that must be or are `given`, and then those of `start`, in order, while the rules allow.

    Where the rules need more, they get `spare` sites. By default those are all, the best first.
    """
    rules = space.problem.rules
    cheapest = space.cheapest_level
    levels = np.where(space.states == OPEN, cheapest, -1)
    if given is not None:
        levels = np.where(given >= 0, given, levels)
    best = space.best_level
    start = start[space.states[start] == FREE]
    if not len(rules):
        levels[start] = best[start]
        return levels
    spare = _best_first(space) if spare is None else spare[space.states[spare] == FREE]
    open_within_rules(rules.constraints, RuleUsage.of(rules, levels), levels, start, spare, best, cheapest)
    return levels


def nearest_levels(space: Space, levels: Offsets) -> Offsets:
    """A plan's own levels, as far as the space has them."""
    is_usable = (levels >= 0) & space.usable[np.arange(len(levels)), levels]
    return first_levels(space, np.flatnonzero(levels >= 0), np.where(is_usable, levels, -1))


def crude_starts(space: Space) -> list[Offsets]:
    """Lists of sites to open. Many small sites and a few large ones are often competing optima."""
    ranked = _best_first(space)
    size = np.where(space.usable, space.problem.economics.capacity, 0.0).max(axis=1)[ranked]
    small = size < size.mean() if len(ranked) else np.zeros(0, bool)
    return [ranked[small], ranked[~small], ranked, ranked[:0]]


def _best_first(space: Space) -> Offsets:
    return space.free[np.argsort(-space.best_case.terms.max(axis=1)[space.free], kind="stable")]
