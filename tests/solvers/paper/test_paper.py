import gc
import signal
import threading

import pytest

import cdp_benders
from cdp_benders import InfeasibleError, InputError, SolverError, draw_sample, solve
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.signals import stopping_on
from cdp_benders.solvers import licence
from cdp_benders.solvers.paper.formulations.models import Formulation
from cdp_benders.solvers.paper.watching import watch

from ...instances import awkward_study, best_saving, in_other_units, map_frames, map_study
from ...paper import FIVE_METHODS, needs_cplex, sparse_study


def assert_all_methods_reach_the_optimum(study, solver, methods=FIVE_METHODS):
    saving = best_saving(study, None if study.demand is None else draw_sample(study).lists)
    if saving is None:
        with pytest.raises(InfeasibleError):
            solve(study, method="c-ap", solver=solver)
        return
    optimum = pytest.approx(study.baseline_cost - saving, rel=1e-9)
    for method in ("projected", *methods):
        result = solve(study, method=method, solver=solver, gap=0, threads=1)
        assert (result.method, result.status) == (method, "optimal")
        assert (result.total_cost, result.lower_bound) == (optimum, optimum)


# CPLEX's presolve leaves no subproblem with seeds 62 and 280.
@needs_cplex
@pytest.mark.parametrize("seed", [*range(7), 62, 280])
def test_awkward_studies_on_cplex(seed):
    assert_all_methods_reach_the_optimum(awkward_study(seed, lists=28), "cplex")


@pytest.mark.parametrize("seed", range(3))
def test_awkward_studies_on_scip(seed):
    assert_all_methods_reach_the_optimum(awkward_study(seed, sites=4, lists=10), "scip", ("c-ap", "ac-ap", "d-bb"))


# SCIP's heuristics end at a worse plan with seeds 63 and 198. With 121, a subproblem's symmetry falsifies the bound.
@pytest.mark.parametrize("seed", [0, 1, 63, 121, 198])
def test_awkward_studies_on_scips_benders(seed):
    assert_all_methods_reach_the_optimum(awkward_study(seed, lists=14), "scip-benders")


@needs_cplex
@pytest.mark.parametrize(("parcels", "money"), [(1e6, 1e5), (1e-3, 1e-3)])
def test_huge_and_tiny_numbers(parcels, money):
    """In the study's own units, D-B proves a plan optimal that costs 0.7% too much."""
    study = awkward_study(1, lists=20)
    result = solve(in_other_units(study, money, parcels), method="d-b", gap=0, threads=1)
    assert (result.savings / (parcels * money), result.status) == (pytest.approx(best_saving(study)), "optimal")


@needs_cplex
@pytest.mark.parametrize("model", ["logit", "probit", "nested_logit", "mixed_logit"])
def test_every_choice_model(model):
    frames = map_frames(len(model), subzones=4, scenarios=4, model=model)
    if model == "nested_logit":
        frames["choice"]["nests"] = {"store": 0.5}
    if model == "mixed_logit":
        frames["categories"]["keen"]["distance_sd"] = 0.1
    assert_all_methods_reach_the_optimum(cdp_benders.study_from_frames(**frames), "cplex")


@needs_cplex
def test_the_papers_example(tmp_path):
    cdp_benders.copy_example("paper-example", tmp_path)
    for method in FIVE_METHODS:
        assert solve(cdp_benders.read_study(tmp_path), method=method).total_cost == pytest.approx(5487.5)


@needs_cplex
def test_a_study_without_parcels():
    frames = map_frames()
    frames["demand"]["parcels"] = 0
    result = solve(cdp_benders.study_from_frames(**frames), method="c-up")
    assert (result.status, result.total_cost) == ("optimal", 0)


def test_empty_zones_and_sites_out_of_reach(solver):
    assert_all_methods_reach_the_optimum(sparse_study(), solver, FIVE_METHODS if solver == "cplex" else ("c-up",))


@pytest.mark.parametrize("solver", [pytest.param("cplex", marks=needs_cplex), "scip-benders"])
@pytest.mark.parametrize("method", FIVE_METHODS)
def test_benders_cuts_are_counted_only_where_benders_is_on(method, solver):
    result = solve(map_study(subzones=4, scenarios=4), method=method, solver=solver)
    figures = result.statistics
    assert (result.solver, figures["formulation"]) == (solver, method.split("-")[0].upper())
    assert (figures["benders_cuts"] > 0) == figures["decomposition"] == (method != "d-bb")
    assert figures["subproblems"] == {"c-up": 2, "d-bb": 0}.get(method, 1)
    assert f"{figures['rows']} rows" in result.summary()
    assert f"{figures['nodes']} nodes, {figures['benders_cuts']} Benders cuts" in result.summary()


