import json
import threading
from pathlib import Path

import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InputError, SolverError, evaluate, route, study_from_frames

from ..cli.commands import run
from .districts import district, frames


@pytest.fixture(scope="module")
def plan():
    return evaluate(district(1, load=40), ["s0", "s2"])


def test_routed_days_keep_the_limits_and_come_near_the_promise(plan, tmp_path):
    routing = route(plan.study, plan, days=2, time_limit=4, threads=4)
    cdp_benders.write_routing(routing, tmp_path)

    figures = json.loads((tmp_path / "routing.json").read_text())
    routes = pd.read_csv(tmp_path / "routing_routes.csv")
    by_network = routes.pivot_table("parcels", "day", "network", "sum")
    assert by_network["none"].tolist() == by_network["plan"].tolist()
    assert routes["parcels"].max() <= 40
    assert routes["hours"].max() <= 7.51
    assert figures["none"]["cost"] == pytest.approx(plan.baseline_cost, rel=0.15)
    assert figures["van_savings"] == pytest.approx(figures["none"]["cost"] - figures["plan"]["cost"])
    assert figures["van_savings"] == pytest.approx(plan.van_savings, rel=0.4)
    assert figures["savings"] - figures["van_savings"] == pytest.approx(plan.savings - plan.van_savings)
    stored = json.loads((Path(__file__).parents[1] / "stored/routing-1/routing.json").read_text())
    assert stored.keys() <= figures.keys()
    assert stored["plan"].keys() <= figures["plan"].keys()


def test_a_lone_point_costs_its_line_haul_and_its_minutes(tmp_path):
    tables = frames(sites=1) | {"zones": None}
    tables["demand"] = pd.DataFrame({"subzone": ["a"], "x": [1.0], "y": [0.0], "parcels": [100], "area": [0.0]})
    result = evaluate(study_from_frames(**tables), [])
    only = route(result.study, result, days=1).routes.iloc[0]
    assert only["km"] == pytest.approx(2 * 1.3 * 10)
    assert only["hours"] == pytest.approx(26 / 50 + only["parcels"] * 1.6 / 60)


def test_a_stop_keeps_the_finished_days(plan):
    stop = threading.Event()

    def listen(news):
        if "2 sectors" in news.stage:
            stop.set()

    routing = route(plan.study, plan, days=3, time_limit=7, threads=1, progress=listen, stop=stop)
    assert (routing.days, routing.interrupted, routing.to_dict()["savings_low"]) == (1, True, None)
    assert "for 1 of 3 days" in routing.summary()


def test_what_is_missing_is_named(plan, monkeypatch, tmp_path, capsys):
    with pytest.raises(InputError, match="days must be"):
        route(plan.study, plan, days=0)
    town = cdp_benders.copy_example("town", tmp_path / "town")
    assert run("route", str(town), "--plan", str(tmp_path), "--out", str(tmp_path / "out")) == 2
    assert "needs a study with [vans]" in capsys.readouterr().err
    monkeypatch.setattr("cdp_benders.routing.route.find_spec", lambda name: None)
    with pytest.raises(SolverError, match=r'pip install ".\[route\]"'):
        route(plan.study, plan)
