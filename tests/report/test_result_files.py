import csv
import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.report import geometry, wording
from cdp_benders.report.page import cost_parts, render_report

from ..instances import awkward_study, map_frames, map_study
from .studies import FORMULA, MARKUP, hostile_study


@pytest.fixture(scope="module")
def result():
    return cdp_benders.evaluate(hostile_study(), ["s1", "s2", "s4", "s5"])


def test_geojson_has_a_point_for_each_site(result, tmp_path):
    cdp_benders.write_result(result, tmp_path)
    document = json.loads((tmp_path / "plan.geojson").read_bytes(), parse_constant=pytest.fail)
    assert document["type"] == "FeatureCollection"
    for feature, site in zip(document["features"], result.sites.itertuples(), strict=True):
        assert feature["geometry"] == {"type": "Point", "coordinates": [site.lon, site.lat]}
        assert (feature["properties"]["name"], feature["properties"]["open"]) == (site.name, site.open)
    assert document["features"][0]["properties"]["mean_distance"] is None


def test_a_stale_geojson_goes(result, tmp_path):
    cdp_benders.write_result(result, tmp_path)
    cdp_benders.write_result(cdp_benders.evaluate(map_study(), []), tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".csv", ".html", ".xlsx", ".gpkg"}


@pytest.mark.parametrize("name", ["plan.geojson", "report.html", "result.xlsx", "result.gpkg"])
def test_the_users_own_file_stays(result, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(cdp_benders.InputError, match=name):
        cdp_benders.write_result(cdp_benders.evaluate(map_study(), []), tmp_path)
    assert (tmp_path / name).read_text() == "mine"
    cdp_benders.write_result(result, tmp_path / "ours")
    (tmp_path / "ours" / "result.json").unlink()
    cdp_benders.write_result(result, tmp_path / "ours")


def test_formulas_are_inert_and_negative_numbers_stay_numbers(result, tmp_path):
    cdp_benders.write_result(result, tmp_path)
    with (tmp_path / "sites.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows][:4] == [f"'{FORMULA}", MARKUP, "x" * 150, "-5"]
    assert min(float(row["flip_cost"]) for row in rows if row["flip_cost"]) == result.sites["flip_cost"].min() < 0


def test_the_workbook_has_a_sheet_for_each_table(result, tmp_path):
    cdp_benders.write_result(result, tmp_path)
    sheets = pd.read_excel(tmp_path / "result.xlsx", sheet_name=None)
    assert sheets.keys() == {path.stem for path in tmp_path.glob("*.csv")}
    assert sheets["sites"]["name"].tolist()[:2] == [FORMULA, MARKUP]
    for name, sheet in sheets.items():
        numbers = getattr(result, name).select_dtypes("number").astype(float)
        pd.testing.assert_frame_equal(sheet[numbers.columns].astype(float), numbers)


def test_a_workbook_saved_again_is_replaced_but_the_users_own_is_not(result, tmp_path):
    cdp_benders.write_result(result, tmp_path)
    openpyxl.load_workbook(tmp_path / "result.xlsx").save(tmp_path / "result.xlsx")
    cdp_benders.write_result(result, tmp_path)
    openpyxl.Workbook().save(tmp_path / "result.xlsx")
    with pytest.raises(cdp_benders.InputError, match=r"result\.xlsx: this is not a result"):
        cdp_benders.write_result(result, tmp_path)


def test_cost_parts_add_up():
    for seed in (1, 2, 3):
        solved = cdp_benders.solve(awkward_study(seed))
        assert sum(cost_parts(solved).values()) == pytest.approx(solved.total_cost)


def test_a_lucky_plan_says_so_once_and_is_best_on_its_sample_only():
    lucky = cdp_benders.solve(cdp_benders.study_from_frames(**map_frames(sites=30, subzones=2, scenarios=5)), gap=0)
    page = render_report(lucky)
    top = page[: page.index('<section id="plan"')]
    assert "Proven best on the sample" in top
    assert "On that sample, sites serve" in top
    for text in (top, lucky.summary()):
        assert text.count("luck") == 1
    expected = lucky.out_of_sample.savings
    assert f"and save {expected:,.2f} (" in lucky.summary().splitlines()[0]
    assert f"and save {wording.precise(expected)} (" in top


def test_the_page_says_when_a_plan_can_be_improved(result):
    page, worst = render_report(result), result.sites["flip_cost"].min()
    assert f"would save {wording.number(-worst)} more" in page
    assert "did not search for a better plan" in page
    assert "<img" not in page


def odd_results():
    stop = threading.Event()
    stop.set()
    yield "No site that pays was found", cdp_benders.solve(map_study(), scenarios=50_000, stop=stop)
    frames = map_frames(sites=1, subzones=1)
    frames["demand"][["x", "y"]] = frames["sites"][["x", "y"]]
    yield "1 of 1 site ", cdp_benders.solve(cdp_benders.study_from_frames(**frames))
    frames["demand"]["parcels"] = 0
    yield "Open no site", cdp_benders.solve(cdp_benders.study_from_frames(**frames))
    yield "max_sites is 0", cdp_benders.solve(cdp_benders.study_from_frames(**map_frames(), limits={"max_sites": 0}))
    yield "more than having none", cdp_benders.evaluate(map_study(max_distance=1e-3, model="probit"), ["s1"])
    yield "None: the figures come from the choice model", cdp_benders.evaluate(map_study(), ["s1"], exact=True)
    yield "Rankings given by the study", cdp_benders.evaluate(awkward_study(1), [], exact=True)


def test_odd_results_are_put_in_words(tmp_path):
    for words, odd in odd_results():
        cdp_benders.write_result(odd, tmp_path)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert words in page
        assert not re.search(r"\b(nan|inf)\b", page)


def test_the_map_is_true_to_scale_across_the_date_line():
    frames = map_frames(sites=3, subzones=2)
    frames["sites"] = (
        frames["sites"].drop(columns=["x", "y"]).assign(lat=[60, 60, 60.01], lon=[179.99, -179.99, 179.99])
    )
    frames["demand"] = frames["demand"].drop(columns=["x", "y"]).assign(lat=60.005, lon=180)
    drawn = geometry.draw_map(cdp_benders.study_from_frames(**frames), np.ones(3, bool))
    kilometres = (drawn.sites[1:] - drawn.sites[0]) * drawn.scale_bar[1] / drawn.scale_bar[0]
    assert kilometres == pytest.approx(np.array([[1.112, 0], [0, -1.112]]), abs=0.001)


def test_the_map_sums_many_subzones_into_few_cells():
    drawn = geometry.draw_map(map_study(subzones=30_000), np.ones(5, bool))
    assert 1000 < sum(path.count("M") for path in drawn.shades) < 5000


@pytest.mark.parametrize(
    ("value", "text"),
    [(5618.47, "+5,618"), (-3.26, "−3.3"), (0.0456, "+0.046"), (-1e-12, "0"), (-1e-6, "0"), (np.nan, "–")],
)
def test_numbers(value, text):
    assert wording.number(value, "+") == text


def test_writing_a_result_imports_nothing_heavy(tmp_path):
    script = (
        "import sys, cdp_benders as c; c.copy_example('town', 'town');"
        "c.write_result(c.evaluate(c.read_study('town'), ['pool']), 'out');"
        "print([name for name in ('matplotlib', 'scipy.stats') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"


def test_the_manual_names_every_key_and_column(result):
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / page).read_text("utf-8") for page in ("planning/results.md", "research/choice-models.md"))
    found = cdp_benders.validate(map_study(), replications=2)
    tables = (
        result.sites,
        result.zones,
        result.subzones,
        result.flows,
        result.categories,
        found.sites,
        found.replications,
    )
    names = {name for table in (*tables, result.to_dict(), found.to_dict()) for name in table}
    assert {name for name in names if f"`{name}`" not in manual} == set()