def test_scips_benders_takes_zones_without_parcels_and_rules():
    assert_all_methods_reach_the_optimum(sparse_study(), "scip-benders", ("c-up",))
    frames = map_frames(subzones=4, scenarios=4) | {"rules": [{"at_most": 2}, {"cover": 0.2, "within": 5}]}
    study = cdp_benders.study_from_frames(**frames)
    result = solve(study, method="c-up", solver="scip-benders", gap=0)
    assert (result.status, result.savings) == ("optimal", pytest.approx(solve(study, gap=0).savings))


def test_scip_says_that_no_decomposition_ran():
    result = solve(map_study(scenarios=2), method="c-up", solver="scip")
    assert (result.solver, result.statistics["decomposition"], result.statistics["benders_cuts"]) == ("scip", False, 0)
    assert "no decomposition ran" in result.summary()


@pytest.mark.parametrize(("scale", "method"), [(0.05, "ac-ap"), (3.0, "c-ap")])
def test_method_paper_says_what_it_chose_and_why(scale, method, solver):
    frames = map_frames(subzones=3, scenarios=10, scale=scale)
    frames["categories"]["keen"].update(distance=-0.1, attributes={}, home=0.05)
    result = solve(cdp_benders.study_from_frames(**frames), method="paper", solver=solver)
    assert (result.method, result.status) == (method, "optimal")
    assert f"The paper advises {method}: entropy" in result.summary()


@needs_cplex
@pytest.mark.parametrize("method", ["c-up", "ac-ap", "d-bb", "paper"])
def test_a_model_beyond_the_licence_is_refused_before_it_is_built(method, monkeypatch):
    if licence.cplex_limits() is None:
        pytest.skip("needs a CPLEX with a size limit")
    monkeypatch.delattr(Formulation, "common_rows")
    with pytest.raises(SolverError) as refusal:
        solve(cdp_benders.generate_study(), method=method)
    for words in (
        f"allows {licence.cplex_limits()[0]:,} variables",
        "default method",
        "docplex config",
        "--solver scip-benders",
    ):
        assert words in str(refusal.value)


def test_without_cplex_the_methods_need_solver_scip(monkeypatch):
    monkeypatch.setitem(licence._MODULES, "cplex", ("a_module_that_is_not_there",))
    with pytest.raises(SolverError, match=r"not installed.*--solver scip"):
        solve(map_study(), method="c-ap")


@pytest.mark.parametrize("stage", ["building", "branch and bound"])
def test_a_stop_before_the_search_keeps_the_plan_with_no_new_site(stage, solver):
    study, stop = map_study(subzones=4, scenarios=4), threading.Event()
    result = solve(study, method="d-bb", solver=solver, stop=stop, progress=lambda n: n.stage == stage and stop.set())
    assert (result.status, result.interrupted, result.lower_bound, result.savings) == ("feasible", True, None, 0)
    assert "while the model was being built" in result.summary()
    assert gc.isenabled()


@pytest.mark.parametrize(("method", "solver"), [("d-bb", "scip"), ("d-b", "scip-benders")])
def test_a_stop_during_the_search_keeps_the_best_plan_and_a_valid_bound(method, solver):
    study = cdp_benders.generate_study(sites=9, subzones=4, scenarios=4, capacity=300, cost_rate=0.7)
    stop = threading.Event()

    def stop_at_the_first_bound(news):
        if news.lower_bound is not None:
            stop.set()

    result = solve(study, method=method, solver=solver, gap=0, stop=stop, progress=stop_at_the_first_bound)
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.lower_bound < solve(study, gap=0).total_cost <= result.total_cost


def test_the_watcher_interrupts_the_solver_on_a_signal_and_after_an_error():
    clock, interrupted = Clock(), threading.Event()
    with stopping_on(clock.stop, signal.SIGTERM):
        assert watch(interrupted.wait, interrupted.set, lambda: signal.raise_signal(signal.SIGTERM), clock)
    interrupted.clear()
    with pytest.raises(ZeroDivisionError):
        watch(interrupted.wait, interrupted.set, lambda: 1 / 0, Clock())
    assert interrupted.is_set()
    interrupted.clear()
    assert not watch(interrupted.wait, lambda: None, lambda: None, Clock(0), patience=0.05)
    interrupted.set()


