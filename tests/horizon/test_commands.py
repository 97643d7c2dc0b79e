import json
import math
import shutil
import threading
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

import cdp_benders

from ..cli.commands import result_in, run
from ..days.test_promise import busy_pair
from ..expectation import expected_demand
from ..report.studies import MARKUP, hostile_study
from ..rules.studies import two_towns

MONEY = {"period": "week", "years": 5, "interest": 0.1}
STORED = Path(__file__).parents[1] / "stored"


def towns(**more):
    frames = two_towns(money=MONEY)
    frames["site_types"]["locker"]["opening_cost"] = [1000, 1500]
    return cdp_benders.study_from_frames(**frames | more)


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cdp_benders.copy_example("town", "town")
    return "town", "--set", "money={period='week', years=7}", "--set", "site_types.regular.opening_cost=4000", "-q"


def test_each_years_folder_holds_what_evaluate_gives_its_network(town, tmp_path):
    assert run("years", *town, "--years", 4, "--out", "out") == 0
    assert run("years", *town, "--growth", 0.2, "--investment", "3000,6000,4000", "--out", "out") == 0
    assert sorted(path.name for path in (tmp_path / "out/years").iterdir()) == ["year-1", "year-2", "year-3"]
    found = json.loads((tmp_path / "out/years.json").read_text())
    assert [year["investment"] for year in found["years"]] == [0, 8000, 0]
    assert found["total_savings"] == pytest.approx(52 * sum(year["savings"] for year in found["years"]))
    assert run("evaluate", *town, "--set", "factors.demand=1.44", "--plan", "out/years/year-3", "--out", "again") == 0
    assert result_in(tmp_path / "again")["savings"] == pytest.approx(found["years"][2]["savings"])
    assert {"opens", "size_in_year-3"} <= set(pyogrio.read_info(tmp_path / "out/years.gpkg")["fields"])
    assert set(json.loads((STORED / "years-1/years.json").read_text())) <= set(found)


def test_futures_are_each_combination_of_the_factors(town, tmp_path):
    assert run("futures", *town, "--uptake", "0.6,1.5", "--demand", "1,1.15", "--out", "out") == 0
    found = json.loads((tmp_path / "out/futures.json").read_text())
    assert [one["weight"] for one in found["futures"]] == [0.25] * 4
    assert (
        run("evaluate", *town, "--set", "factors={uptake=1.5, demand=1.15}", "--plan", "out/plan", "--out", "one") == 0
    )
    assert result_in(tmp_path / "one")["savings"] == pytest.approx(found["futures"][3]["savings"])
    assert min(one["regret"] for one in found["futures"]) >= 0
    assert set(json.loads((STORED / "futures-1/futures.json").read_text())) <= set(found)


def test_a_stored_run_is_replaced_but_a_users_file_is_not(town, tmp_path):
    shutil.copytree(STORED / "futures-1", "out")
    assert run("futures", *town, "--uptake", "1,2", "--out", "out") == 0
    (tmp_path / "out/futures.html").write_text("mine")
    assert run("futures", *town, "--uptake", "1,2", "--out", "out") == 2


def test_vans_keep_todays_calibration_when_demand_grows(tmp_path):
    cdp_benders.copy_example("vans", tmp_path / "vans")
    keys = {"vans.today": {"km": 900}, "money": MONEY}
    study = cdp_benders.read_study(tmp_path / "vans", overrides=keys)
    found = cdp_benders.years(study, years=2, growth=0.5, time_limit=4)
    first, second = (result.vans for result in found.results.values())
    assert first["detour_factor"] == second["detour_factor"]
    assert second["today"]["km"] > first["today"]["km"] == pytest.approx(900)
    assert found.total_savings <= found.upper_bound


def test_the_promise_holds_in_the_busiest_future():
    futures = [{"name": "quiet", "set": {"factors.demand": 0.3}}, {"name": "busy", "weight": 20}]
    found = cdp_benders.futures(busy_pair(futures=futures))
    assert found.sites["chosen_in"].tolist() == ["all", "some"]
    assert found.sites["open"].all()


def test_an_interrupted_run_gives_the_best_so_far():
    stop = threading.Event()
    found = cdp_benders.years(towns(), years=3, stop=stop, progress=lambda news: "2 alone" in news.stage and stop.set())
    assert found.interrupted
    assert found.total_savings > 0


