"""Random days as a planner meets them: against the simulator, with seasons and overflow, and the model `nearest`."""

import itertools

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.results.figures import simulated

from ..instances import map_frames
from ..rules.studies import two_towns

SEASONS = [{"periods": 48, "demand": 1}, {"name": "December", "periods": 4, "demand": 1.8}]


def busy_town(choice=None, **operations):
    frames = map_frames(1, sites=6, **{"exact": True, "scenarios": 200, **(choice or {})})
    return cdp_benders.study_from_frames(**frames, operations={"plan_for": "days", **operations})


@pytest.mark.parametrize(
    "operations",
    [{}, {"seasons": SEASONS, "turn_away_cost": 0.3}, {"peak": 1.4, "weekdays": [3, 2, 2, 2, 2, 1, 0]}],
)
def test_solve_reports_what_simulate_measures(operations):
    study = busy_town(**operations)
    result = cdp_benders.solve(study)
    run = cdp_benders.simulate(study, plan=result, periods=1500)
    assert abs(run.savings - result.savings) < run.savings_high - run.savings_low < 0.03 * result.savings
    assert run.planned_savings == pytest.approx(result.savings)
    assert run.changes.empty
    sites = result.sites[result.sites["open"]]
    assert sites["compartments"].tolist() == run.sites["compartments"].tolist()
    for column in sites.columns[sites.columns.str.startswith("turned_away_share_")]:
        assert sites[column].tolist() == pytest.approx(run.sites[column].tolist(), abs=0.01)
    assert result.to_dict()["seasons"][-1]["turned_away_share"] > 0.01


def test_seasons_make_figures_means_over_the_periods():
    plain, seasonal = (cdp_benders.solve(busy_town(seasons=seasons)) for seasons in ([], SEASONS))
    assert seasonal.baseline_cost == pytest.approx(plain.baseline_cost * (48 + 4 * 1.8) / 52)
    assert [season["name"] for season in seasonal.seasons] == ["season 1", "December"]
    assert "% (December)" in seasonal.summary()


def test_simulate_judges_changes_of_level_over_the_whole_year():
    plan = cdp_benders.solve(busy_town())
    brief = [{"periods": 1000, "demand": 1}, {"periods": 1, "demand": 3}]
    studies = [busy_town(plan_for="capacity", **operations) for operations in ({"peak": 3}, {"seasons": brief})]
    at_peak, over_the_year = (cdp_benders.simulate(study, plan=plan, periods=100) for study in studies)
    assert len(at_peak.changes) > 0 == len(over_the_year.changes)
    assert over_the_year.seasons["season 2"].savings == pytest.approx(at_peak.savings)
    by_season = [season["savings"] for season in over_the_year.to_dict()["seasons"]]
    assert over_the_year.savings == pytest.approx(np.average(by_season, weights=[1000, 1]))


def test_a_plan_for_capacity_names_the_keys_that_it_ignores():
    result = cdp_benders.solve(busy_town(plan_for="capacity", peak=1.5, turn_away_cost=1))
    assert "ignores peak, turn_away_cost under [operations]" in result.summary()
    assert "ignores" not in cdp_benders.solve(busy_town(plan_for="capacity")).summary()


def test_the_papers_methods_refuse_days(tmp_path):
    with pytest.raises(cdp_benders.InputError, match="can't plan for random days"):
        cdp_benders.solve(busy_town(), method="c-ap", solver="scip")
    with pytest.raises(cdp_benders.InputError, match="can't plan for random days"):
        cdp_benders.export_model(busy_town(), tmp_path / "model.lp", method="c-ap")


@pytest.mark.parametrize(
    ("choice", "operations"),
    [
        ({}, {}),
        ({"model": "probit", "exact": False}, {"turn_away_cost": 0.2}),
        ({"model": "nested_logit", "site_nest": 0.6}, {"overflow_distance": 2.0, "seasons": SEASONS}),
    ],
)
def test_with_overflow_to_the_next_site_the_saving_is_simulated(choice, operations, monkeypatch, tmp_path):
    monkeypatch.setattr(simulated, "_PARCELS", 3e5)
    study = busy_town(choice, overflow="next", **operations)
    result = cdp_benders.solve(study)
    estimate = result.out_of_sample
    assert (result.status, result.lower_bound, estimate.method) == ("feasible", None, "simulation")
    assert estimate.low < result.savings == estimate.savings < estimate.high
    assert result.sites["savings"].sum() == pytest.approx(result.savings)
    assert ("rougher" in result.summary()) == ("overflow_distance" in operations)
    own, home = (
        cdp_benders.simulate(study, plan=plan, periods=400) for plan in (result, cdp_benders.solve(busy_town(choice)))
    )
    assert abs(own.savings - result.savings) < estimate.high - estimate.low + own.savings_high - own.savings_low
    assert own.savings_high > home.savings
    given = cdp_benders.evaluate(study, [site["site"] for site in result.open_sites])
    assert given.savings == pytest.approx(result.savings, rel=0.1)
    cdp_benders.write_result(result, tmp_path)


