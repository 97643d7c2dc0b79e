import threading

import pytest

import cdp_benders
from cdp_benders import InputError, SolverError, solve
from cdp_benders.choice import population
from cdp_benders.solvers import licence

from ..instances import map_frames, map_study


def hard_study():
    return cdp_benders.generate_study(preset="d-class", sites=45, subzones=64, capacity=1100, cost_rate=0.5, scale=1)


@pytest.mark.parametrize("stage", ["local search", "root bound", "branch and bound"])
def test_stopping_at_any_stage_gives_a_plan_with_its_true_gap(stage, solver):
    study, stop = hard_study(), threading.Event()
    result = solve(study, solver=solver, gap=0, stop=stop, progress=lambda news: news.stage == stage and stop.set())
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.total_cost == cdp_benders.evaluate(study, [site["site"] for site in result.open_sites]).total_cost
    assert result.lower_bound < solve(study, method="heuristic").total_cost
    assert result.gap == pytest.approx(1 - result.lower_bound / result.total_cost)
    assert result.savings == 0 or result.savings_gap == pytest.approx(result.gap * result.total_cost / result.savings)


def test_a_run_with_no_time_to_sample_still_costs_the_kept_sites(monkeypatch):
    monkeypatch.setattr(population, "_BLOCK_CUSTOMERS", 20)
    frames = map_frames()
    frames["sites"]["status"] = ["candidate", "open", "open", "candidate", "candidate"]
    study = cdp_benders.study_from_frames(**frames)
    result = solve(study, time_limit=0)
    assert (result.status, result.method, result.lower_bound) == ("feasible", "none", None)
    assert result.total_cost == pytest.approx(cdp_benders.evaluate(study, []).total_cost)


def test_an_error_in_a_callback_reaches_the_caller(solver):
    seen = []

    def fail_inside_the_tree(news):
        seen.append(news.stage)
        if seen.count("branch and bound") == 2:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        solve(map_study(), solver=solver, gap=0, progress=fail_inside_the_tree)


def test_the_default_needs_no_solver(monkeypatch):
    monkeypatch.setitem(licence._MODULES, "cplex", ("a_module_that_is_not_there",))
    result = solve(map_study())
    assert (result.solver, result.status, result.statistics["benders_cuts"]) == (None, "optimal", 0)
    with pytest.raises(SolverError, match="not installed"):
        solve(map_study(), solver="cplex")


def test_a_master_beyond_the_licence_is_refused():
    if not licence.is_installed("cplex") or licence.cplex_limits() is None:
        pytest.skip("needs a CPLEX with a size limit")
    frames, levels = map_frames(sites=3 * (licence.cplex_limits()[0] // 100 + 1)), range(1, 101)
    frames["sites"]["status"] = ["open" if kind == "modular" else "closed" for kind in frames["sites"]["type"]]
    frames["demand"]["parcels"] *= 100
    frames["site_types"]["modular"].update(capacity=list(levels), fixed_cost=[level / 2 for level in levels])
    study = cdp_benders.study_from_frames(**frames)
    result = solve(study, solver="scip")
    assert (result.solver, result.status) == ("scip", "optimal")
    with pytest.raises(SolverError, match="--solver scip"):
        solve(study, solver="cplex")


def test_a_master_holds_the_roots_cut_and_changes_no_optimum(solver):
    study = map_study(sites=24, subzones=40)
    alone, ordered = solve(study, gap=0), solve(study, solver=solver, gap=0)
    assert (ordered.solver, ordered.statistics["benders_cuts"]) == (solver, 1)
    assert ordered.statistics["variables"] > alone.statistics["variables"] == 0
    assert ordered.savings == pytest.approx(alone.savings)


@pytest.mark.parametrize(
    "options", [{"method": "best"}, {"solver": "gurobi"}, {"gap": -1}, {"time_limit": float("nan")}, {"threads": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", " ")):
        solve(map_study(), **options)
