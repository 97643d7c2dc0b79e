"""A result hands its odds or its sample on to a later run, which must give what a fresh one does."""

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.plan import odds
from cdp_benders.solvers import preparing

from ..instances import map_frames


def dearer_zone(frames):
    """The zones change their order by saving."""
    frames["zones"]["home_cost"] = frames["zones"]["home_cost"].to_numpy()[::-1] * 1.05


def more_demand(frames):
    frames["demand"]["parcels"] *= 1.3


def statuses(frames):
    frames["sites"]["status"] = ["", "closed", "open", *[""] * 11]


def limit(frames):
    frames["limits"] = {"max_sites": 1}


def random_days(frames):
    frames["operations"] = {"plan_for": "days"}


def moved_site(frames):
    frames["sites"]["x"] += 0.3


def uneven_growth(frames):
    frames["demand"].loc[0, "parcels"] *= 2


def other_taste(frames):
    frames["categories"]["keen"]["home"] = -1.0


def studies(change):
    frames = map_frames(sites=14, subzones=20)
    before = cdp_benders.study_from_frames(**frames)
    change(frames)
    return before, cdp_benders.study_from_frames(**frames)


def forbid_preparing(monkeypatch):
    for name in ("logit_problem", "draw_in_time"):
        monkeypatch.setattr(preparing, name, lambda *_: pytest.fail("the problem was prepared anew"))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("change", "is_reused"),
    [
        *((change, True) for change in (dearer_zone, more_demand, statuses, limit, random_days)),
        *((change, False) for change in (moved_site, uneven_growth, other_taste)),
    ],
)
def test_a_run_from_a_result_finds_the_fresh_optimum(change, is_reused, exact, monkeypatch):
    before, after = studies(change)
    start = cdp_benders.solve(before, exact=exact, gap=0)
    fresh = cdp_benders.solve(after, exact=exact, gap=0)
    if is_reused:
        forbid_preparing(monkeypatch)
    again = cdp_benders.solve(after, exact=exact, gap=0, start=start)
    assert (again.status, again.savings) == ("optimal", pytest.approx(fresh.savings, rel=1e-9))
    assert again.savings != pytest.approx(start.savings)
    pd.testing.assert_series_equal(again.sites["flip_cost"], fresh.sites["flip_cost"])


def test_another_seed_draws_anew():
    study = studies(limit)[0]
    again = cdp_benders.solve(study, seed=7, gap=0, start=cdp_benders.solve(study))
    assert again.savings == pytest.approx(cdp_benders.solve(study, seed=7, gap=0).savings)


@pytest.mark.parametrize("change", [dearer_zone, more_demand])
def test_the_bound_still_covers_the_odds_that_were_left_out(change, monkeypatch):
    before, after = studies(change)
    optimum = cdp_benders.solve(after, exact=True, gap=0).savings
    monkeypatch.setattr(odds, "_least_log_odds", lambda *_: -4.0)
    start = cdp_benders.solve(before, exact=True, gap=0.01)
    forbid_preparing(monkeypatch)
    again = cdp_benders.solve(after, exact=True, gap=0.01, start=start)
    assert again.baseline_cost - again.lower_bound >= optimum - 1e-6


@pytest.mark.parametrize("exact", [False, True])
def test_a_result_is_costed_under_new_terms_as_its_folder_is(exact, tmp_path):
    before, after = studies(dearer_zone)
    result = cdp_benders.solve(before, exact=exact)
    cdp_benders.write_result(result, tmp_path)
    from_result, from_folder = (cdp_benders.evaluate(after, plan=plan, exact=exact) for plan in (result, tmp_path))
    pd.testing.assert_frame_equal(from_result.sites, from_folder.sites)
