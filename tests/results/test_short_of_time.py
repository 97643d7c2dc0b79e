"""A short run still gives a sensible plan, and what is optional gives way to the clock, with a note."""

import math

import pytest

import cdp_benders
from cdp_benders.choice import population
from cdp_benders.report import reserve
from cdp_benders.report.files import write_result_files
from cdp_benders.report.reserve import Reserve
from cdp_benders.results.figures import flips
from cdp_benders.runtime.clock import Clock

from ..instances import map_study
from ..solvers.runs import ONE_THREAD, in_closed_form, on_lists

AN_INSTANT = 1e-9


@pytest.fixture(scope="module")
def result():
    return cdp_benders.solve(map_study(sites=9, subzones=30), exact=True)


def test_with_time_to_spare_nothing_is_left_out(result):
    fitted, has_copies = Reserve.measured(result.study).fitted(result, Clock(math.inf))
    assert has_copies
    assert fitted.to_dict() == result.to_dict()
    assert fitted.flows.equals(result.flows)


def test_the_smallest_flows_and_the_copies_give_way(result, tmp_path, monkeypatch):
    cdp_benders.write_result(result, tmp_path)
    monkeypatch.setattr(reserve, "_USUAL_FLOWS", 2)
    short, has_copies = Reserve(result.study, seconds_a_row=1.0).fitted(result, Clock(0))
    write_result_files(short, tmp_path, copies=has_copies)
    assert sorted(short.flows["demand"]) == sorted(result.flows["demand"])[-2:]
    assert short.sites["parcels"].tolist() == result.sites["parcels"].tolist()
    assert not {"result.xlsx", "result.gpkg"} & {path.name for path in tmp_path.iterdir()}
    assert "the 2 largest" in short.summary()
    assert "no workbook and no GeoPackage" in short.summary()


def test_a_slower_machine_keeps_more_time_back(result):
    quick, slow = (Reserve(result.study, seconds).seconds_to_report(True, 60) for seconds in (1e-6, 3e-6))
    assert slow == pytest.approx(3 * quick)


@pytest.mark.parametrize("exact", [False, True])
def test_flips_say_that_the_time_ran_out(exact, monkeypatch):
    study = map_study()
    incumbent = in_closed_form(study) if exact else on_lists(study, cdp_benders.draw_sample(study).lists)
    monkeypatch.setattr(flips, "_GRACE_SECONDS", 0)
    late, timely = (flips.flip_table(incumbent.prepared, incumbent.plan, ONE_THREAD, Clock(left)) for left in (0, 100))
    assert set(late["flip_note"]) == {flips.OUT_OF_TIME}
    assert timely["flip_cost"].notna().any()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("method", ["auto", "heuristic"])
def test_a_run_with_any_time_at_all_has_a_sensible_plan(exact, method):
    study = map_study(sites=24, subzones=60)
    hurried = cdp_benders.solve(study, exact=exact, method=method, time_limit=AN_INSTANT)
    assert hurried.savings > 0.7 * cdp_benders.solve(study, exact=exact).savings


def test_a_sample_that_is_too_large_for_the_time_shrinks_and_says_so(monkeypatch):
    monkeypatch.setattr(population, "_BLOCK_CUSTOMERS", 1000)
    monkeypatch.setattr("cdp_benders.solvers.preparing._FEW_CUSTOMERS", 5000)
    hurried = cdp_benders.solve(map_study(), scenarios=50_000, time_limit=AN_INSTANT)
    assert hurried.savings > 0
    assert f"too short to draw 50,000 scenarios, so the plan is for {hurried.scenarios}." in hurried.summary()


def test_a_run_with_no_time_says_what_to_raise():
    assert "Raise the time limit" in cdp_benders.solve(map_study(), exact=True, time_limit=0).summary()


def test_after_a_signal_the_rest_of_the_limit_is_not_spent_on_writing(result):
    slow = Reserve(result.study, seconds_a_row=1e-3)
    clock = Clock(1e6)
    assert slow.fitted(result, clock)[1]
    clock.stop.set()
    assert "no workbook" in slow.fitted(result, clock)[0].summary()
