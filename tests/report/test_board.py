"""The figures and words of the two pages for a board."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import cdp_benders
from cdp_benders.report.board.answers import answers
from cdp_benders.report.board.doubts import how_sure
from cdp_benders.report.board.figures import running_costs
from cdp_benders.report.page import FAR_COLOUR, TYPE_COLOURS, ranked_sites
from cdp_benders.report.wording import precise

from ..rules.test_rules import MONEY, with_one_off_costs
from .test_days import SEASONS, village

# Machado, Oliveira and Fernandes (2009), on linear RGB: the usual vision, and that without red, green or blue.
VISIONS = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]


@pytest.fixture(scope="module")
def invested():
    return cdp_benders.solve(with_one_off_costs(money=MONEY))


def test_the_yearly_costs_differ_by_the_yearly_gain(invested):
    delivery, fixed, total = running_costs(invested)
    assert total.before - total.after == pytest.approx(invested.yearly_savings)
    assert fixed.after == pytest.approx(52 * invested.sites["fixed_cost"].sum())
    assert delivery.before + fixed.before == pytest.approx(52 * (invested.baseline_cost - invested.current_savings))


def test_the_gap_is_a_share_of_the_gain_over_today(invested):
    assert invested.added_savings != pytest.approx(invested.savings)
    unproven = replace(invested, status="feasible", lower_bound=invested.total_cost - 0.42 * invested.added_savings)
    answer = how_sure(unproven)
    assert "42% of the gain over today" in answer.points[-1][1]
    assert "42.00% of the gain over today" in unproven.summary()
    assert answer.caution
    assert not how_sure(invested).caution


def test_doubts_come_before_the_proof_and_say_what_a_tenth_does():
    # The sites serve all 360 parcels at 2.50 in place of 5, and one has a fixed cost of 20.
    result = cdp_benders.evaluate(village(service_level=0.5), ["A", "B"])
    assert result.savings == 880
    points = dict(how_sure(result).points)
    assert list(points) == ["Customers' choices", "Full sites", "Costs", "A given plan"]
    assert points["Customers' choices"].endswith("sites and sizes save 790 (--set factors.demand=0.9).")
    assert points["Costs"].endswith("sites and sizes save 790 (--set factors.home_cost=0.9).")


def test_the_worst_season_is_told():
    result = cdp_benders.evaluate(village(plan_for="days", seasons=SEASONS), ["A", "B"])
    assert f"{result.seasons[1]['turned_away_share']:.0%} in the worst season" in how_sure(result).points[1][1]


@pytest.mark.parametrize(("gain", "is_alarm"), [(0.1, False), (9, True)])
def test_only_a_flip_that_matters_is_an_alarm(gain, is_alarm):
    result = cdp_benders.evaluate(village(service_level=0.5), ["A", "B"])
    opened, closed = ranked_sites(result)
    opened[-1]["flip_cost"] = -gain
    why = answers(result, opened, closed)[1]
    assert why.caution == (why.headline == "It can be improved") == is_alarm
    assert (precise(gain) in " ".join(why.sentences)) == is_alarm


def cielab(colour, vision):
    linear = np.clip(vision @ np.array(to_rgb(colour)) ** 2.2, 0, 1)
    x, y, z = np.cbrt([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]] @ linear)
    return np.array([116 * y, 500 * (x - y), 200 * (y - z)])


def test_the_maps_colours_differ_with_any_colour_vision():
    for vision in VISIONS:
        for one, other in combinations((*TYPE_COLOURS, FAR_COLOUR), 2):
            assert np.linalg.norm(cielab(one, vision) - cielab(other, vision)) > 20, (one, other)
