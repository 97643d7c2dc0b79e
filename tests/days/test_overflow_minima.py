"""With overflow to the next site, `solve` against all plans as the simulator costs them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from cdp_benders import InfeasibleError, evaluate, solve, study_from_frames
from cdp_benders.study.chain import Rhythm, anchor_sizes, served_between, served_curve


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr("cdp_benders.results.figures.simulated._MOST_PERIODS", 150)


def street(statuses=("", "", ""), minima=(0, 0, 0), first_size=8, **keys):
    """Nearly all customers prefer the first site, so the others live on its overflow."""
    sites = pd.DataFrame({"site": list("abc"), "x": [0, 0.8, 1.3], "y": 0, "status": statuses, "min_demand": minima})
    return study_from_frames(
        sites=sites.assign(compartments=[first_size, 30, 40], fixed_cost=[12, 25, 20], cost_factor=0.5),
        demand=pd.DataFrame({"subzone": ["homes"], "x": [0], "y": [0], "parcels": [200]}),
        defaults={"zones": {"home_cost": 4}},
        categories={"all": {"distance": -4, "home": -8}},
        choice={"exact": True},
        **{"operations": {"plan_for": "days", "overflow": "next"}} | keys,
    )


@pytest.mark.parametrize(
    "case",
    [
        {"statuses": ("open", "", ""), "minima": (0, 60, 30)},
        {"statuses": ("open", "open", ""), "minima": (0, 60, 150)},
        {"statuses": ("", "open", ""), "minima": (0, 80, 0), "first_size": 90},
        {"minima": (0, 60, 25), "rules": [{"at_least": 3}]},
    ],
)
def test_the_plan_is_the_best_that_meets_the_minima(case):
    study = street(**case)
    free = study.with_minima(np.zeros(3))
    savings = []
    for is_open in map(np.array, product((False, True), repeat=3)):
        if is_open[study.sites.kept].all() and ("rules" not in case or is_open.all()):
            costed = evaluate(free, np.array(study.sites.ids)[is_open].tolist())
            savings += [costed.savings] * bool((costed.sites["parcels"] >= study.sites.min_demand)[is_open].all())

    result = solve(study, time_limit=20)

    assert result.savings == pytest.approx(max(savings))
    assert not result.out_of_sample.below_minimum


def test_a_minimum_that_no_overflow_meets_is_named():
    with pytest.raises(InfeasibleError, match="serve too few: 'b'"):
        solve(street(("open", "open", ""), (0, 190, 0)), time_limit=20)


def test_a_long_period_that_is_cut_short_still_gives_a_whole_periods_saving(monkeypatch):
    study = street(("open", "open", "closed"), operations={"plan_for": "days", "overflow": "next", "days": 365})
    monkeypatch.setattr("cdp_benders.operations.arrivals._STRETCH_PARCELS", 100)
    monkeypatch.setattr("cdp_benders.runtime.clock.Clock.expired", True)
    figures = evaluate(study, []).out_of_sample
    # Hardly a parcel is turned away, and each saves 2.
    assert figures.low < 2 * 200 - 37 < figures.high < 2 * figures.savings


def test_a_curve_between_anchors_is_that_of_its_own_chain():
    rhythm = Rhythm((0.5, 0.3, 0.2), (1.0,))
    anchors = anchor_sizes(np.arange(60.0, 130, 5))
    demand = np.linspace(0, 3, 200)
    assert 70 not in anchors
    assert served_between(70, anchors, rhythm, demand) == pytest.approx(served_curve(70, rhythm)(demand), abs=3e-5)