@pytest.mark.parametrize(
    ("command", "entries", "options", "message"),
    [
        ("years", [{"name": "a", "set": {"site_types.store.capacity": 5}}], {}, "year 'a'.* changes the sites' levels"),
        ("years", [{"name": "a"}, {"name": "b"}], {"investment": [1, 2, 3]}, "2 years, but 3 amounts"),
        ("years", [{"name": "a"}, {"name": "A"}], {}, "2 are named 'a'"),
        ("years", [{"name": "2027/28"}], {}, "since it may name a folder"),
        ("years", [], {"years": 21}, "from 1 to 20 years"),
        ("futures", [{"name": "a", "weight": -1}], {}, r"futures\.1\.weight"),
        ("futures", [{"name": "a", "set": {"factors.uptak": 2}}], {}, "future 'a'.*did you mean 'uptake'"),
        ("futures", [], {}, "--uptake"),
    ],
)
def test_bad_entries_are_named_by_their_own_command_only(command, entries, options, message):
    study = towns(**{command: entries})
    with pytest.raises(cdp_benders.InputError, match=message):
        getattr(cdp_benders, command)(study, **options)


def test_years_need_a_period_and_a_year_with_no_plan_is_named():
    with pytest.raises(cdp_benders.InputError, match="period"):
        cdp_benders.years(cdp_benders.study_from_frames(**two_towns()), years=2)
    with pytest.raises(cdp_benders.InfeasibleError, match="year 'year-1'"):
        cdp_benders.years(towns(rules=[{"at_least": 3}]), investment=[0, 9000])


@pytest.mark.parametrize(
    ("choice", "more"),
    [
        ({"scale": 2, "distance_term": "log"}, {}),
        ({"model": "mixed_logit"}, {"distance_sd": 0.8}),
        ({"model": "probit"}, {}),
    ],
)
def test_a_lone_site_draws_the_stated_uptake(choice, more):
    uptake = [{"distance": 1, "share": 0.1}, {"distance": 0.1, "share": 0.3}]
    study = towns(
        sites=pd.DataFrame({"site": ["a"], "x": 0, "y": 0, "type": "store"}),
        demand=pd.DataFrame({"subzone": ["p", "q"], "zone": ["p", "q"], "x": [0.1, 1], "y": 0, "parcels": 1}),
        categories={"all": {"uptake": uptake, **more}},
        choice=choice,
    )
    assert expected_demand(study, pd.Series([True]).to_numpy())[0] == pytest.approx([0.3, 0.1], abs=1e-4)


def test_factors_are_edits_of_the_tables():
    frames = two_towns(
        defaults={"zones": {"home_cost": 3}}, categories={"all": {"distance": -2.0, "home": -math.log(2)}}
    )
    frames["demand"]["parcels"] *= 3
    edited = cdp_benders.solve(cdp_benders.study_from_frames(**frames))
    factors = {"demand": 3, "uptake": 2, "home_cost": 0.75}
    found = cdp_benders.solve(cdp_benders.study_from_frames(**two_towns(factors=factors)))
    assert (found.savings, found.baseline_cost) == pytest.approx((edited.savings, edited.baseline_cost))


def test_a_fitted_study_keeps_its_range_under_factors():
    study = cdp_benders.read_study(STORED / "format-1/fit/fitted", overrides={"factors.uptake": 0.5})
    result = cdp_benders.evaluate(study, [], exact=True)
    assert result.fit_savings_range[0] < result.savings < result.fit_savings_range[1]


@pytest.mark.parametrize("width", [1280, 390])
def test_the_pages_show_their_json_and_keep_text_as_text(browser, tmp_path, width):
    futures = cdp_benders.futures(hostile_study(), uptake=[0.5, 2], exact=True)
    cdp_benders.write_futures(futures, tmp_path)
    years = cdp_benders.years(towns(name=MARKUP), growth=0.3, investment=[1000, 1000, 5000])
    cdp_benders.write_years(years, tmp_path)
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("pageerror", trouble.append)
    expected = {
        "futures": ("#plans tr.total td > span", [*futures.futures["savings"], futures.expected_savings]),
        "years": ("#cash-flow td:nth-child(3)", [year["investment"] for year in years.to_dict()["years"]]),
    }
    for name, (cells, figures) in expected.items():
        page.goto((tmp_path / f"{name}.html").as_uri())
        shown = [float(text.replace(",", "").replace("−", "-")) for text in page.locator(cells).all_inner_texts()]
        assert shown == pytest.approx(figures, abs=0.5)
        assert (page.inner_text(".study"), page.locator("img").count()) == (MARKUP, 0)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert not trouble
