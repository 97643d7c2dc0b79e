"""The command, its files, and the plans that it takes."""

import json
import os
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.simulation.figures import Tally

from ..cli.commands import result_in, run
from .studies import ranked

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "stored")


def simulation_in(folder):
    return json.loads((folder / "simulation.json").read_bytes())


def operate(study, text):
    with (study / "study.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n[operations]\n{text}\n")


def test_a_released_result_is_run_beside_its_own_files_and_then_resized(stored, tmp_path, capsys):
    study, folder, then = stored / "study", stored / "result", result_in(stored / "result")
    operate(study, 'overflow = "next"\npeak = 2.5')
    assert run("simulate", study, "--plan", folder, "--out", folder) == 0
    first, sites = simulation_in(folder), pd.read_csv(folder / "simulation_sites.csv", dtype={"site": str})
    assert first["planned_savings"] == pytest.approx(then["out_of_sample_savings"])
    assert first["savings_low"] < first["savings"] < first["savings_high"]
    assert first["turned_away_share"] > first["ordinary"]["turned_away_share"]
    assert sites[["site", "capacity"]].to_numpy().tolist() == [[s["site"], s["capacity"]] for s in then["open_sites"]]
    assert sites.ordinary_savings.sum() == pytest.approx(first["ordinary"]["savings"])
    assert pd.read_csv(folder / "simulation_overflow.csv").parcels.sum() == pytest.approx(sites.passed_on.sum())
    assert f"{first['savings']:,.2f}" in capsys.readouterr().out
    assert result_in(folder) == then
    assert run("simulate", study, "--plan", folder / "resized_plan.json", "--out", tmp_path / "again") == 0
    assert simulation_in(tmp_path / "again")["savings"] == pytest.approx(first["savings"] + first["resizing"]["gain"])
    assert len(pd.read_excel(folder / "simulation.xlsx", "sites")) == len(sites)
    assert first["resizing"]["gain"] == pytest.approx(pd.read_csv(folder / "simulation_changes.csv").gain.sum())
    assert first["resizing"]["gain"] > 0


def test_a_stored_simulation_is_still_a_plan_and_its_keys_and_columns_stay(stored, tmp_path):
    operate(stored / "study", 'overflow = "next"\npeak = 2.5')
    assert run("simulate", stored / "study", "--plan", STORED / "simulation-1", "--out", tmp_path / "now", "-q") == 0
    then, now = simulation_in(STORED / "simulation-1"), simulation_in(tmp_path / "now")
    assert set(then) <= set(now)
    assert now["savings"] == pytest.approx(then["savings"] + then["resizing"]["gain"], rel=0.05)
    for table in (STORED / "simulation-1").glob("*.csv"):
        columns = list(pd.read_csv(table))
        assert list(pd.read_csv(tmp_path / "now" / table.name))[: len(columns)] == columns


@pytest.mark.parametrize("cells", [{"capacity": "inf"}, {"capacity": 5, "compartments": "inf"}])
def test_a_site_with_no_limit_never_fills_and_survives_the_files(tmp_path, cells):
    study = ranked({"a": 5000}, {"a": cells})
    cdp_benders.write_result(cdp_benders.evaluate(study, ["a"]), tmp_path / "plan")
    cdp_benders.write_simulation(cdp_benders.simulate(study, plan=tmp_path / "plan", periods=3), tmp_path / "days")
    again = cdp_benders.simulate(study, plan=tmp_path / "days", periods=3)
    assert (again.turned_away_share, again.sites.days_full_share[0]) == (0, 0)
    assert again.savings == simulation_in(tmp_path / "days")["savings"]
    assert "No limit" in (tmp_path / "days" / "simulation.html").read_text(encoding="utf-8")


def test_a_plan_of_no_site_and_a_study_of_no_parcels_save_nothing(tmp_path):
    for parcels, sites in ((10, []), (0, ["a"])):
        cdp_benders.write_simulation(cdp_benders.simulate(ranked({"a": parcels}, {"a": {}}), sites), tmp_path)
        assert [simulation_in(tmp_path)[key] for key in ("savings", "savings_high", "turned_away_share")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda plan: plan["open_sites"][1].update(site="x"), "from another study: the study has no site 'x'"),
        (lambda plan: plan["open_sites"][1].update(capacity=61), "site 'b' has capacity 61 in the plan, and 60|"),
        (lambda plan: plan["open_sites"][1].update(site="e"), "can adapt it: site 'e' has status `closed`"),
        (lambda plan: plan["open_sites"][1].update(site="d"), "lists site 'd' twice"),
        (lambda plan: plan["open_sites"].pop(0), "site '007' has status `open`, and the plan lacks it"),
        (
            lambda plan: plan.update(name="Elsewhere", baseline_cost=1.0),
            "from another study: it was made for 'Elsewhere'",
        ),
        (lambda plan: plan["open_sites"].append(3), "entry 4 of open_sites needs a site"),
        (lambda plan: plan.pop("open_sites"), "this is not a plan"),
        (lambda plan: plan.update(format=2), "upgrade cdp_benders"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(stored, tmp_path, capsys, change, cause):
    plan = result_in(stored / "result")
    change(plan)
    (stored / "result" / "result.json").write_text(json.dumps(plan))
    assert run("simulate", stored / "study", "--plan", stored / "result", "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "give either --open A,B or --plan DIR"),
        (["--plan", "study"], "no result.json or resized_plan.json"),
        (["--plan", "nowhere"], "cannot read the plan"),
        (["--plan", "plain.h5"], "not valid JSON"),
    ],
)
def test_a_missing_plan_is_named(stored, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(stored)
    assert run("simulate", "study", *options, "--out", "out") == 2
    assert cause in capsys.readouterr().err


def test_a_plan_runs_under_grown_demand_and_a_new_service_level():
    cells = {"a": {"capacity": None, "compartments": "10|20|40", "fixed_cost": "5|10|40"}}
    plan = cdp_benders.evaluate(ranked({"a": 60}, cells, service_level=0.99), ["a"])
    assert plan.to_dict()["open_sites"][0]["compartments"] == plan.sites.compartments[0] == 20
    later = cdp_benders.simulate(ranked({"a": 90}, cells, service_level=0.9), plan=plan)
    assert list(later.sites.compartments) == [20]
    assert "Demand or home costs have changed" in later.warnings[-1]


def test_a_signal_writes_the_periods_that_are_done(stored, tmp_path, monkeypatch):
    take = Tally.take
    monkeypatch.setattr(Tally, "take", lambda *given: (take(*given), os.kill(os.getpid(), signal.SIGTERM)))
    assert run("simulate", stored / "study", "--open", "b", "--periods", 100_000, "--out", tmp_path / "out") == 130
    written = simulation_in(tmp_path / "out")
    assert (written["interrupted"], written["resizing"]) == (True, None)
    assert 1 <= written["periods"] < 100_000
