"""The network as it stands, and what a plan changes in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Offsets
from ...plan.filling import pair_demand
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...study.study import Sites
from .out_of_sample import saving_as_decided

CHANGES = ("open", "enlarge", "shrink", "close")


@dataclass(frozen=True, eq=False)
class Today:
    """Today's sites at today's sizes, whatever minimum or limit they break."""

    problem: Problem
    plan: Plan


def cost_today(problem: Problem) -> Today:
    """`problem` must hold the customers of today's sites: a whole sample, or their closed-form demand."""
    levels = problem.study.sites.levels_today
    demand = pair_demand(problem.economics, problem.lists, levels >= 0)
    return Today(problem, Plan(levels, saving_as_decided(problem, levels, demand), demand))


def actions(sites: Sites, levels: Offsets) -> NDArray[np.str_]:
    """What takes each site from today to these levels; "" for a site that is in neither network."""
    today = sites.levels_today
    rows = np.arange(len(sites))
    before = sites.capacity[rows, today]
    after = sites.capacity[rows, levels]
    cases = {
        "": (today < 0) & (levels < 0),
        "open": today < 0,
        "close": levels < 0,
        "enlarge": after > before,
        "shrink": after < before,
    }
    return np.select(list(cases.values()), list(cases), "keep")


def of_unknown_size(sites: Sites) -> list[str]:
    """The kept sites that have several levels and no `capacity_now`."""
    unstated = sites.kept if sites.level_now is None else sites.kept & (sites.level_now < 0)
    return [sites.ids[site] for site in np.flatnonzero(unstated & (np.isfinite(sites.fixed_cost).sum(axis=1) > 1))]
