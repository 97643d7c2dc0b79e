import numpy as np
import pytest

import cdp_benders
from cdp_benders.plan.plan import cost_plan
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.bounding.descent import Descent, WarmStart
from cdp_benders.solvers.bounding.multipliers import Multipliers
from cdp_benders.solvers.presolve import presolved
from cdp_benders.solvers.sample.clusters import layout
from cdp_benders.solvers.sample.clusters.relaxation import ClusterRelaxation
from cdp_benders.solvers.sample.lp import LpRelaxation, cold_start
from cdp_benders.solvers.space import CLOSED, FREE
from cdp_benders.solvers.tuning import Effort

from ...instances import awkward_study, best_saving, feasible_plans, first_feasible, map_study
from ..runs import ONE_THREAD, agrees, as_arrays, list_space, on_lists, random_start, states_around, step, tuned


def bounds_of_plans(clusters, plans):
    """What the tables allow each plan (N, D). The bound itself is their maximum, and would hide most faults."""
    bound, (members, _, _, start, _) = clusters._tabulate(1.0), clusters._layout.clusters
    cells = (~plans[:, members] * (members >= 0) << np.arange(members.shape[1])).sum(axis=2)
    return bound + clusters._tables.closed[(start[:-1] + cells)[:, np.diff(start) > 0]].sum(axis=1)


@pytest.mark.parametrize("seed", range(40))
def test_the_tables_undervalue_no_feasible_plan(seed):
    study, plans = first_feasible(
        seed, lambda own: awkward_study(own, sites=7, lists=60), lambda made: list(feasible_plans(made))
    )
    rng = np.random.default_rng(seed)
    levels, savings = as_arrays(plans)
    states = states_around(levels[[savings.argmax()]], np.full(7, FREE), rng, 0.25)
    states[np.flatnonzero(levels[savings.argmax()] >= 0)[:1]] = FREE
    space = list_space(study, states)
    is_left = agrees(levels, states)
    clusters = ClusterRelaxation(space, random_start(space, rng), 1 + seed % 6, 100.0, ONE_THREAD)
    for number in range(30):
        assert clusters.step(step(number, 0.2 / (1 + number))).cut.constant >= savings.max() - 1e-7
        assert (bounds_of_plans(clusters, levels[is_left] >= 0) >= savings[is_left] - 1e-7).all()


def crowded(seed, sites):
    study = map_study(seed, sites=sites, subzones=30)
    return on_lists(study, cdp_benders.draw_sample(study).lists)


@pytest.mark.parametrize("seed", range(3))
def test_the_tables_hold_for_long_lists_and_any_number_of_threads(seed):
    incumbent = crowded(seed, 60)
    rng = np.random.default_rng(seed)
    space = presolved(incumbent)
    assert np.diff(space.customers.lists.start).max() > layout._PLACES_COMPARED + 2
    is_open = (rng.random((300, 60)) < rng.uniform(0, 0.3, (300, 1))) & (space.states != CLOSED)
    savings = np.array([getattr(cost_plan(space.problem, plan), "savings", -np.inf) for plan in is_open])
    assert np.isfinite(savings).sum() > 50
    start = WarmStart(Multipliers.of_room(np.zeros(60), space), 0.2 * space.centre())
    answers = []
    for threads in (1, 3):
        with Workers(threads) as workers:
            clusters = ClusterRelaxation(space, start, 8, 300.0, workers)
            answers.append([clusters.step(step(number, 0.03)).cut.constant for number in range(40)])
            assert (bounds_of_plans(clusters, is_open) >= savings - 1e-7).all()
    assert answers[0] == answers[1]


def test_clusters_that_hold_every_site_close_the_gap_of_the_lp():
    lp_gaps = []
    gaps = []
    for seed in range(4):
        incumbent = crowded(seed, 9)
        study = incumbent.study
        optimum = best_saving(study, cdp_benders.draw_sample(study).lists)
        space = presolved(incumbent)
        lp = LpRelaxation(space, cold_start(space), ONE_THREAD)
        lp_gaps.append(Descent(space, incumbent).run(lp, tuned().root_lp) - optimum)
        clusters = ClusterRelaxation(space, lp.warm_start, 14, lp_gaps[-1], ONE_THREAD)
        gaps.append(Descent(space, incumbent).run(clusters, Effort(steps=400, step_size=0.04)) - optimum)
    assert min(gaps) > -1e-7
    assert sum(gaps) < 0.05 * sum(lp_gaps)
