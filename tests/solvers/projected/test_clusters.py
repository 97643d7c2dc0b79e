import numpy as np
import pytest

import cdp_benders
from cdp_benders.plan.plan import cost_plan
from cdp_benders.plan.problem import build_problem
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.benders.prices import Prices
from cdp_benders.solvers.incumbent import Incumbent
from cdp_benders.solvers.projected.bounds.subproblem import Subproblem, whole_problem
from cdp_benders.solvers.projected.clusters import layout
from cdp_benders.solvers.projected.clusters.bound import ClusterBound, bound_by_clusters
from cdp_benders.solvers.projected.root import Root
from cdp_benders.solvers.reduction import CLOSED, FREE, OPEN

from ...instances import awkward_study, best_saving, feasible_plans, map_study
from .test_cuts import agrees


def bounds_of_plans(clusters, plans):
    """What the tables allow each plan (N, D). The bound itself is their maximum, and would hide most faults."""
    bound, (members, _, _, start, _) = clusters._tabulate(1.0), clusters._layout.clusters
    cells = (~plans[:, members] * (members >= 0) << np.arange(members.shape[1])).sum(axis=2)
    return bound + clusters._tables.closed[(start[:-1] + cells)[:, np.diff(start) > 0]].sum(axis=1)


@pytest.mark.parametrize("seed", range(40))
def test_the_tables_undervalue_no_feasible_plan(seed):
    study, rng = awkward_study(seed, sites=7, lists=60), np.random.default_rng(seed)
    problem = build_problem(study, study.rankings)
    if not (plans := list(feasible_plans(study))):
        pytest.skip("this seed has no feasible plan")
    is_chosen = np.array(max(plans, key=lambda plan: plan[1])[0]) >= 0
    states = np.where(rng.random(7) < 0.25, np.where(is_chosen, OPEN, CLOSED), FREE).astype(np.int8)
    subproblem = Subproblem(problem, problem.lists, states).without_useless_sites()
    plans = [(levels, saving) for levels, saving in plans if agrees(levels, subproblem.states)]
    is_open, savings = np.array([levels for levels, _ in plans]) >= 0, np.array([saving for _, saving in plans])
    prices = Prices(rng.uniform(-1, 2, 7), site=rng.random())
    clusters = ClusterBound(subproblem, prices, subproblem.centre(), 1 + seed % 6, Workers(1))
    for step in range(30):
        assert clusters.step(0.2 / (1 + step), 2.0) >= savings.max() - 1e-7
        assert (bounds_of_plans(clusters, is_open) >= savings - 1e-7).all()


def crowded_problem(seed, sites):
    study = map_study(seed, sites=sites, subzones=30)
    return build_problem(study, cdp_benders.draw_sample(study).lists)


@pytest.mark.parametrize("seed", range(3))
def test_the_tables_hold_for_long_lists_and_any_number_of_threads(seed):
    problem, rng = crowded_problem(seed, 60), np.random.default_rng(seed)
    subproblem = whole_problem(problem)
    assert np.diff(subproblem.lists.start).max() > layout._PLACES_COMPARED + 2
    is_open = (rng.random((300, 60)) < rng.uniform(0, 0.3, (300, 1))) & (subproblem.states != CLOSED)
    savings = np.array([getattr(cost_plan(problem, plan), "savings", -np.inf) for plan in is_open])
    assert np.isfinite(savings).sum() > 50
    answers = []
    for threads in (1, 3):
        with Workers(threads) as workers:
            clusters = ClusterBound(subproblem, Prices(np.zeros(60)), 0.2 * subproblem.centre(), 8, workers)
            answers.append([clusters.step(0.03, 0.5) for _ in range(40)])
            assert (bounds_of_plans(clusters, is_open) >= savings - 1e-7).all()
    assert answers[0] == answers[1]


def test_clusters_that_hold_every_site_close_the_gap_of_the_lp():
    lp_gaps, gaps = [], []
    for seed in range(4):
        problem = crowded_problem(seed, 9)
        optimum, incumbent = (
            best_saving(problem.study, cdp_benders.draw_sample(problem.study).lists),
            Incumbent(problem, 0.0, Clock()),
        )
        root = Root(whole_problem(problem), incumbent, Workers(1))
        root.improve(300, Clock())
        lp_gaps.append(incumbent.savings_bound - optimum)
        incumbent.offer_sites(cdp_benders.solve(problem.study, gap=0).sites["open"].to_numpy())
        bound_by_clusters(root.subproblem, root.prices, root.point, incumbent, Workers(1), 400, Clock())
        gaps.append(incumbent.savings_bound - optimum)
    assert min(gaps) > -1e-7
    assert sum(gaps) < 0.05 * sum(lp_gaps)
