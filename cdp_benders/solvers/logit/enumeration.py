"""A very small study has every plan costed by the plan state. That spares a first run compiling the bound."""

from dataclasses import replace

import numpy as np

from ...plan.prepared import PreparedOdds
from ...plan.state.kernels import BEST, Moves
from ..incumbent import Incumbent
from ..space import OPEN, Space

# The odds that a plan state leaves out must draw less than this share of all parcels, which is lost in rounding.
_NEGLIGIBLE = 1e-13


def suits(prepared: PreparedOdds, space: Space, most_work: float) -> bool:
    """`most_work` is in entries, each counted once for each plan."""
    is_small = len(space.free) <= np.log2(max(most_work, 0.5) / max(prepared.entry_count, 1000))
    is_exact = prepared.logit.surplus.sum() <= _NEGLIGIBLE * prepared.logit.odds.parcels.sum()
    return bool(is_small and is_exact and not space.problem.rules.depend_on_levels)


def exhaust(space: Space, incumbent: Incumbent) -> None:
    """Offer the space's plans, the best first, until none is left that could beat the incumbent."""
    prepared = incumbent.prepared
    is_open = space.states == OPEN
    without_rules = replace(prepared.problem, rules=prepared.problem.rules.none())
    state = prepared.state(np.where(is_open, 0, -1), without_rules, margin=0.0)
    if state.savings == -np.inf:
        # A kept site needs relief to keep its promise, so there is no saving to count the others' gains from.
        return
    opens = (np.arange(1, 1 << len(space.free))[:, None] >> np.arange(len(space.free))) & 1 > 0
    sites = space.free[np.nonzero(opens)[1]]
    moves = Moves(np.append(0, np.cumsum(opens.sum(axis=1))), sites, np.full(len(sites), BEST))
    savings = state.savings + state.cost_each(moves)
    incumbent.offer(is_open)
    for plan in np.argsort(-savings, kind="stable"):
        if savings[plan] <= incumbent.savings_to_beat:
            break
        is_open[space.free] = opens[plan]
        incumbent.offer(is_open)
    incumbent.bound_savings(incumbent.savings_to_beat)
