"""What is optional gives way to the clock, with a note."""

import math

import numpy as np
import pytest

import cdp_benders
from cdp_benders.plan import odds
from cdp_benders.report import reserve
from cdp_benders.results.figures import flips
from cdp_benders.results.figures.rollout import exact_rollout
from cdp_benders.runtime.clock import Clock

from ..instances import map_study
from ..solvers.runs import in_closed_form, on_lists


@pytest.fixture(scope="module")
def result():
    return cdp_benders.solve(map_study(sites=9, subzones=30), exact=True)


def test_with_time_to_spare_nothing_is_left_out(result):
    assert reserve.fitted_to_time(result, Clock(math.inf)) is result


def test_the_smallest_flows_and_the_copies_give_way(result, tmp_path, monkeypatch):
    cdp_benders.write_result(result, tmp_path)
    monkeypatch.setattr(reserve, "_USUAL_FLOWS", 2)
    monkeypatch.setattr(reserve, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(reserve, "_BRIEF_SECONDS", 0)
    short = reserve.fitted_to_time(result, Clock(0))
    cdp_benders.write_result(short, tmp_path)
    assert sorted(short.flows["demand"]) == sorted(result.flows["demand"])[-2:]
    assert short.sites["parcels"].tolist() == result.sites["parcels"].tolist()
    assert not {"result.xlsx", "result.gpkg"} & {path.name for path in tmp_path.iterdir()}
    assert "the 2 largest" in short.summary()
    assert "no workbook and no GeoPackage" in short.summary()


@pytest.mark.parametrize("exact", [False, True])
def test_flips_say_that_the_time_ran_out(exact, monkeypatch):
    study = map_study()
    incumbent = in_closed_form(study) if exact else on_lists(study, cdp_benders.draw_sample(study).lists)
    monkeypatch.setattr(flips, "_GRACE_SECONDS", 0)
    assert set(incumbent.evaluator.flips(incumbent.plan, Clock(0))["flip_note"]) == {flips.OUT_OF_TIME}
    assert incumbent.evaluator.flips(incumbent.plan, Clock())["flip_cost"].notna().any()


def test_a_run_with_no_plan_says_what_to_raise():
    assert "Raise the time limit" in cdp_benders.solve(map_study(), exact=True, time_limit=0).summary()


def test_optional_work_is_not_begun_if_loading_the_odds_would_overrun(monkeypatch):
    incumbent = in_closed_form(map_study())
    logit = incumbent.evaluator.logit
    incumbent.offer(np.arange(logit.problem.site_count) < 3)
    plan = incumbent.plan
    monkeypatch.setattr(odds, "_LOADING_SECONDS_AN_ENTRY", 100.0)
    assert set(incumbent.evaluator.flips(plan, Clock(50))["flip_note"]) == {flips.OUT_OF_TIME}
    assert exact_rollout(logit, plan, Clock(50)) is None
    assert len(exact_rollout(logit, plan, Clock()).sites) == 3


def test_after_a_signal_the_rest_of_the_limit_is_not_spent_on_writing(result, monkeypatch):
    monkeypatch.setattr(reserve, "_SECONDS_A_COPIED_ROW", 1.0)
    clock = Clock(1e6)
    assert reserve.fitted_to_time(result, clock) is result
    clock.stop.set()
    assert "no workbook" in reserve.fitted_to_time(result, clock).summary()
