"""A plan whose levels are given, and which may break any minimum, limit or rule."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Offsets
from ..study.money import level_costs
from .filling import level_values, served_parcels
from .plan import Plan, with_true_savings
from .problem import Problem


def with_levels_held(problem: Problem, levels: Offsets) -> Problem:
    """The problem in which each of the plan's sites has its level (D,) alone, even one too small for its minimum."""
    economics = problem.economics
    is_open = levels >= 0
    is_held = np.arange(economics.fixed_cost.shape[1]) == levels[:, None]
    held_cost = np.where(is_held, level_costs(problem.study), np.inf)
    room = np.where(is_open, economics.capacity[np.arange(len(levels)), levels], np.inf)
    held = economics._replace(
        fixed_cost=np.where(is_open[:, None], held_cost, economics.fixed_cost),
        min_demand=np.minimum(economics.min_demand, room),
    )
    return replace(problem, economics=held)


def served_as_decided(problem: Problem, levels: Offsets, demand: Floats) -> Floats:
    """(P,) at these levels. A site that attracts less than its minimum serves all who come."""
    economics = problem.economics
    # A site of today's network may even be smaller than its minimum.
    least = np.minimum(economics.min_demand, economics.capacity[np.arange(len(levels)), levels])
    return served_parcels(economics._replace(min_demand=least), demand, levels)


def plan_at_levels(problem: Problem, levels: Offsets, demand: Floats) -> Plan | None:
    """The plan with these levels (D,) and this demand (P,), or None if it breaks a minimum or a rule."""
    rules = problem.rules
    is_open = levels >= 0
    values = level_values(problem.economics, demand)[0][is_open, levels[is_open]]
    if np.isinf(values).any() or (rules.used_by(levels) > rules.limit).any():
        return None
    return with_true_savings(problem, Plan(levels, problem.empty_savings + float(values.sum()), demand))
