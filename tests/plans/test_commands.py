import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.cli.arguments import overrides
from cdp_benders.cli.main import app

from ..cli.commands import result_in, run
from ..report.studies import FORMULA, MARKUP, hostile_study
from ..rules.studies import two_towns

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    cdp_benders.copy_example("paper-example", folder / "study")
    assert run("solve", folder / "study", "--out", folder / "best", "-q") == 0
    return folder / "study", folder / "best"


def test_values_are_toml_and_text_needs_no_quotes():
    given = ["a=1", "b = [1, 2.5]", "c=next", 'd="none"', "e=none", "f={ x = true }", "g=5 # a=b", "a=2"]
    assert overrides(given) == {
        "a": 2,
        "b": [1, 2.5],
        "c": "next",
        "d": "none",
        "e": None,
        "f": {"x": True},
        "g": "5 # a=b",
    }


def test_every_command_that_reads_a_study_takes_set():
    takers = {one.callback.__name__ for one in app.registered_commands if "settings" in one.callback.__annotations__}
    readers = {one.callback.__name__ for one in app.registered_commands if "study" in one.callback.__annotations__}
    assert takers == readers | {"batch"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [("limits", "KEY=VALUE"), ("limits.budget=", "has no value"), ("limits.budgt=1", "budget"), ("a=[1,", "no list")],
)
def test_a_bad_setting_is_named(solved, setting, message, capsys):
    assert run("inspect", solved[0], "--set", setting) == 2
    assert message in capsys.readouterr().err


def test_a_plan_is_costed_whatever_it_breaks_and_compared(solved, tmp_path, capsys):
    study, best = solved
    assert run("evaluate", study, "--plan", best, "--set", "limits.max_sites=0", "--out", tmp_path) == 0
    result = result_in(tmp_path)
    assert result["savings"] == result_in(best)["savings"]
    (breach,) = result["breaches"]
    assert "max_sites is 0" in breach
    assert breach in capsys.readouterr().out
    assert "max_sites is 0" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run("compare", best, tmp_path, "--out", tmp_path) == 0
    comparison = json.loads((tmp_path / "comparison.json").read_bytes())
    assert (comparison["savings_change"], comparison["sites"], comparison["same_assumptions"]) == (0, [], True)
    assert [one["key"] for one in comparison["differences"]] == ["limits.max_sites"]
    assert result_in(tmp_path) == result


def test_a_what_if_never_replaces_the_plan_that_it_is_about(solved, tmp_path):
    study = solved[0]
    best = shutil.copytree(solved[1], tmp_path / "best")
    before = result_in(best)
    assert run("solve", study, "--start", best, "--without", before["open_sites"][0]["site"], "--out", best) == 2
    assert run("evaluate", study, "--plan", best / "result.json", "--out", best) == 2
    assert result_in(best) == before
    assert run("solve", study, "--start", best, "--out", best, "-q") == 0
    assert result_in(best)["open_sites"] == before["open_sites"]


def test_a_comparison_gives_the_sites_and_the_assumptions_that_differ():
    frames = two_towns()
    first = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["a", "c", "d"])
    frames["site_types"]["locker"]["fixed_cost"] = [50, 500]
    second = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["a", "b", "d"])
    comparison = cdp_benders.compare(first, second)
    assert comparison.savings_change == second.savings - first.savings
    assert comparison.sites.set_index("site")["change"].to_dict() == {
        "c": "only_a",
        "b": "only_b",
        "a": "resized",
        "d": "same",
    }
    assert comparison.same_assumptions is False
    assert "site_types.locker.fixed_cost: [50, 80] in A, [50, 500] in B" in comparison.summary()


def test_users_text_stays_text_in_a_comparison(tmp_path):
    study = hostile_study()
    for name, sites in (("a", ["s0"]), ("b", ["s1"])):
        cdp_benders.write_result(cdp_benders.evaluate(study, sites), tmp_path / name)
    assert run("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path) == 0
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert 'id="map"' in page
    assert "<img" not in page
    assert list(pd.read_csv(tmp_path / "comparison_sites.csv")["name"]) == [f"'{FORMULA}", MARKUP]


def test_compare_refuses_a_plan_with_no_saving_and_a_users_file(solved, tmp_path, capsys):
    assert run("compare", solved[1], STORED / "simulation-1", "--out", tmp_path) == 2
    assert "evaluate --plan" in capsys.readouterr().err
    (tmp_path / "comparison.html").write_text("mine")
    assert run("compare", solved[1], solved[1], "--out", tmp_path) == 2
    assert (tmp_path / "comparison.html").read_text() == "mine"


def test_a_stored_comparison_keeps_its_keys_and_is_replaced(tmp_path):
    folder = shutil.copytree(STORED / "comparison-1", tmp_path / "stored")
    then = json.loads((folder / "comparison.json").read_bytes())
    columns = list(pd.read_csv(folder / "comparison_sites.csv"))
    assert run("compare", STORED / "format-1" / "result", folder / "b", "--out", folder) == 0
    now = json.loads((folder / "comparison.json").read_bytes())
    assert (now["format"], now["same_assumptions"]) == (1, None)
    assert now["savings_change"] == pytest.approx(then["savings_change"])
    assert now["sites"] == [pytest.approx(site) for site in then["sites"]]
    assert set(then) <= set(now)
    assert list(pd.read_csv(folder / "comparison_sites.csv"))[: len(columns)] == columns
