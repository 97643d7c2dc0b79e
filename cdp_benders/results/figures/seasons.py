"""The share of its customers that each site turns away in each season, where a study plans for random days."""

import numpy as np

from ...arrays import Floats
from ...plan.curves import curves_of
from ...plan.filling import served_parcels
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...study.seasons import season_shares


def turned_away_shares(problem: Problem, plan: Plan) -> Floats:
    """(seasons, D)"""
    economics = problem.economics
    demand = np.bincount(economics.pair_site, plan.demand, problem.site_count)
    shares = []
    for season in season_shares(problem.study.running):
        curves = curves_of(problem.study, (season._replace(weight=1.0, factor=1.0),))[2]
        served = served_parcels(economics._replace(curves=curves), season.factor * plan.demand, plan.levels)
        refused = season.factor * demand - np.bincount(economics.pair_site, served, problem.site_count)
        shares.append(np.maximum(refused, 0.0) / np.maximum(season.factor * demand, 1e-100))
    return np.array(shares)
