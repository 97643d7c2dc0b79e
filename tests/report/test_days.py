"""What pages, summaries and commands say of compartments, seasons and overflow."""

import html
import re

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.batch.keys import check_key
from cdp_benders.report.page import render_report
from cdp_benders.results.figures import simulated
from cdp_benders.simulation.page import render_simulation

SEASONS = [{"periods": 48, "demand": 1}, {"periods": 4, "demand": 2, "name": "<b>Rush\x1b[2J"}]


def village(*, money=None, **operations):
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": ["A", "B"], "type": ["locker", "store"], "x": [0, 1], "y": 0}),
        zones=pd.DataFrame({"zone": ["all"], "home_cost": 5.0}),
        demand=pd.DataFrame({"subzone": ["west", "east"], "zone": "all", "x": [0, 1], "y": 0, "parcels": 180}),
        choice={"model": "nearest", "max_distance": 2},
        site_types={
            "locker": {"compartments": 48, "fixed_cost": 20, "cost_factor": 0.5},
            "store": {"capacity": 200, "cost_factor": 0.5},
        },
        operations=operations,
        money=money,
    )


def text_of(page):
    body = re.search("<header>.*</main>", page, re.S)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.mark.parametrize("operations", [{"plan_for": "days"}, {"service_level": 0.98}])
def test_sizes_read_as_they_were_typed(operations):
    study = village(**operations)
    result = cdp_benders.evaluate(study, ["A", "B"])
    report = text_of(render_report(result))
    days = text_of(render_simulation(cdp_benders.simulate(study, plan=result, periods=2)))
    for text in (report, days, result.summary()):
        assert "48 compartments" in text
        assert "45 compartments" not in text
        assert f"size {result.sites.capacity[0]:g}" not in text.lower()
    assert "B, for 200 parcels" in report


def test_a_plan_for_days_shows_its_seasons_and_no_coefficients():
    study = village(plan_for="days", seasons=SEASONS, turn_away_cost=0.75, peak=1.2)
    result = cdp_benders.evaluate(study, ["A", "B"])
    page = render_report(result)
    shares = result.sites.filter(like="turned_away_share").iloc[0]
    assert f"A 48 compartments {' '.join(f'{share:.1%}' for share in shares)}" in text_of(page)
    assert "0.75 for each parcel" in page
    assert not re.search("Utility|scale 1|closed form|sample of", text_of(page))
    simulation = cdp_benders.simulate(study, plan=result, periods=2)
    days = render_simulation(simulation)
    assert f"saves {simulation.savings:,.0f} a period at the peak, against a planned" in days
    assert "Season by season" in days
    assert "<b>Rush" not in page + days
    assert "\x1b" not in result.summary() + simulation.summary()


def test_overflow_is_told_as_simulated(monkeypatch):
    monkeypatch.setattr(simulated, "_MOST_PERIODS", 20)
    study = village(plan_for="days", overflow="next")
    text = text_of(render_report(cdp_benders.evaluate(study, ["A", "B"])))
    assert "confidence the simulated saving is" in text
    assert not re.search("[Uu]nknown|Not known|closed form|the sample", text)
    with pytest.raises(cdp_benders.InputError, match="Check the plan with simulate"):
        cdp_benders.validate(study)


@pytest.mark.parametrize(
    ("period", "days", "warns"), [("month", {}, True), ("month", {"days": 7}, False), ("week", {}, False)]
)
def test_a_period_that_is_no_week_needs_its_days(period, days, warns):
    study = village(money={"period": period}, plan_for="days", **days)
    assert any("taken as 7 days" in warning for warning in study.warnings) == warns


def test_a_batch_knows_where_keys_of_operations_belong():
    with pytest.raises(cdp_benders.InputError, match=r"operations\.turn_away_cost"):
        check_key("turn_away_cost")
