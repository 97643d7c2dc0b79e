"""Today's network, and the changes that a plan makes in it."""

import math
import threading

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.report.page import render_report

SHARE_NEXT_DOOR = 0.5  # of a lone site at distance 0, where home has the same utility


def villages(*sites, parcels=200, **options):
    """A village for each site, so far apart that no two sites share customers. A parcel at a site saves 2."""
    columns = ["site", "status", "capacity", "fixed_cost", "capacity_now", "min_demand"]
    table = pd.DataFrame([(*site, 0)[:6] for site in sites], columns=columns).assign(y=0, cost_factor=0.5)
    table["x"] = 100 * table.index
    return cdp_benders.study_from_frames(
        sites=table,
        zones=pd.DataFrame({"zone": ["all"], "home_cost": [4]}),
        demand=table[["x", "y"]].assign(subzone=table["site"], zone="all", parcels=parcels),
        choice={"max_distance": 1, "scenarios": 400},
        categories={"all": {"distance": -1}},
        **options,
    )


EVERY_ACTION = (
    ("a", "", "50", "10", None),
    ("b", "open", "20|60", "0|30", 20),
    ("c", "", "50|500", "10|400", 500),
    ("d", "", "50", "150", 50),
    ("e", "open", "40", "5", None),
    ("f", "", "50", "150", None),
    ("g", "closed", "10", "1", 10),
)


@pytest.mark.parametrize("options", [{}, {"method": "heuristic"}, {"exact": True}], ids=str)
def test_actions_and_the_gain_over_today(options):
    study = villages(*EVERY_ACTION)
    result = cdp_benders.solve(study, gap=0, **options)
    assert result.sites["action"].tolist() == ["open", "enlarge", "shrink", "close", "keep", "", "close"]
    expected_today = 40 + (2 * 200 * SHARE_NEXT_DOOR - 400) - 50 + 75 + 19
    assert result.savings == pytest.approx(90 + 90 + 90 + 75)
    assert result.out_of_sample_added_savings == pytest.approx(345 - expected_today)
    # Only the oversized site's saving depends on the sample.
    at_c = result.sites["demand"][2]
    assert result.current_savings == pytest.approx(expected_today + 2 * (at_c - 100))
    document = result.to_dict()
    assert document["added_savings"] == pytest.approx(document["savings"] - document["current_savings"])
    headline = "Open 1 site, enlarge 1, shrink 1 and close 2, and save"
    assert f"{headline} {result.out_of_sample_added_savings:,.2f} more than today" in result.summary()
    assert f"{headline} {345 - expected_today:.0f} more than today" in render_report(result)
    assert not result.warnings


@pytest.mark.parametrize("exact", [False, True])
def test_today_is_costed_as_it_is_whatever_rule_it_breaks(exact):
    sites = ("short", "", "500", "10", 500, 300), ("tiny", "", "10|90", "1|2", 10, 50), ("z", "", "30", "7", 30)
    result = cdp_benders.evaluate(villages(*sites, limits={"max_sites": 1, "budget": 8}), ["z"], exact=exact)
    at_short = 100 if exact else result.sites["demand_if_open"][0]
    assert result.current_savings == pytest.approx((2 * at_short - 10) + (20 - 1) + (60 - 7))
    assert f"Close 2 sites, and save {-result.out_of_sample_added_savings:,.2f} less than today" in result.summary()


def test_a_kept_site_of_unknown_size_is_not_enlarged_in_silence():
    result = cdp_benders.evaluate(villages(("b", "open", "60|20", "30|0", None)), [], exact=True)
    assert (result.current_savings, result.added_savings, result.sites["action"][0]) == (40, 50, "enlarge")
    assert "no capacity_now" in result.warnings[0]
    assert result.warnings[0] in result.summary()


@pytest.mark.parametrize("exact", [False, True])
def test_a_site_is_not_resized_for_nothing(exact):
    result = cdp_benders.solve(villages(("a", "", "300|400|500", "10", 400)), exact=exact)
    assert (result.sites["action"][0], result.added_savings) == ("keep", 0)
    assert "Keep the network as it stands" in result.summary()


def test_a_run_that_stops_at_once_keeps_what_there_is():
    stop = threading.Event()
    stop.set()
    result = cdp_benders.solve(villages(("a", "", "50", "10", 50), EVERY_ACTION[5]), scenarios=50_000, stop=stop)
    assert (result.method, result.current_savings, result.added_savings) == (
        "none",
        pytest.approx(90),
        pytest.approx(0),
    )


def test_with_no_site_today_the_gain_is_the_saving():
    result = cdp_benders.evaluate(villages(EVERY_ACTION[0]), ["a"])
    assert (result.current_savings, result.added_savings, result.rival_share) == (0, result.savings, 0)
    assert math.isnan(result.sites["capacity_now"][0])


def test_many_sites_under_their_minimum_share_one_warning():
    study = villages(*((f"s{site}", "", "500", "1", None, 100.5) for site in range(30)))
    result = cdp_benders.solve(study, method="heuristic")
    short = len(result.out_of_sample.below_minimum)
    assert short > 8
    (warning,) = (one for one in result.warnings if "min_demand" in one)
    assert result.summary().count("min_demand") == 1
    assert warning.startswith(f"{short} sites meet their min_demand on the sample")
    assert f"(100.00 of 100.5) and {short - 8} more" in warning
