import json

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders import evaluate, solve, study_from_frames

from ..cli.commands import run
from .districts import all_savings, district, frames, work

# Limited by the shift; by the load; and with sites that get several van loads.
FLEETS = [{}, {"load": 90, "cost_per_route": 40, "parcels_per_stop": 1.2}, {"load": 25, "failed_share": 0.1}]


def flags(result):
    return tuple(result.sites["open"].astype(int))


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_the_bound_and_the_flips_are_those_of_enumeration(seed):
    tables = frames(seed, **FLEETS[seed % 3])
    savings = all_savings(tables)
    best = max(savings.values())

    result = solve(study_from_frames(**tables), gap=0)

    assert result.savings == pytest.approx(best, abs=1e-6)
    assert best - 1e-6 <= result.baseline_cost - result.lower_bound <= best + 1e-3 * result.baseline_cost
    assert result.status == "optimal" or seed % 3
    flipped = np.array(flags(result)) ^ np.eye(4, dtype=int)
    assert result.sites["flip_cost"].tolist() == pytest.approx(
        [best - savings[tuple(one)] for one in flipped], abs=1e-5
    )
    assert result.sites["savings"].sum() == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("fleet", FLEETS)
def test_the_figures_of_today_and_of_a_plan_follow_the_formulas(fleet):
    tables = frames(3, **fleet)
    tables["sites"]["status"] = ["open", "", "", ""]

    result = evaluate(study_from_frames(**tables), ["s0", "s1", "s3"])

    for network, is_open in {"none": [0, 0, 0, 0], "today": [1, 0, 0, 0], "plan": [1, 1, 0, 1]}.items():
        totals, of_sites = work(tables, np.array(is_open))
        assert {name: result.vans[network][name] for name in totals} == pytest.approx(totals)
    assert result.savings == pytest.approx(result.van_savings - of_sites)
    assert result.baseline_cost == pytest.approx(result.vans["none"]["cost"])
    assert result.depots["km"].sum() == pytest.approx(totals["km"])
    assert result.zones["delivery_cost"].sum() + result.sites["fixed_cost"].sum() == pytest.approx(result.total_cost)
    first = result.sites.sort_values("rollout").iloc[0]
    stage = tuple(int(site in ("s0", first["site"])) for site in result.sites["site"])
    assert first["rollout_savings"] == pytest.approx(all_savings(tables)[stage])


def test_a_rule_holds_and_its_optimum_is_found():
    tables = frames(2)
    best = max(saving for plan, saving in all_savings(tables).items() if sum(plan) == 3)
    result = solve(study_from_frames(**tables, rules=[{"at_least": 3}, {"at_most": 3}]), gap=0)
    assert (result.status, result.savings) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("method", ["projected", "heuristic", "ac-ap"])
def test_every_method_finds_the_best_plan_of_a_sample(method):
    tables = frames(1, sites=3) | {"choice": {"scenarios": 4}}
    study = study_from_frames(**tables)
    plans = [[f"s{site}" for site in np.flatnonzero(plan)] for plan in all_savings(tables)]
    best = max(evaluate(study, plan).savings for plan in plans)
    assert solve(study, method=method, gap=0).savings == pytest.approx(best)


@pytest.mark.parametrize("operations", [{}, {"plan_for": "days"}, {"plan_for": "days", "overflow": "next"}])
def test_a_simulation_confirms_the_promise(operations):
    study = study_from_frames(**frames(4), operations=operations)
    result = solve(study, time_limit=1.5)
    simulation = cdp_benders.simulate(study, plan=result, periods=100)
    assert result.savings > 100
    assert simulation.savings == pytest.approx(result.savings, rel=0.04)


@pytest.mark.parametrize("status", ["", "open"])
def test_calibration_meets_todays_totals(status):
    tables = frames(5, today={"km": 1500, "hours": 140})
    tables["sites"]["status"] = [status, "", "", ""]
    result = solve(study_from_frames(**tables))
    assert [result.vans["today"][key] for key in ("km", "hours")] == pytest.approx([1500, 140])
    assert f"detour was multiplied by {result.vans['detour_factor']:.2f}" in result.summary()


def test_the_gain_in_co2_is_gone_at_the_stated_share_of_car_trips():
    share = evaluate(district(), ["s0"]).vans["break_even_car_trip_share"]
    even, worse = (evaluate(district(car_trip_share=factor * share), ["s0"]) for factor in (1, 2))
    assert even.vans["plan"]["co2"] == pytest.approx(even.vans["none"]["co2"])
    assert "once customers' cars are counted" in worse.summary()


@pytest.mark.parametrize(("key", "minutes"), [("site_minutes", 3.75), ("home_minutes", 1.625)])
def test_longer_stops_move_the_saving_as_stated(key, minutes):
    result = evaluate(district(), ["s0", "s2"])
    slower = evaluate(district(**{key: minutes}), ["s0", "s2"])
    assert result.vans["savings_change_with_longer_stops"][key] == pytest.approx(slower.savings - result.savings)


def test_the_example_goes_through_solve_compare_and_batch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("example", "vans", "study") == 0
    assert run("solve", "study", "--out", "a", "--method", "heuristic", "--time-limit", "2") == 0
    assert run("evaluate", "study", "--plan", "a", "--set", "vans.cost_per_hour=40", "--out", "b") == 0
    assert run("compare", "a", "b", "--out", "both") == 0
    assert "cost_per_hour" in capsys.readouterr().out
    result = json.loads((tmp_path / "a/result.json").read_text())
    assert pd.read_csv("a/depots.csv")["cost"].sum() == pytest.approx(result["vans"]["plan"]["cost"])
    assert pd.read_csv("a/zones.csv")["home_cost"].between(0.7, 2).all()
    (tmp_path / "batch.toml").write_text(
        'studies = ["study"]\nreports = false\n[grid]\n"vans.load" = [60, 250]\nmethod = "heuristic"\ntime_limit = 1\n'
    )
    assert run("batch", "batch.toml", "--out", "runs") == 0
    assert pd.read_csv("runs/results.csv")["total_cost"].nunique() == 2
