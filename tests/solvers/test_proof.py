"""A false or undefined bound, or a solver's false word, never ends in a false proof."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.solvers.bounding import branching, descent
from cdp_benders.solvers.bounding.fixing import Probes, fixed
from cdp_benders.solvers.bounding.master import Master, MasterRow
from cdp_benders.solvers.cuts import Cut
from cdp_benders.solvers.incumbent import Incumbent
from cdp_benders.solvers.logit import relaxation
from cdp_benders.solvers.presolve import presolved
from cdp_benders.solvers.site_values.capacity import FilledToCapacity
from cdp_benders.solvers.tuning import Effort

from ..instances import awkward_study, best_saving, first_feasible, map_frames, map_study
from .logit.test_optima import TUNINGS as LOGIT_TUNINGS
from .runs import in_closed_form, on_lists, prove
from .sample.test_optima import TUNINGS

ONE_STEP = Effort(steps=1, step_size=0.1)


def lower_every_bound(monkeypatch, ceiling):
    real = Incumbent.bound_savings
    monkeypatch.setattr(Incumbent, "bound_savings", lambda self, bound: real(self, min(bound, ceiling)))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("share", [-1.0, 0.0, 0.5, 0.999])
def test_a_bound_that_a_plan_beats_withdraws_the_proof(exact, share, monkeypatch, tmp_path):
    study = map_study(sites=8)
    best = cdp_benders.solve(study, exact=exact, gap=0)
    lower_every_bound(monkeypatch, share * best.savings)
    with pytest.warns(RuntimeWarning, match="The proof is withdrawn"):
        result = cdp_benders.solve(study, exact=exact, gap=0)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.savings == pytest.approx(best.savings)
    assert all(point.lower_bound is None for point in result.history)
    cdp_benders.write_result(result, tmp_path)
    assert "proof is withdrawn" in json.loads((tmp_path / "result.json").read_bytes())["warnings"][0]
    assert "proof is withdrawn" in result.summary()
    assert "Proof withdrawn" in (tmp_path / "report.html").read_text("utf-8")


def test_a_withdrawn_proof_fails_any_test(monkeypatch):
    lower_every_bound(monkeypatch, 1.0)
    with pytest.raises(RuntimeWarning, match="The proof is withdrawn"):
        cdp_benders.solve(map_study())


def test_a_false_cut_is_caught_as_well(monkeypatch):
    real = relaxation.GroupRelaxation.step

    def lowered(self, step):
        cut = real(self, step).cut
        return descent.NextCut(Cut(cut.constant - 30.0, cut.terms))

    monkeypatch.setattr(relaxation.GroupRelaxation, "step", lowered)
    with pytest.warns(RuntimeWarning, match="The proof is withdrawn"):
        assert cdp_benders.solve(map_study(sites=16), exact=True).status == "feasible"


@pytest.mark.parametrize("exact", [False, True])
def test_a_false_cut_at_a_node_is_caught_by_a_plan_in_that_node(exact, monkeypatch):
    """It prunes the node, and leaves the overall bound at the best plan's saving, which no plan then beats."""
    take = descent.Descent._take

    def lowered_below_the_root(self, estimate):
        cut = Cut(estimate.cut.constant - 1e3 * (not self._is_root), estimate.cut.terms)
        return take(self, estimate._replace(cut=cut))

    def run():
        study = map_study(sites=12)
        incumbent = in_closed_form(study) if exact else on_lists(study, cdp_benders.draw_sample(study).lists)
        tuning = LOGIT_TUNINGS["bare"] if exact else TUNINGS["LP cuts"]
        prove(incumbent, "auto", replace(tuning, root_groups=ONE_STEP, root_lp=ONE_STEP))
        return incumbent

    monkeypatch.setattr(descent.Descent, "_take", lowered_below_the_root)
    with pytest.warns(RuntimeWarning, match="The proof is withdrawn"):
        assert not run().proven
    monkeypatch.setattr(Incumbent, "check_cut", lambda *_: None)
    assert run().proven


