"""A large study is worked out tile by tile, and each tile sees only the sites around it."""

import numpy as np
import pytest

import cdp_benders
from cdp_benders.choice import logit
from cdp_benders.operations import arrivals
from cdp_benders.plan import odds
from cdp_benders.plan.prepared import PreparedOdds
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.restricted.whole import whole_space
from cdp_benders.solvers.space import states_of
from cdp_benders.study import tiles

from ..expectation import expected_demand
from ..instances import map_frames
from ..solvers.logit.test_optima import check_against_enumeration
from ..solvers.runs import in_closed_form

CHOICES = {
    "plain": {},
    "in reach": {"max_distance": 30},
    "streets": {"metric": "manhattan"},
    "nest": {"model": "nested_logit", "site_nest": 0.4},
    "on the globe": {},
    "rivals": {},
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_DENSE_PAIRS", 0)
    monkeypatch.setattr(tiles, "_TILE_SUBZONES", 4)


def country(case):
    frames = map_frames(sites=60, subzones=70, **CHOICES[case])
    frames["demand"]["parcels"] *= 30
    for name in ("sites", "demand"):
        frames[name][["x", "y"]] *= np.array([200, 3])
        if case == "on the globe":
            table = frames[name]
            # It lies across the date line.
            frames[name] = table.assign(lat=60 + table.pop("y") / 111, lon=(350 + table.pop("x") / 55) % 360 - 180)
    frames["sites"]["status"] = ["rival" if case == "rivals" and not site % 5 else "candidate" for site in range(60)]
    return cdp_benders.study_from_frames(**frames)


def dense_demand(study, is_open, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tiles, "MOST_DENSE_PAIRS", np.inf)
        return by_site(study, is_open)


def by_site(study, is_open):
    lists = logit.logit_demand(study, is_open, Workers(1)).lists(len(is_open))
    return np.bincount(lists.sites, lists.parcels, len(is_open))


@pytest.mark.parametrize("case", CHOICES)
def test_tiles_lose_under_a_millionth_and_the_bounds_on_demand_cover_that(case, monkeypatch):
    study = country(case)
    assert logit.pairs_in_reach(study) < 0.6 * 60 * 70
    space = whole_space(in_closed_form(study).prepared)
    for share in (0.05, 0.5, 1):
        is_open = np.random.default_rng(0).random(len(study.sites)) < share
        truth = dense_demand(study, is_open, monkeypatch)
        assert abs(by_site(study, is_open) - truth).sum() <= 2e-6 * study.zone_parcels.sum()
        reach = space.customers.restricted(states_of(is_open)).reach
        sure, possible = (np.bincount(space.problem.economics.pair_site, part, len(is_open)) for part in reach)
        assert (sure <= truth * (1 + 1e-12)).all()
        assert (truth <= possible * (1 + 1e-12)).all()
        assert possible == pytest.approx(sure, abs=0.02)


def test_tiles_agree_with_the_formula():
    study = country("plain")
    is_open = np.arange(60) % 3 > 0
    assert by_site(study, is_open) == pytest.approx(expected_demand(study, is_open).sum(axis=1), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_distances_in_tiles_loses_no_optimum(seed, monkeypatch):
    monkeypatch.setattr(odds, "_BLOCK_CELLS", 20)
    check_against_enumeration(seed, "auto", 5, ["auto"], rivals=seed)


@pytest.mark.parametrize("case", ["plain", "nest"])
def test_a_state_that_follows_changes_equals_one_worked_out_anew(case):
    prepared = PreparedOdds(odds.logit_problem(country(case), Workers(1)))
    followed = prepared.state(np.full(60, -1))
    rng = np.random.default_rng(0)
    for _ in range(20):
        sites = np.flatnonzero(rng.random(60) < 0.1)
        followed.apply(sites, followed.flipped(sites))
    anew = prepared.state(followed.levels)
    assert followed.demand == pytest.approx(anew.demand, abs=1e-9)
    assert followed.values[anew.is_open] == pytest.approx(anew.values[anew.is_open])


def test_first_choices_by_zone_give_the_same_days_as_customers_drawn_one_by_one(monkeypatch):
    study = country("plain")
    drawn = cdp_benders.simulate(study, study.sites.ids[::2], periods=30)
    monkeypatch.setattr(arrivals, "_MOST_DRAWN_CELLS", 0)
    by_zone = cdp_benders.simulate(study, study.sites.ids[::2], periods=30)
    assert by_zone.savings != drawn.savings
    assert by_zone.savings == pytest.approx(drawn.savings, abs=1.5 * (drawn.savings_high - drawn.savings_low))
    assert by_zone.sites["demand"].to_numpy() == pytest.approx(drawn.sites["demand"].to_numpy(), rel=0.08, abs=2)
