import math
import threading
from dataclasses import replace

import numpy as np
import pytest

import cdp_benders
from cdp_benders.solvers.sample import enumeration

from ...instances import awkward_study, best_saving, first_feasible, in_other_units, map_frames, map_study
from ..runs import on_lists, prove, tuned

# With the heuristic on, a wrong bound would rarely lose the optimum. So each device also has to find it alone.
BARE = tuned(sweeps=0, assignment_work=0, root_lp=0, node_lp=4, enumerated_sites=-1, root_windows=0)
WINDOWS = tuned(BARE, root_lp=3, root_windows=3, window_sites=3, window_tolerance=math.inf)
TUNINGS = {
    "everything": tuned(),
    "LP cuts": BARE,
    "LP cuts after the root": tuned(BARE, root_lp=30, node_lp=12),
    "LP cuts after fixing": tuned(BARE, sweeps=1, root_lp=60, root_windows=30, window_sites=2),
    "LP cuts and tables": tuned(BARE, enumerated_sites=4),
    "tables": tuned(BARE, enumerated_sites=18),
    "windows": WINDOWS,
    "windows and tables": tuned(WINDOWS, enumerated_sites=3, window_sites=2),
    "clusters": tuned(BARE, tree_sites=0, clusters=12, enumerated_sites=0),
    "as if large": tuned(sweeps=1, long_sweeps=1, tree_sites=0, clusters=12, enumerated_sites=2, long_entries=0),
}


def solve_with(study, lists, solver, tuning):
    """Also returns every bound on the cost."""
    incumbent = on_lists(study, lists)
    return incumbent, [study.baseline_cost - bound for bound in prove(incumbent, solver, tuning)]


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


@pytest.mark.parametrize("seed", range(12))
def test_optimum_and_every_bound_agree_with_enumeration(seed, solver, monkeypatch):
    seed += 12 * (solver == "scip")
    monkeypatch.setattr(enumeration, "_PLANS_PER_TABLE", 1)
    check_against_enumeration(awkward_study(seed, sites=5 + seed % 4), solver)


@pytest.mark.parametrize("seed", range(4))
def test_sampled_studies_agree_with_enumeration(seed, solver):
    check_against_enumeration(map_study(seed, sites=7), solver)


def kept_saving(study):
    """None if the sites that must stay can't, and then no plan exists."""
    return best_saving(replace(study, sites=replace(study.sites, ruled_out=~study.sites.kept)))


@pytest.mark.parametrize("seed", range(100, 103))
def test_the_tree_and_the_tables_agree_on_larger_studies(seed, solver):
    seed += 3 * (solver == "scip")
    study, _ = first_feasible(seed, lambda own: awkward_study(own, sites=14, lists=120, zones=5), kept_saving)
    answers = [solve_with(study, study.rankings, solver, tuning)[0] for tuning in TUNINGS.values()]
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
    bounded = cdp_benders.solve(study, stop=stop, progress=lambda news: news.stage == "branch and bound" and stop.set())
    found = cdp_benders.solve(study, method="heuristic", time_limit=math.inf)
    assert found.savings > 0.94 * (study.baseline_cost - bounded.lower_bound)


@pytest.mark.parametrize(("money", "parcels"), [(1e-6, 1e-3), (1e9, 1.0), (1e-4, 1e8), (1e6, 1e7)])
def test_units_change_no_optimum(money, parcels, solver):
    for seed in (1, 2 if solver == "scip" else 3):
        study = awkward_study(seed)
        optimum, scaled = best_saving(study), in_other_units(study, money, parcels)
        for name, tuning in TUNINGS.items():
            incumbent, _ = solve_with(scaled, scaled.rankings, solver, tuning)
            assert incumbent.plan.savings / (money * parcels) == pytest.approx(optimum, rel=1e-8), name
            assert incumbent.proven, name
