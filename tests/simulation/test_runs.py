"""What holds of every run: conservation, repeatability, and gains that a second run confirms."""

import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from cdp_benders import InputError, simulate
from cdp_benders.operations import arrivals
from cdp_benders.simulation import sizing

from .studies import SAVING, ranked, scattered, stored_plan

SITES = list("abcde")


def random_study(seed, **changes):
    rng = np.random.default_rng(seed)
    days = int(rng.integers(1, 9))
    operations = {
        "days": days,
        "weekdays": rng.uniform(0.1, 1, days),
        "collection": rng.dirichlet(np.ones(rng.integers(1, 6))),
        "peak": rng.choice([0.7, 1, 1.6]),
        "overflow": ["home", "next", "next"][seed % 3],
        "overflow_distance": [None, None, 1.5][seed % 3],
    }
    return scattered(rng, rivals=seed % 2, **operations | changes)


def same(one, other):
    pd.testing.assert_frame_equal(one.sites, other.sites, rtol=1e-12)
    pd.testing.assert_frame_equal(one.overflow, other.overflow)
    assert (one.savings, one.savings_low) == pytest.approx((other.savings, other.savings_low), rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_parcels_are_conserved(seed):
    run = simulate(random_study(seed), SITES, periods=30, seed=seed)
    for figures in (run, run.ordinary or run):
        sites, overflow = figures.sites.set_index("site"), figures.overflow
        assert list(sites.demand + sites.received) == pytest.approx(
            list(sites.parcels + sites.turned_away + sites.passed_on)
        )
        for column, end in (("passed_on", "site"), ("received", "to_site")):
            assert list(overflow.groupby(end).parcels.sum().reindex(SITES, fill_value=0)) == pytest.approx(
                list(sites[column])
            )
        assert (sites.most_held <= sites.compartments).all()
        assert sites.savings.sum() == pytest.approx(figures.savings)
        # Little's law: a compartment that is taken is freed again.
        stay = np.dot(run.operations.collection, 1 + np.arange(len(run.operations.collection)))
        assert sites.mean_held.sum() * run.operations.days == pytest.approx(stay * sites.parcels.sum(), rel=0.06)
    assert run.turned_away_share > 0


def test_the_saving_is_that_of_the_parcels_counted():
    run = simulate(
        ranked({"a>b": 50, "b": 20}, {"a": {"compartments": 8}, "b": {"compartments": 6}}, overflow="next"), ["a", "b"]
    )
    assert run.savings == pytest.approx(SAVING * run.demand * (1 - run.turned_away_share))


@pytest.mark.parametrize(
    "study",
    [
        *map(random_study, range(3)),
        ranked({"a>b": 90, "": 5, "c>b": 70}, {s: {"capacity": 50} for s in SITES}, overflow="next"),
    ],
)
def test_neither_threads_nor_the_size_of_pieces_change_a_run(study, monkeypatch):
    whole = simulate(study, SITES, periods=5, threads=1)
    monkeypatch.setattr(arrivals, "_STRETCH_PARCELS", 100)
    monkeypatch.setattr(arrivals, "_PIECE_CELLS", 300)
    one, three = (simulate(study, SITES, periods=5, threads=threads) for threads in (1, 3))
    assert one.to_dict() == three.to_dict()
    same(whole, three)
    assert simulate(study, SITES, periods=5, seed=1).savings != whole.savings


@pytest.mark.parametrize("seed", range(6))
def test_the_resized_plan_gains_what_was_said(seed, tmp_path):
    study = random_study(seed)
    run = simulate(study, plan=stored_plan(tmp_path, a=20, b=80, c=20, d=40, e=20))
    again = simulate(study, plan=run)
    assert (run.changes.gain_low > 0).all()
    assert again.savings - run.savings == pytest.approx(run.resizing_gain) == run.changes.gain.sum()
    assert run.resizing_gain > 0
    usual = (again.ordinary or again).savings - (run.ordinary or run).savings
    assert usual == pytest.approx(run.to_dict()["resizing"]["ordinary_gain"])


def test_changes_picked_on_a_few_periods_are_judged_on_all(tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "_STRETCH_PARCELS", 2000)
    monkeypatch.setattr(sizing, "_MOST_SCREENED", 1)
    monkeypatch.setattr(sizing, "_MOST_SIFTED", 1)
    study = random_study(1)
    run = simulate(study, plan=stored_plan(tmp_path, a=20, b=80, c=20, d=40, e=20))
    assert run.to_dict()["resizing"]["periods"] == run.periods
    assert simulate(study, plan=run).savings - run.savings == pytest.approx(run.resizing_gain) == run.changes.gain.sum()
    assert run.resizing_gain > 0


def test_where_overflow_goes_home_each_site_gets_its_best_level(tmp_path):
    study = scattered(np.random.default_rng(5))
    runs = [
        simulate(study, plan=stored_plan(tmp_path, **dict.fromkeys(SITES, size)), periods=500) for size in (20, 40, 80)
    ]
    best = np.max([run.sites.savings for run in runs], axis=0)
    for run in runs:
        assert len(run.changes) > 0
        # Two levels of one site are too close to call.
        assert list(simulate(study, plan=run, periods=500).sites.savings) == pytest.approx(best, abs=0.3)


def test_two_neighbours_are_not_both_enlarged_for_the_same_overflow(tmp_path):
    cells = {"capacity": "10|100", "compartments": "2|40", "fixed_cost": "0|20"}
    study = ranked({"a>b": 30, "b>a": 30}, {"a": cells, "b": cells}, overflow="next")
    assert len(simulate(study, plan=stored_plan(tmp_path, a=10, b=10)).changes) == 1


def test_changes_keep_to_the_budget_and_to_minimums(tmp_path):
    cells = {"capacity": "10|100", "fixed_cost": "0|20"}
    sites = {"a": cells, "b": cells, "c": cells, "d": cells | {"min_demand": 11}}
    study = ranked({"a": 50, "b": 70, "c": 1, "d": 12}, sites, {"budget": 45})
    run = simulate(study, plan=stored_plan(tmp_path, a=10, b=10, c=100, d=100))
    assert run.changes[["site", "new_capacity"]].to_numpy().tolist() == [["c", 10], ["b", 100]]
    assert "The budget holds back 1 change." in run.summary()


def test_a_longer_run_takes_no_more_memory(monkeypatch):
    monkeypatch.setattr(arrivals, "_STRETCH_PARCELS", 40_000)
    monkeypatch.setattr(sizing, "_USUALLY_KEPT", 1)
    study, peaks = ranked({"a": 5000}, {"a": {}}), []
    for periods in (1, 56, 400):
        tracemalloc.start()
        simulate(study, ["a"], periods=periods, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_stopped_run_is_a_shorter_one(monkeypatch):
    monkeypatch.setattr(arrivals, "_STRETCH_PARCELS", 100)
    study, stop = random_study(1), threading.Event()
    run = simulate(study, SITES, periods=10, stop=stop, progress=lambda news: "30%" in news.stage and stop.set())
    assert (run.interrupted, run.periods, run.resizing_gain, len(run.changes)) == (True, 3, None, 0)
    same(run, simulate(study, SITES, periods=3))
    at_once = simulate(study, SITES, stop=stop)
    assert (at_once.periods, at_once.savings_low) == (1, None)


def test_a_site_takes_parcels_at_a_loss_and_stays_open_under_its_minimum_with_warnings():
    run = simulate(ranked({"a": 10, "b": 5}, {"a": {"cost_factor": 1.5}, "b": {"min_demand": 40}}), ["a", "b"])
    assert run.sites.savings[0] == pytest.approx(-2 * run.sites.demand[0])
    assert list(run.sites.under_minimum_share) == [0, 1]
    assert "a loss of up to 20.00" in run.warnings[-2]
    assert "'b' can expect fewer parcels than min_demand" in run.warnings[-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "give either open_sites or a plan"),
        ({"open_sites": ["a"], "plan": "x"}, "not both"),
        ({"open_sites": ["x"]}, "no site 'x'"),
        ({"plan": ["a"]}, "plan must be"),
        ({"open_sites": ["a"], "periods": 0}, "periods must be"),
        ({"open_sites": ["a"], "seed": -1}, "seed must be"),
        ({"open_sites": ["a"]}, "overflow_distance is measured between sites, which have no coordinates"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(ranked({"a": 1}, {"a": {}}, overflow="next", overflow_distance=1), **options)