def test_the_search_for_overflow_finds_what_only_overflow_pays_for(monkeypatch):
    """Nobody prefers b to a, which is always full."""
    monkeypatch.setattr(simulated, "_PARCELS", 1e5)
    frames = two_towns(choice={"model": "nearest", "max_distance": 1})
    frames["sites"]["type"] = "locker"
    plans = [
        cdp_benders.solve(cdp_benders.study_from_frames(**frames, operations={"plan_for": "days", "overflow": way}))
        for way in ("home", "next")
    ]
    assert [len(plan.open_sites) for plan in plans] == [2, 3]
    assert plans[1].savings > plans[0].savings + 200


@pytest.mark.parametrize("seed", range(6))
def test_everyone_takes_the_nearest_open_site(seed):
    frames = map_frames(seed, subzones=12) | {"choice": {"model": "nearest", "max_distance": 2.5}, "categories": None}
    frames["site_types"] = {name: {"capacity": np.inf, "fixed_cost": 60} for name in frames["site_types"]}
    frames["sites"]["cost_factor"] = np.linspace(0.3, 0.9, 5)
    frames["sites"].loc[3, ["x", "y"]] = frames["sites"].loc[4, ["x", "y"]]
    homes, places = (frames[table][["x", "y"]].to_numpy() for table in ("demand", "sites"))
    distance = np.linalg.norm(homes[:, None] - places, axis=2)
    worth = frames["demand"]["parcels"] * frames["demand"]["zone"].map({"east": 4.0, "west": 3.0})

    def saving(is_open):
        near = np.where(is_open, distance, np.inf)
        kept = (1 - frames["sites"]["cost_factor"].to_numpy()[near.argmin(axis=1)]) * (near.min(axis=1) <= 2.5)
        return worth @ kept - 60 * sum(is_open)

    study = cdp_benders.study_from_frames(**frames)
    result = cdp_benders.solve(study, gap=0, exact=bool(seed % 2))
    assert result.savings == pytest.approx(max(map(saving, itertools.product([False, True], repeat=5))))
    assert (result.model, result.scenarios, result.out_of_sample.savings) == (
        "nearest",
        None,
        pytest.approx(result.savings),
    )
    assert cdp_benders.evaluate(study, ["s3", "s4"]).sites["demand"][4] == 0


def test_a_level_needs_only_compartments_and_todays_is_known_by_them():
    frames = two_towns(operations={"plan_for": "days"})
    frames["site_types"]["locker"] = {"compartments": [24, 48], "fixed_cost": [50, 80], "cost_factor": 0.5}
    frames["sites"]["capacity_now"] = pd.Series([24.0])
    result = cdp_benders.solve(cdp_benders.study_from_frames(**frames))
    assert (result.sites["action"][0], result.open_sites[0]["compartments"]) == ("enlarge", 48)
    assert all(site["compartments"] for site in result.open_sites)


@pytest.mark.parametrize(
    ("seasons", "words"),
    [
        ([{"periods": 1, "demand": 0}], "some season must have a demand"),
        ([{"periods": 1}], "demand is missing"),
        ([{"period": 1, "demand": 1}], "did you mean 'periods'"),
        ([{"name": "x", "periods": 1, "demand": 1}] * 2, "the same name"),
    ],
)
def test_faulty_seasons_are_named(seasons, words):
    with pytest.raises(cdp_benders.InputError, match=words):
        busy_town(seasons=seasons)


def test_ravivs_linz_costs_what_his_plan_does_on_an_exact_chain(shared, tmp_path):
    folder = shared / "studies/linz-low"
    sites = pd.read_csv(folder / "sites.csv").query("published_compartments > 0")
    level = sites["published_compartments"].map({30: 0, 60: 1, 100: 2, 150: 3})
    costs = [cell.split("|")[own] for cell, own in zip(sites["fixed_cost"], level, strict=True)]
    sites.assign(compartments=sites["published_compartments"], fixed_cost=costs).to_csv(tmp_path / "sites.csv")
    study = cdp_benders.read_study(folder, overrides={"data.sites": tmp_path / "sites.csv"})
    assert cdp_benders.evaluate(study, sites["site"]).total_cost == pytest.approx(6187, abs=1)
