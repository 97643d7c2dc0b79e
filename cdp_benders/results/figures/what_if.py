"""What the same sites at the same sizes would save under another factor on demand or on the cost of home delivery."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...plan.filling import pair_demand
from ...plan.problem import build_problem
from ...study.schema import Factors
from ...study.study import Rankings
from .out_of_sample import saving_as_decided
from .solution import Solution

Factor = Literal["demand", "home_cost"]


def setting_for(solution: Solution, key: Factor, factor: float) -> str:
    """For `--set`, on top of any factor that the study has."""
    return f"factors.{key}={factor * getattr(solution.study.factors or Factors(), key):.10g}"


def saving_with(solution: Solution, key: Factor, factor: float) -> float | None:
    """The saving to expect, as `evaluate` gives it under that setting. None where it would take a run of its own."""
    study = solution.study
    if study.vans is not None or solution.simulated:
        return None
    plan = solution.plan
    if solution.is_closed_form or solution.expected_demand is None:
        pairs = np.flatnonzero(plan.demand)
        zone = solution.problem.pair_zone[pairs]
        sites = solution.problem.economics.pair_site[pairs]
        lists = Rankings(zone=zone, parcels=plan.demand[pairs], start=np.arange(len(pairs) + 1), sites=sites)
    else:
        lists = solution.expected_demand.lists(len(study.sites))
    if key == "demand":
        lists = replace(lists, parcels=factor * lists.parcels)
    else:
        study = replace(study, zones=replace(study.zones, home_cost=factor * study.zones.home_cost))
    problem = build_problem(study, lists, solution.problem.rules)
    return saving_as_decided(problem, plan.levels, pair_demand(problem.economics, problem.lists, plan.is_open))