def test_probes_that_are_not_numbers_fix_nothing():
    space = presolved(on_lists(awkward_study(1)))
    unknown = Probes(np.full(space.usable.shape, np.nan), np.full(len(space.states), np.nan))
    assert len(space.free) > 0
    assert fixed(space, unknown, 1e9) is space
    assert space.maximum(Cut(np.nan, space.best_case.terms)) == np.inf


@pytest.fixture(params=["site terms", "capacity prices"])
def spoiled(request, monkeypatch):
    """One site's part of every cut is a NaN."""
    name = {"site terms": "terms", "capacity prices": "moved_prices"}[request.param]
    real = getattr(FilledToCapacity, name)

    def spoil(*arguments):
        answer = real(*arguments)
        getattr(answer, "room", answer)[2] = np.nan
        return answer

    monkeypatch.setattr(FilledToCapacity, name, spoil)


@pytest.mark.filterwarnings("ignore:.*(invalid value|All-NaN).*:RuntimeWarning")
@pytest.mark.usefixtures("spoiled")
@pytest.mark.parametrize("seed", range(4))
def test_a_bound_that_is_not_a_number_prunes_nothing(seed, monkeypatch):
    study, optimum = first_feasible(seed, lambda own: awkward_study(own, sites=6), best_saving)
    for name, tuning in TUNINGS.items():
        incumbent = on_lists(study)
        assert min(prove(incumbent, "scip", tuning)) >= optimum - 1e-6, name
        assert incumbent.plan.savings == pytest.approx(optimum), name
    study = map_study(seed)
    found = []
    for name in ("bare", "rows"):
        incumbent = in_closed_form(study)
        prove(incumbent, "scip", LOGIT_TUNINGS[name])
        found.append(incumbent.plan.savings)
    monkeypatch.undo()
    assert found == pytest.approx([cdp_benders.solve(study, exact=True, gap=0).savings] * 2)


@pytest.mark.parametrize("name", ["LP cuts", "windows"])
@pytest.mark.parametrize("seed", range(3))
def test_a_master_that_is_falsely_infeasible_proves_nothing(seed, name, solver, monkeypatch):
    class Infeasible(Master):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.rows.append(MasterRow([0], [1.0], -1.0))

    monkeypatch.setattr(branching, "Master", Infeasible)
    study, optimum = first_feasible(seed, awkward_study, best_saving)
    incumbent = on_lists(study)
    assert min(prove(incumbent, solver, TUNINGS[name])) >= optimum - 1e-6
    assert incumbent.proven
    assert incumbent.plan.savings == pytest.approx(optimum)


def with_a_far_city(parcels, **choice):
    frames = map_frames(**{"sites": 24, "subzones": 40, "max_distance": 50, **choice})
    city = pd.DataFrame({"subzone": ["far"], "zone": "east", "x": 1e4, "y": 1e4, "parcels": parcels})
    frames["demand"] = pd.concat([frames["demand"], city])
    return cdp_benders.study_from_frames(**frames)


@pytest.mark.parametrize("exact", [False, True])
def test_demand_that_no_site_reaches_changes_no_proof(exact):
    study = with_a_far_city(1e8)
    result = cdp_benders.solve(study, exact=exact)
    assert result.status == "optimal"
    assert result.savings_gap <= 1e-3
    assert result.savings == pytest.approx(cdp_benders.solve(with_a_far_city(1.0), exact=exact).savings, rel=1e-3)
    given = cdp_benders.solve(study, exact=exact, gap=1e-4)
    assert (given.status, given.gap <= 1e-4, given.savings_gap > 0.1) == ("optimal", True, True)


def test_nor_that_of_the_papers_methods(solver):
    study = with_a_far_city(1e4, sites=5, subzones=3, scenarios=4)
    result = cdp_benders.solve(study, method="c-ap", solver=solver)
    assert (result.status, result.interrupted) == ("optimal", False)
    assert result.savings_gap <= 1e-3


def test_a_result_says_where_the_time_went():
    result = cdp_benders.solve(map_study(sites=24, subzones=40), exact=True)
    assert {"local search", "root bound", "last flips"} <= set(result.to_dict()["stages"])
    spent = sum(seconds for name, seconds in result.timings.items() if name != "compile")
    assert 0 < sum(result.stages.values()) <= spent
