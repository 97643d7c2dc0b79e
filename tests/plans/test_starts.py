import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InfeasibleError, InputError, evaluate, solve
from cdp_benders.plan import rules

from ..days.chain import day_saving
from ..days.test_optima import day_frames
from ..rules.studies import best_plans, two_towns
from .plans import write_plan


def twin_towns(advantage=0.0, **more):
    """Three towns far apart, each with room for one of two sites. The second costs `advantage` less."""
    places = np.repeat([0, 100, 200], 2)
    sites = {
        "site": ["a1", "a2", "b1", "b2", "c1", "c2"],
        "x": places,
        "y": 0,
        "fixed_cost": [100, 100 - advantage] * 3,
    }
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame(sites).assign(capacity=500, cost_factor=0.5, **more),
        demand=pd.DataFrame({"subzone": list("abc"), "x": places[::2], "y": 0, "parcels": 200}),
        defaults={"zones": {"home_cost": 4}},
        categories={"all": {"distance": -2.0, "home": -3.0}},
        choice={"exact": True},
    )


def opened(result):
    return [site["site"] for site in result.open_sites]


@pytest.mark.parametrize("start", [["a1", "b2", "c1"], ["a2", "b1", "c2"]])
def test_only_the_refused_site_is_replaced(start):
    study = twin_towns()
    result = solve(study, start=evaluate(study, start), without=[start[1]], gap=0)
    assert opened(result) == [start[0], "b1" if start[1] == "b2" else "b2", start[2]]
    assert result.status == "optimal"
    assert f"closes 1 ({start[1]!r})" in result.summary()


@pytest.mark.parametrize(("advantage", "gap", "digit"), [(0.01, None, "1"), (0.01, 0, "2"), (30, 0.5, "2")])
def test_a_trifle_is_given_up_only_within_the_gap(advantage, gap, digit):
    study = twin_towns(advantage)
    result = solve(study, start=evaluate(study, ["a1", "b1", "c1"]), gap=gap)
    assert opened(result) == [town + digit for town in "abc"]
    assert result.status == "optimal"
    assert result.lower_bound <= solve(study, gap=0).total_cost + 1e-9


@pytest.mark.parametrize("exact", [True, False])
def test_a_run_with_no_time_returns_its_start(exact):
    study = twin_towns()
    assert opened(solve(study, start=evaluate(study, ["a2", "c1"]), exact=exact, time_limit=0)) == ["a2", "c1"]


def test_changes_count_against_today_and_stand_among_the_limits():
    result = solve(twin_towns(30, capacity_now=[500, None] * 3), max_changes=3)
    assert [site[1] for site in opened(result)].count("2") == 1
    assert result.limits == [{"name": "max_changes", "value": 2, "limit": 3, "binding": False}]


def test_too_few_changes_say_how_many_would_do():
    study = cdp_benders.study_from_frames(**two_towns(rules=[{"at_least": 3}]))
    with pytest.raises(
        InfeasibleError, match=r"max_changes can't hold together.*comes to 1 site.*max_changes to be 3 or more"
    ):
        solve(study, max_changes=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"without": ["a3"]}, "no site 'a3'"),
        ({"without": "a2"}, "without is a list of site ids"),
        ({"without": ["a1"]}, "must stay: 'a1'"),
        ({"max_changes": -1}, "max_changes must be a whole number"),
        ({"max_changes": 1.5}, "max_changes must be a whole number"),
        ({"start": ["a1"]}, "start must be a Result"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(twin_towns(status=["open"] + [""] * 5), **options)


@pytest.mark.parametrize("seed", [0, 2])
def test_few_changes_on_random_days_agree_with_enumeration(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(rules, "_NARROW_RADIUS", 1.0)
    frames = day_frames(seed)
    study = cdp_benders.study_from_frames(**frames)
    plans = best_plans(frames, None, day_saving)
    start = np.array(sorted(plans, key=plans.get)[len(plans) // 3])
    result = solve(study, exact=True, gap=0, start=write_plan(tmp_path, study, start - 1), max_changes=1)
    assert result.savings == pytest.approx(
        max(plans[sites] for sites in plans if (sites != start).sum() <= 1), abs=0.01
    )


def test_sites_that_pass_parcels_on_keep_to_the_start(monkeypatch):
    monkeypatch.setattr("cdp_benders.results.figures.simulated._MOST_PERIODS", 20)
    study = cdp_benders.study_from_frames(**two_towns(operations={"plan_for": "days", "overflow": "next"}))
    start = evaluate(study, ["a", "d"])
    result = solve(study, start=start, max_changes=1, without=["d"])
    assert opened(result) == ["a", "c"]
    assert solve(study, start=result, max_changes=0).savings >= result.savings
    assert evaluate(study, plan=result).savings == result.savings


def test_a_start_over_a_limit_loses_its_least_useful_site():
    study = cdp_benders.study_from_frames(**two_towns())
    start = evaluate(study, ["a", "c", "d"])
    history = solve(cdp_benders.study_from_frames(**two_towns(limits={"max_sites": 2})), start=start).history
    assert history[0].total_cost == pytest.approx(evaluate(study, ["a", "c"]).total_cost)
