import math
import threading
from dataclasses import replace

import numpy as np
import pytest

import cdp_benders
from cdp_benders.plan.problem import build_problem
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.incumbent import Incumbent
from cdp_benders.solvers.projected import enumeration
from cdp_benders.solvers.projected.run import solve_projected
from cdp_benders.solvers.projected.tuning import Tuning

from ...instances import awkward_study, best_saving, in_other_units, map_frames, map_study

# With the heuristic on, a wrong bound would rarely lose the optimum. So each device also has to find it alone.
BARE = Tuning(sweeps=0, assignment_work=0, root_steps=0, enumerated_sites=-1, root_window_steps=0)
WINDOWS = replace(BARE, root_steps=3, root_window_steps=3, window_sites=3, window_tolerance=math.inf)
TUNINGS = {
    "everything": Tuning(),
    "LP cuts": BARE,
    "LP cuts after the root": replace(BARE, root_steps=30),
    "LP cuts after fixing": replace(BARE, sweeps=1, root_steps=60, root_window_steps=30, window_sites=2),
    "LP cuts and tables": replace(BARE, enumerated_sites=4),
    "tables": replace(BARE, enumerated_sites=18),
    "windows": WINDOWS,
    "windows and tables": replace(WINDOWS, enumerated_sites=3, window_sites=2),
    "clusters": replace(BARE, tree_sites=0, cluster_steps=12, enumerated_sites=0),
}


def solve_with(study, lists, solver, tuning):
    bounds = []
    incumbent = Incumbent(build_problem(study, lists), 0.0, Clock(), lambda news: bounds.append(news.lower_bound))
    solve_projected(incumbent, Workers(1), solver, tuning)
    return incumbent, [bound for bound in bounds if bound is not None]


def check_against_enumeration(study, solver):
    lists = cdp_benders.draw_sample(study).lists
    optimum = best_saving(study, lists)
    if optimum is None:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, solver=solver)
        return
    for name, tuning in TUNINGS.items():
        incumbent, bounds = solve_with(study, lists, solver, tuning)
        assert incumbent.plan.savings == pytest.approx(optimum, abs=1e-6), name
        assert incumbent.proven, name
        assert max(bounds) <= study.baseline_cost - optimum + 1e-6, name


@pytest.mark.parametrize("seed", range(24))
def test_optimum_and_every_bound_agree_with_enumeration(seed, solver, monkeypatch):
    monkeypatch.setattr(enumeration, "_PLANS_PER_TABLE", 1)
    check_against_enumeration(awkward_study(seed, sites=5 + seed % 4), solver)


@pytest.mark.parametrize("seed", range(4))
def test_sampled_studies_agree_with_enumeration(seed, solver):
    check_against_enumeration(map_study(seed, sites=7), solver)


@pytest.mark.parametrize("seed", range(100, 105))
def test_the_tree_and_the_tables_agree_on_larger_studies(seed, solver):
    study = awkward_study(seed, sites=14, lists=120, zones=5)
    try:
        answers = [solve_with(study, study.rankings, solver, tuning)[0] for tuning in TUNINGS.values()]
    except cdp_benders.InfeasibleError:
        pytest.skip("this seed has no feasible plan")
    assert all(answer.proven for answer in answers)
    assert np.ptp([answer.plan.savings for answer in answers]) < 1e-6


@pytest.mark.parametrize("seed", range(30))
def test_the_heuristic_finds_small_optima(seed):
    study = awkward_study(seed, sites=6)
    optimum = best_saving(study)
    if optimum is None:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, method="heuristic")
    else:
        result = cdp_benders.solve(study, method="heuristic")
        assert result.savings == pytest.approx(optimum, abs=1e-6)
        assert (result.status, result.lower_bound, result.solver) == ("feasible", None, None)


def test_the_heuristic_copes_with_many_stores_near_their_minimum():
    """Among hundreds of stores one is nearly always short of its minimum, which must not spoil the whole plan."""
    frames = map_frames(sites=360, subzones=1500, scenarios=3, scale=0.25)
    for table in ("sites", "demand"):
        frames[table][["x", "y"]] *= 16
    frames["demand"]["parcels"] *= 150
    frames["site_types"]["store"].update(min_demand=100, handling_cost=0.5)
    study = cdp_benders.study_from_frames(**frames)
    stop = threading.Event()
    bounded = cdp_benders.solve(study, stop=stop, progress=lambda news: news.stage == "branch and cut" and stop.set())
    found = cdp_benders.solve(study, method="heuristic", time_limit=math.inf)
    assert found.savings > 0.94 * (study.baseline_cost - bounded.lower_bound)


@pytest.mark.parametrize(("money", "parcels"), [(1e-6, 1e-3), (1e9, 1.0), (1e-4, 1e8), (1e6, 1e7)])
def test_units_change_no_optimum(money, parcels, solver):
    for seed in (1, 2, 3):
        study = awkward_study(seed)
        optimum, scaled = best_saving(study), in_other_units(study, money, parcels)
        for name, tuning in TUNINGS.items():
            incumbent, _ = solve_with(scaled, scaled.rankings, solver, tuning)
            assert incumbent.plan.savings / (money * parcels) == pytest.approx(optimum, rel=1e-8), name
            assert incumbent.proven, name
