"""The figures are read off each page, and checked against its JSON or against the run that the page names."""

import html
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cdp_benders

from ..instances import map_frames

KEYS = {"money": {"period": "week", "years": 7, "interest": 0.05}, "site_types.regular.opening_cost": 4000}
NUMBER = r"[−+-]?\d[\d,]*(?:\.\d+)?"


def text_of(path):
    page = re.sub(r"<(script|style|svg)\b.*?</\1>", " ", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def figures(text, words):
    """Those in the places of the #s."""
    found = re.search(re.escape(words).replace(r"\#", f"({NUMBER})"), text)
    assert found, words
    return [float(one.replace(",", "").replace("−", "-")) for one in found.groups()]


def shown(*values):
    return pytest.approx(values, abs=0.51)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    cdp_benders.copy_example("town", folder / "town")
    cdp_benders.write_result(cdp_benders.solve(town(folder)), folder / "best")
    return folder


def town(folder, **keys):
    return cdp_benders.read_study(folder / "town", overrides=KEYS | keys)


@pytest.mark.parametrize("name", ["report.html", "board.html"])
def test_the_report_and_the_board_pages(folder, name):
    text, result = text_of(folder / "best" / name), json.loads((folder / "best/result.json").read_text())
    saving, yearly = result["savings"], result["yearly_savings"]
    assert figures(text, "Open # of # sites and save #") == shown(
        len(result["open_sites"]), len(town(folder).sites), saving
    )
    assert figures(text, "cost to go from # to #") == shown(result["baseline_cost"], result["total_cost"])
    steps = "before one-off costs # Less the investment, spread over 7 years at 5% interest # What is left, which is #"
    assert figures(text, steps + " a week # Investment #") == shown(
        yearly, 52 * saving - yearly, saving, 52 * saving, result["investment"]
    )
    demand, served = (sum(site[key] for site in result["open_sites"]) for key in ("demand", "parcels"))
    assert figures(text, "our sites, #% are sent home") == shown(100 * (1 - served / demand))
    assert bool(re.search(r"· \d{4}-\d\d-\d\d", text)) == (name == "board.html")
    assert ("Assumptions in detail" in text) == (name == "report.html")
    assert not re.search(r"closed.form|\bflips?\b|\brows?\b", text)


@pytest.mark.parametrize("keys", [{}, {"choice.exact": False, "factors.demand": 2}, {"operations.plan_for": "days"}])
def test_each_what_if_is_what_its_setting_gives(folder, tmp_path, keys):
    cdp_benders.write_result(cdp_benders.evaluate(town(folder, **keys), plan=folder / "best"), tmp_path)
    stated = re.findall(rf"save ({NUMBER}) \(--set (\S+)=([\d.]+)\)", text_of(tmp_path / "board.html"))
    assert len(stated) == 2
    for figure, key, value in stated:
        again = cdp_benders.evaluate(town(folder, **keys | {key: float(value)}), plan=tmp_path)
        assert figures(figure, "#") == shown(again.out_of_sample.savings)


def test_the_simulation_leads_with_the_plans_own_promise(folder, tmp_path):
    seasons = [{"periods": 48, "demand": 1}, {"periods": 4, "demand": 1.8}]
    study = town(folder, operations={"plan_for": "days", "seasons": seasons})
    cdp_benders.write_simulation(cdp_benders.simulate(study, plan=folder / "best", periods=8), tmp_path)
    text, found = text_of(tmp_path / "simulation.html"), json.loads((tmp_path / "simulation.json").read_text())
    assert found["promised_savings"] == json.loads((folder / "best/result.json").read_text())["savings"]
    assert figures(text, "saves # a week, against the # that it promised") == shown(
        found["savings"], found["promised_savings"]
    )
    assert figures(text, "the planning model expects #") == shown(found["planned_savings"])
    assert ("'operations.seasons'" in text, "agrees with the plan" in text, found["warnings"]) == (True, False, [])
    assert cdp_benders.simulate(study, plan=tmp_path, periods=1).promised_savings is None


def test_the_comparison_shows_the_step_to_its_headline_on_the_reports_ground(folder, tmp_path):
    cdp_benders.write_result(cdp_benders.solve(town(folder, **{"limits.investment": 0})), tmp_path / "cheap")
    shutil.copy(Path(__file__).parents[1] / "stored/report-map-1/report-map.json", tmp_path / "cheap")
    cdp_benders.write_comparison(cdp_benders.compare(folder / "best", tmp_path / "cheap"), tmp_path)
    text, found = text_of(tmp_path / "comparison.html"), json.loads((tmp_path / "comparison.json").read_text())
    assert figures(text, "B saves # a week less than A, after one-off costs") == shown(-found["savings_change"])
    assert figures(text, "before one-off costs # #") == shown(
        found["a"]["yearly_savings"], found["b"]["yearly_savings"]
    )
    assert figures(text, "after them # # #")[2:] == shown(52 * found["savings_change"])
    ground = json.loads((tmp_path / "cheap/report-map.json").read_text())["shades"][0]
    assert ground in (tmp_path / "comparison.html").read_text("utf-8")


def test_a_revision_lists_every_change(folder):
    best = cdp_benders.evaluate(town(folder), plan=folder / "best")
    site = next(one for one in best.open_sites if one["type"] == "modular")
    small = cdp_benders.evaluate(town(folder), plan=best, sizes={site["site"]: 180 if site["capacity"] == 60 else 60})
    note = cdp_benders.solve(town(folder), start=small).notes[-1]
    assert re.search(rf"resizes 1 \('{site['site']}' from \d+ to {site['capacity']:.0f}\)", note)


def test_many_sites_are_summed_by_the_studys_own_areas_which_reach_its_tables(tmp_path):
    frames = map_frames(0, sites=20, subzones=12, exact=True)
    frames["sites"] = frames["sites"].assign(type="regular", Borough=["Old Town", "Docks"] * 10)
    frames["demand"] = frames["demand"].assign(ward=list("abcdefghijkl"))
    study = cdp_benders.study_from_frames(**frames)
    cdp_benders.write_result(cdp_benders.evaluate(study, frames["sites"]["site"][:17]), tmp_path)
    assert "Borough regular Old Town 9 Docks 8 In all 17" in text_of(tmp_path / "board.html")
    sheets = pd.read_excel(tmp_path / "result.xlsx", sheet_name=None, index_col=0)
    assert sheets["sites"]["Borough"].to_dict() == frames["sites"].set_index("site")["Borough"].to_dict()
    assert sheets["subzones"]["ward"].to_dict() == frames["demand"].set_index("subzone")["ward"].to_dict()
