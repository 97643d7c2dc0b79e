"""Districts on tiny studies, with no search and no plan to beat, so that nothing hides a false bound."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import cdp_benders
from cdp_benders.plan import odds
from cdp_benders.solvers import solve as solving
from cdp_benders.solvers.logit.districts import trees
from cdp_benders.solvers.logit.districts.border import DistrictRelaxation
from cdp_benders.solvers.logit.districts.partition import partitions, shared_customers
from cdp_benders.solvers.logit.districts.splitting import Partition
from cdp_benders.solvers.logit.relaxation import Coarseness, GroupRelaxation, tiers_of
from cdp_benders.solvers.restricted.groups import LogitCustomers
from cdp_benders.solvers.site_values.site_value import Prices
from cdp_benders.solvers.space import Space, given_states

from ...days.chain import day_saving
from ...days.test_optima import day_frames
from ...days.test_promise import best_savings, promising_frames
from ...instances import first_feasible, map_frames, map_study
from ...rules.studies import best_plans, ruled_frames
from ..runs import ONE_THREAD, in_closed_form, random_start, step, tuned
from .studies import awkward_logit
from .test_optima import best_of

TO_THE_END = tuned(district_slack_left=0.0, least_district_slack=0.0, district_nodes_a_site=np.inf)
IN_DISTRICTS = tuned(tree_sites=1, first_district_size=4, few_sites=0)


def partition_of(logit, rng, of_site, floor=0.0, steps=None):
    """After a few steps from random multipliers."""
    states = given_states(logit.problem)
    space = Space(logit.problem, LogitCustomers.of(logit, states, floor), states)
    tiers = tiers_of(space)
    groups = GroupRelaxation(space, tiers, random_start(space, rng, [len(tiers)]), Coarseness(0.1, 0.01), ONE_THREAD)
    for number in range(rng.choice([0, 10, 40]) if steps is None else steps):
        groups.step(step(number, 0.3 / (1 + number / 3)))
    root = groups.settlement(100.0, 1.0)
    main_site = shared_customers(space.customers.odds, np.ones(len(states)))[0]
    return Partition(space, root, of_site, np.where(main_site >= 0, of_site[main_site], -1))


def bounds_of(study, rng, of_site, floor=0.0, steps=None):
    """The root's bound, and what is left of it after the districts' trees."""
    incumbent = in_closed_form(study)
    incumbent.plan = replace(incumbent.plan, savings=-1e4)
    partition = partition_of(incumbent.prepared.logit, rng, of_site, floor, steps)
    root = partition.root
    districts = trees.Districts(partition.space, root, incumbent, TO_THE_END)
    count = of_site.max() + 1
    gains = [districts._search(partition, np.zeros(count), 1.0, number).gain for number in range(count)]
    return root.bound, root.bound - sum(gains)


def check(study, optimum, seed, floor=0.0, within=1e-6):
    rng = np.random.default_rng(seed)
    count = len(study.sites)
    at_root, in_districts = bounds_of(study, rng, rng.permutation(count) % rng.integers(2, 4), floor)
    assert optimum - within <= in_districts <= at_root


@pytest.mark.parametrize("seed", range(21))
def test_the_sum_holds_for_any_districts_and_multipliers(seed, monkeypatch):
    if seed % 3 == 1:
        monkeypatch.setattr(odds, "_least_log_odds", lambda *_: -1.5)
    if seed % 4 == 0:
        monkeypatch.setattr(odds, "_WIDEST_SPAN", 25.0)
    nest = (1.0, 1.0, 0.5, 1.0, 0.2)[seed % 5]
    (study, _), optimum = first_feasible(seed, lambda own: awkward_logit(own, 5, nest=nest, rivals=seed % 2), best_of)
    check(study, optimum, seed, floor=0.2 * (seed % 3 == 2))


@pytest.mark.parametrize("seed", range(12))
def test_and_with_rules_within_and_across_districts(seed):
    frames, plans = first_feasible(seed, lambda own: ruled_frames(own, 6), lambda made: best_plans(made) or None)
    check(cdp_benders.study_from_frames(**frames), max(plans.values()), seed)


@pytest.mark.parametrize("seed", range(3))
def test_and_on_random_days(seed):
    frames, plans = first_feasible(seed, day_frames, lambda made: best_plans(made, None, day_saving) or None)
    check(cdp_benders.study_from_frames(**frames), max(plans.values()), seed, within=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_and_under_a_promise(seed):
    def plans_of(frames):
        return best_savings(frames, cdp_benders.study_from_frames(**frames), None) or None

    frames, plans = first_feasible(seed, promising_frames, plans_of)
    check(cdp_benders.study_from_frames(**frames), max(plans.values()), seed, within=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_districts_cuts_hold_for_each_of_its_plans_at_any_own_prices(seed):
    rng = np.random.default_rng(seed)
    logit = odds.logit_problem(map_study(seed, sites=6, subzones=12), ONE_THREAD)
    space = partition_of(logit, rng, np.arange(6) % 2, steps=10).district(0).space
    border = space.border
    plans = [np.array(is_open) for is_open in itertools.product([False, True], repeat=len(space.states))]
    values = np.array([space.value_of(is_open) for is_open in plans])
    for _ in range(5):
        start = random_start(space, rng, [len(border.tiers)])
        prices = Prices(*np.where(border.is_own, start.multipliers.prices, border.prices))
        start = start._replace(multipliers=replace(start.multipliers, prices=prices))
        groups = DistrictRelaxation(space, border.tiers, start, Coarseness(0.1, 0.01), ONE_THREAD)
        for number in range(20):
            cut = groups.step(step(number, 0.1)).cut
            allowed = [cut.constant + cut.terms[is_open].max(axis=1).sum() for is_open in plans]
            assert (allowed >= values - 1e-7).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_gains_of_two_distant_towns_add_up_to_the_whole_gap(seed):
    frames = map_frames(seed, sites=6, subzones=8) | {"limits": {}, "rules": [{"apart": 2.5}] * (seed % 2)}
    for name in ("sites", "demand"):
        frames[name]["x"] += 500 * (np.arange(len(frames[name])) % 2)
    frames["sites"]["status"] = "candidate"
    study = cdp_benders.study_from_frames(**frames)
    optimum = cdp_benders.solve(study, exact=True, gap=0).savings
    at_root, in_districts = bounds_of(study, np.random.default_rng(seed), np.arange(6) % 2, steps=3)
    assert at_root > optimum + 1
    assert in_districts == pytest.approx(optimum, abs=1e-3)


def test_districts_follow_the_closest_ties_and_nest():
    strength = [9, 1, 8, 0.1, 7, 2, 6]
    ties = sparse.csr_array(sparse.diags_array([strength, strength], offsets=[1, -1]))
    found = partitions(ties, np.ones(8), 2)
    assert [next(found)[0].tolist() for _ in range(3)] == [[0, 0, 1, 1, 2, 2, 3, 3], [0] * 4 + [1] * 4, [0] * 8]


def test_a_finished_run_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(solving, "tuning_for", lambda _: IN_DISTRICTS)
    study = map_study(seed=2, sites=30, subzones=60)
    news = []
    cdp_benders.solve(study, exact=True, gap=0, time_limit=np.inf, progress=news.append)
    gaps = [1 - now.lower_bound / now.total_cost for now in news if now.stage == "districts"]
    options = {"exact": True, "gap": (gaps[0] + gaps[-1]) / 2, "time_limit": np.inf}
    one, two = (cdp_benders.solve(study, threads=threads, **options) for threads in (1, 3))
    assert one.status == "optimal"
    assert "branch and bound" not in one.stages
    assert (one.lower_bound, one.statistics, one.open_sites) == (two.lower_bound, two.statistics, two.open_sites)
    assert one.statistics["nodes"] > 0


def test_a_stop_among_the_districts_leaves_the_roots_bound(monkeypatch):
    monkeypatch.setattr(solving, "tuning_for", lambda _: IN_DISTRICTS)
    stop = threading.Event()
    study = map_study(seed=2, sites=30, subzones=60)
    result = cdp_benders.solve(
        study, exact=True, gap=0, stop=stop, progress=lambda news: news.stage == "districts" and stop.set()
    )
    assert (result.interrupted, result.status) == (True, "feasible")
    assert 0 < result.lower_bound < result.total_cost
