import json
import math
import threading

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.results.figures.figures import solution_of
from cdp_benders.validation import replications as module

from ..cli.commands import run
from ..expectation import expected_demand, true_saving, true_savings
from ..instances import awkward_study, best_saving, map_frames, map_study


def true_gap(study, validation, optimum):
    """None where the plan misses a minimum under the model, so that it has no gap."""
    saving = true_saving(study, solution_of(validation.result).plan.levels)
    return None if saving is None else optimum - saving


def test_the_interval_covers_the_true_gap():
    covered, positive, judged = 0, 0, 0
    for instance in range(8):
        study = map_study(instance, sites=6, subzones=10, scenarios=6)
        optimum = max(true_savings(study).values())
        for seed in range(3):
            found = cdp_benders.validate(study, seed=seed, replications=5, confidence=0.9, gap=0, threads=1)
            gap = true_gap(study, found, optimum)
            assert (gap is None) == bool(found.out_of_sample.below_minimum)
            if gap is not None:
                assert found.gap_low <= gap + 1e-7
                judged, positive = judged + 1, positive + (gap > 1e-6)
                covered += gap <= found.gap_high + 1e-7
    assert positive >= 10
    assert covered >= 0.9 * judged


def test_a_store_just_under_its_minimum_is_named_as_the_doubt():
    frames = map_frames(sites=1, scenarios=200)
    frames["site_types"]["store"].update(capacity=1000, min_demand=0, handling_cost=0)
    attracted = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["s0"], exact=True).open_sites[0][
        "demand"
    ]
    frames["site_types"]["store"]["min_demand"] = 1.06 * attracted
    found = cdp_benders.validate(cdp_benders.study_from_frames(**frames))
    assert (found.result.open_sites, found.more_scenarios_help) == ([], True)
    assert "just miss a min_demand, at 's0'" in found.advice


def test_the_limit_is_students_and_rests_on_the_bounds():
    # So wide a gap ends each search early, as a time limit would.
    study = map_study(1, sites=9, subzones=20)
    found = cdp_benders.validate(study, replications=4, gap=0.5)
    table = found.replications
    assert (table["bound"] > table["best_savings"] + 1).all()
    gaps = table["bound"] - table["plan_savings"]
    assert found.gap_high == pytest.approx(gaps.mean() + 2.353363 * gaps.std() / 2)
    assert found.gap_high > true_gap(study, found, max(true_savings(study).values()))
    assert table["seed"].nunique() == 4
    for row in table.itertuples():
        assert row.bound >= cdp_benders.solve(study, seed=row.seed, gap=0).savings - 1e-7


def test_frequencies_count_each_replications_own_optimum():
    study = map_study(3, scenarios=3)
    found = cdp_benders.validate(study, replications=6, gap=0)
    plans = [cdp_benders.solve(study, seed=seed, gap=0) for seed in found.replications["seed"]]
    assert list(found.replications["best_savings"]) == pytest.approx([plan.savings for plan in plans])
    assert list(found.sites["frequency"]) == pytest.approx(np.mean([plan.sites["open"] for plan in plans], axis=0))
    assert found.sites["frequency"].between(0.1, 0.9).any()


def test_a_best_plan_at_the_edge_of_its_minimum_is_not_lost():
    frames = map_frames(sites=1, subzones=30)
    frames["site_types"]["store"] = {"capacity": 1000, "cost_factor": 0.5}
    expected = expected_demand(cdp_benders.study_from_frames(**frames), [True]).sum()
    frames["site_types"]["store"]["min_demand"] = 0.999 * expected
    study = cdp_benders.study_from_frames(**frames)
    found = cdp_benders.validate(study, open_sites=[], replications=12, gap=0)
    assert 0 < found.sites["frequency"][0] < 1
    assert (found.replications["bound"] > 0).all()
    assert found.gap_low == pytest.approx(true_saving(study, [0]))
    assert found.better_plan == ["s0"]


def test_advice_follows_the_sample_size():
    study = map_study(1, sites=6, subzones=10)
    few, many = (cdp_benders.validate(study, scenarios=count, replications=4, gap=0) for count in (1, 20_000))
    assert (few.more_scenarios_help, many.more_scenarios_help) == (True, False)
    assert "--scenarios 4" in few.advice


def test_a_sampler_draws_every_replication():
    def nobody_comes(customers):
        return np.tile(np.append(np.zeros(len(customers.sites)), 1.0), (customers.scenarios, 1))

    found = cdp_benders.validate(map_study(), open_sites=["s1"], sampler=nobody_comes, replications=3)
    assert (found.savings, found.out_of_sample.method) == (-90, "fresh_sample")
    assert (found.gap_low, found.gap_high) == pytest.approx((90, 90))
    assert found.better_plan == []


def test_explicit_rankings_are_their_own_truth():
    study = awkward_study(1)
    found = cdp_benders.validate(study, open_sites=[], gap=0)
    gap = best_saving(study) - found.savings
    assert gap > 0
    assert (found.gap_low, found.gap_high) == pytest.approx((gap, gap))
    assert found.replications.empty


def test_a_kept_site_that_misses_its_minimum_on_other_samples(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "_STANDARD_ERRORS", 0)
    frames = map_frames(sites=1, scenarios=2)
    frames["site_types"]["store"] = {"capacity": 1000, "cost_factor": 0.5}
    sampled = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["s0"]).flows["demand"].sum()
    frames["sites"]["status"], frames["site_types"]["store"]["min_demand"] = "open", math.floor(sampled)
    found = cdp_benders.validate(cdp_benders.study_from_frames(**frames), replications=20)
    assert "infeasible" in set(found.replications["status"])
    assert "left out" in found.summary()
    cdp_benders.write_validation(found, tmp_path)
    assert len(pd.read_csv(tmp_path / "validation_replications.csv")) == 20


@pytest.mark.parametrize(("stage", "finished"), [("the plan", 0), ("replication 3", 2)])
def test_a_stop_keeps_the_finished_replications(stage, finished, tmp_path):
    stop = threading.Event()
    found = cdp_benders.validate(map_study(), stop=stop, progress=lambda now: stage in now.stage and stop.set())
    assert (found.interrupted, len(found.replications), found.gap_high is None) == (True, finished, not finished)
    assert f"interrupted after {finished} of 10" in found.summary()
    cdp_benders.write_validation(found, tmp_path)
    assert json.loads((tmp_path / "validation.json").read_text())["replications"] == finished


@pytest.mark.parametrize("option", [{"replications": 1}, {"confidence": 95}, {"confidence": math.nan}, {"seed": -1}])
def test_bad_options_are_named(option):
    with pytest.raises(cdp_benders.InputError, match=next(iter(option))):
        cdp_benders.validate(map_study(), **option)


def test_the_command(tmp_path, capsys):
    cdp_benders.copy_example("town", tmp_path / "town")
    assert run("validate", tmp_path / "town", "--out", tmp_path, "--replications", 2, "--open", "pool, station") == 0
    figures = json.loads((tmp_path / "validation.json").read_text())
    assert [site["site"] for site in figures["open_sites"]] == ["pool", "station"]
    assert 300 < figures["gap_low"] <= figures["gap_estimate"] <= figures["gap_high"]
    assert figures["advice"] in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "validation_sites.csv")["times_chosen"].max() == 2
    assert len(pd.read_excel(tmp_path / "validation.xlsx", "replications")) == 2