@needs_cplex
@pytest.mark.parametrize("code", [1001, 3019, None])
def test_a_failure_of_cplex_keeps_the_plan_and_the_bound_so_far(monkeypatch, code):
    from cplex import Cplex
    from cplex.exceptions import CplexSolverError

    def fail_late(engine, real=Cplex.solve):
        real(engine)
        if engine.get_problem_type() == engine.problem_type.MILP:  # not the licence's probe
            raise CplexSolverError(f"CPLEX Error {code}", None, code) if code else MemoryError

    study = cdp_benders.generate_study(sites=6, subzones=4, scenarios=4, capacity=300, cost_rate=0.7)
    optimum = solve(study, gap=0).total_cost
    monkeypatch.setattr(Cplex, "solve", fail_late)
    result = solve(study, method="d-bb", gap=0)
    assert 0 < result.lower_bound <= optimum == pytest.approx(result.total_cost)
    assert (result.solver, result.statistics["solver_status"]) == ("cplex", "failed")
    assert any("ended early" in note and str(code or "out of memory") in note for note in result.notes)


@needs_cplex
def test_a_failure_before_any_plan_is_an_error(monkeypatch):
    from cplex.exceptions import CplexSolverError

    def fail(*_):
        raise CplexSolverError("CPLEX Error 1001", None, 1001)

    monkeypatch.setattr("cdp_benders.solvers.paper.run_cplex.watch", fail)
    with pytest.raises(SolverError, match="1001"):
        solve(map_study(subzones=4, scenarios=4), method="d-bb")


def test_a_failure_of_scip_keeps_the_plan_so_far(monkeypatch):
    from cdp_benders.solvers.paper.formulations import scip_model

    class Failing(scip_model.Model):
        def optimizeNogil(self):
            super().optimizeNogil()
            raise Exception("SCIP: error in LP solver!")

    study = map_study(subzones=4, scenarios=4)
    monkeypatch.setattr(scip_model, "Model", Failing)
    result = solve(study, method="d-bb", solver="scip", gap=0)
    assert result.total_cost == pytest.approx(solve(study, gap=0).total_cost)
    assert any("ended early" in note and "error in LP solver" in note for note in result.notes)


@needs_cplex
def test_a_bound_above_a_known_plan_is_never_reported(monkeypatch):
    from cdp_benders.solvers.paper import run_cplex as paper_cplex

    def inflate(solution, findings, sites, read=paper_cplex._read_solution):
        read(solution, findings, sites)
        findings.cost = findings.bound = 1.01 * findings.cost

    monkeypatch.setattr(paper_cplex, "_read_solution", inflate)
    monkeypatch.setattr(paper_cplex._CplexWatcher, "invoke", lambda *_: None)
    result = solve(map_study(subzones=4, scenarios=4), method="c-ap")
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "not borne out" in result.summary()


@needs_cplex
def test_a_false_optimum_is_caught_by_its_neighbours(monkeypatch):
    from cdp_benders.solvers.paper import run_cplex as paper_cplex

    study = map_study(subzones=4, scenarios=4)

    def open_nothing(solution, findings, sites):
        findings.is_open, findings.finished = study.sites.kept, True
        findings.cost = findings.bound = study.baseline_cost

    monkeypatch.setattr(paper_cplex, "_read_solution", open_nothing)
    monkeypatch.setattr(paper_cplex._CplexWatcher, "invoke", lambda *_: None)
    result = solve(study, method="c-ap")
    assert (result.status, result.lower_bound, result.savings > 0) == ("feasible", None, True)


@needs_cplex
def test_parameters_reach_cplex_and_its_log_is_shown_on_request(capsys):
    study = map_study(subzones=4, scenarios=4)
    optimum = solve(study, method="d-b", gap=0).total_cost
    assert capsys.readouterr() == ("", "")
    parameters = {"CPXPARAM_MIP_Limits_Solutions": "1", "mip.tolerances.integrality": 1e-7}
    result = solve(study, method="d-b", gap=0, cplex_parameters=parameters, cplex_log=True)
    assert "CPXPARAM_MIP_Tolerances_Integrality" in capsys.readouterr().err
    assert (result.status, result.statistics["solver_status"]) == ("feasible", "solution limit exceeded")
    assert (result.lower_bound or 0) <= optimum <= result.total_cost


@needs_cplex
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cplex_parameters": {"mip.limit.nodes": 1}}, "did you mean 'mip.limits.nodes'"),
        ({"cplex_parameters": {"mip.limits.nodes": 1.5}}, "can't be 1.5"),
        ({"cplex_parameters": {"emphasis.mip": 99}}, "can't be 99"),
        ({"cplex_parameters": {"benders.strategy": -1}}, "the method sets it"),
        ({"cplex_parameters": {"mip.tolerances.objdifference": 50}}, "cut off the optimum"),
        ({"cplex_log": True, "solver": "scip"}, "solver scip"),
        ({"cplex_log": True, "method": "auto"}, "not for 'auto'"),
    ],
)
def test_options_that_would_be_ignored_or_harmful_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(map_study(), **{"method": "c-ap", **options})
