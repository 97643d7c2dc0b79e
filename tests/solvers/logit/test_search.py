"""The search in closed form, on the paths that a large study takes."""

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.runtime.clock import Clock
from cdp_benders.solvers.logit.strategy import LogitStrategy
from cdp_benders.solvers.presolve import presolved

from ..runs import in_closed_form, tuned


def search_of_twelve_stores():
    """Each of n open stores gets 1,000 / (1 + n) parcels and needs 120, so seven can open."""
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": range(12), "x": 0, "y": 0, "capacity": 1000, "min_demand": 120}),
        demand=pd.DataFrame({"subzone": ["a"], "x": 0, "y": 0, "parcels": 1000}),
        defaults={"zones": {"home_cost": 2}, "sites": {"cost_factor": 0.5}},
        categories={"all": {"distance": -1.0}},
    )
    incumbent = in_closed_form(study)
    strategy = LogitStrategy(incumbent, tuned(most_movable=2))
    return incumbent, strategy.local_search(presolved(incumbent))


def test_a_rounding_in_which_all_miss_their_minimum_is_thinned_and_not_emptied():
    incumbent, search = search_of_twelve_stores()
    search.follow(np.full(12, 0.8), sweeps=0, clock=Clock())
    assert incumbent.plan.is_open.sum() in (6, 7)


def test_a_worse_rounding_does_not_replace_the_best_plan():
    incumbent, search = search_of_twelve_stores()
    search.begin(10, Clock())
    search.refine(2, 10, Clock())
    search.follow(np.eye(12)[0], sweeps=10, clock=Clock(0), passes=3, long_sweeps=40)
    assert incumbent.plan.savings == pytest.approx(875)
    assert search.refine(1, 10, Clock()) == 0
