import threading

import numpy as np
import pytest

import cdp_benders
from cdp_benders.results.figures import out_of_sample

from ..expectation import expected_demand, levels_of, mean_utilities, probabilities, true_saving
from ..instances import awkward_study, map_frames, map_study


def test_the_plan_keeps_its_levels_out_of_sample():
    resized = 0
    for seed in range(12):
        study = map_study(seed, sites=6, scenarios=2)
        result, exact = (cdp_benders.evaluate(study, ["s2", "s4", "s5"], exact=flag) for flag in (False, True))
        assert result.out_of_sample.savings == pytest.approx(true_saving(study, levels_of(result)))
        assert exact.out_of_sample.savings == pytest.approx(exact.savings)
        resized += exact.savings > result.out_of_sample.savings + 1e-6
    assert resized


def test_the_interval_covers_the_true_saving_where_capacity_binds():
    covered, widths, errors = 0, [], []
    for seed in range(48):
        frames = map_frames(seed % 8, model="probit")
        attracted = expected_demand(cdp_benders.study_from_frames(**frames), np.arange(5) % 3 == 1).sum(axis=1)
        frames["site_types"]["regular"]["capacity"] = attracted[1]
        study = cdp_benders.study_from_frames(**frames)
        estimate = cdp_benders.evaluate(study, ["s1", "s4"], seed=seed, threads=1).out_of_sample
        truth = true_saving(study, [-1, 0, -1, -1, 0])
        covered += estimate.low <= truth <= estimate.high
        widths.append(estimate.high - estimate.low)
        errors.append(abs(estimate.savings - truth))
    assert covered >= 42
    assert np.mean(widths) < 8 * np.mean(errors)


def test_the_fresh_sample_shares_no_draw_with_the_first():
    study = map_study(model="probit")
    first = cdp_benders.evaluate(study, ["s1"], scenarios=100)
    assert first.out_of_sample.scenarios == 1000
    assert first.out_of_sample.savings != pytest.approx(cdp_benders.evaluate(study, ["s1"], scenarios=1000).savings)
    assert first.out_of_sample == cdp_benders.evaluate(study, ["s1"], scenarios=100, threads=1).out_of_sample


@pytest.mark.parametrize("model", ["logit", "probit"])
def test_a_minimum_met_by_luck_is_reported(model, tmp_path):
    frames = map_frames(model=model, scenarios=1)
    frames["site_types"]["store"] |= {"capacity": 1000, "min_demand": 0}
    study = cdp_benders.study_from_frames(**frames)
    expected = expected_demand(study, np.arange(5) == 0).sum()
    seed = next(s for s in range(99) if cdp_benders.evaluate(study, ["s0"], seed=s).flows.demand.sum() > 1.3 * expected)
    frames["site_types"]["store"]["min_demand"] = 1.25 * expected
    result = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["s0"], seed=seed)
    assert result.out_of_sample.below_minimum == {"s0": pytest.approx(expected, rel=0.1)}
    assert result.to_dict()["out_of_sample_feasible"] is False
    cdp_benders.write_result(result, tmp_path)
    for text in (result.summary(), result.warnings[-1], (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "out of sample it attracts only" in text


@pytest.mark.parametrize(("model", "tolerance"), [("logit", 1e-9), ("probit", 0.04)])
def test_categories_and_distances_follow_the_model(model, tolerance):
    frames = map_frames(seed=4, model=model, scenarios=1000)
    frames["site_types"]["regular"]["capacity"] = 1e6
    study = cdp_benders.study_from_frames(**frames)
    result = cdp_benders.evaluate(study, ["s1", "s4"], exact=model == "logit")
    parcels = probabilities(study, np.arange(5) % 3 == 1) * study.demand.parcels[:, :, None]
    travelled = (parcels.sum(axis=1) * mean_utilities(study)[0]).sum(axis=0)
    assert list(result.categories["captured"]) == pytest.approx(parcels.sum(axis=(0, 2)), rel=tolerance)
    assert result.mean_distance == pytest.approx(travelled.sum() / parcels.sum(), rel=tolerance)
    assert result.sites["mean_distance"][4] == pytest.approx(travelled[4] / parcels[:, :, 4].sum(), rel=tolerance)


def test_categories_add_up_to_the_plan_when_sites_turn_parcels_away():
    result = cdp_benders.evaluate(map_study(), ["s2"])
    assert result.sites["turned_away"].sum() > 0
    assert result.categories["captured"].sum() == pytest.approx(result.sites["parcels"].sum())
    assert result.categories["demand"].sum() == pytest.approx(result.sites["demand"].sum())


def test_explicit_rankings_need_no_second_figure():
    result = cdp_benders.solve(awkward_study(1))
    assert result.out_of_sample is None
    assert "no sampling error" in result.to_dict()["out_of_sample_note"]


def test_an_interrupted_run_skips_long_work(monkeypatch):
    monkeypatch.setattr(out_of_sample, "_HURRIED_DRAWS", 1)
    assert cdp_benders.solve(map_study()).out_of_sample is not None
    stop = threading.Event()
    stopped = cdp_benders.solve(map_study(), stop=stop, progress=lambda news: news.stage == "last flips" and stop.set())
    assert "stopped early" in stopped.to_dict()["out_of_sample_note"]


def test_the_best_known_montreal_saving(shared):
    stations = "134 136 138 142 144 150 152 156 158 160 252 258 266 270 452 536 540 542 546 554 556"
    study = cdp_benders.read_study(shared / "studies" / "montreal-central")
    result = cdp_benders.evaluate(study, [f"metro_10{station}" for station in stations.split()])
    assert result.out_of_sample.savings == pytest.approx(5618.47, abs=0.005)
