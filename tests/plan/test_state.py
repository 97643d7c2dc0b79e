"""The plan state against lists of all plans, which share no code with it."""

import math

import numpy as np
import pytest

from cdp_benders.plan.odds import logit_problem
from cdp_benders.plan.prepared import PreparedOdds
from cdp_benders.plan.state.kernels import Precision
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.threads import Workers

from .. import instances
from ..solvers.logit import studies
from ..solvers.runs import ONE_THREAD, prepared_sample

KINDS = ["lists", "logit", "nest"]


def prepared_and_plans(kind, seed):
    """With the saving of each feasible plan, by its levels."""

    def make(own):
        if kind == "lists":
            study = instances.awkward_study(own, sites=6)
            return prepared_sample(study), dict(instances.feasible_plans(study))
        study, shares = studies.awkward_logit(own, nest=0.5 if kind == "nest" else 1.0)
        return PreparedOdds(logit_problem(study, ONE_THREAD)), dict(studies.feasible_plans(study, shares))

    return instances.first_feasible(seed, make, lambda made: len(made[1]) > 3 or None)[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(14))
def test_moves_are_costed_applied_and_undone_exactly(kind, seed):
    prepared, plans = prepared_and_plans(kind, seed)
    rng = np.random.default_rng(seed)
    feasible = np.array(list(plans))
    state = prepared.state(feasible[0], holds_levels=True, margin=0.0)
    for _ in range(40):
        before = state.levels.copy()
        # Each site as in one of two feasible plans, which together need not be feasible.
        after = np.where(rng.random(6) < 0.8, *feasible[rng.integers(len(feasible), size=2)])
        changed = np.flatnonzero(after != before)
        expected = plans.get(tuple(after), -math.inf)
        if len(changed):
            assert state.cost(changed, after[changed]) == pytest.approx(expected - plans[tuple(before)], abs=1e-6)
        assert state.levels.tolist() == before.tolist()
        state.apply(changed, after[changed])
        assert state.savings == pytest.approx(expected, abs=1e-6)
        if expected == -math.inf or rng.random() < 0.3:
            state.move_to(before)
            assert state.savings == pytest.approx(plans[tuple(before)], abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_adopted_moves_only_gain_and_leave_the_best_levels(kind, seed):
    prepared, plans = prepared_and_plans(kind, seed)
    rng = np.random.default_rng(seed)
    state = prepared.state(np.array(next(iter(plans))), margin=0.0)
    state.resize()
    statuses = state.is_open[state.pinned]
    for _ in range(30):
        before = state.savings
        sites = rng.permutation(np.flatnonzero(~state.pinned))[: rng.integers(1, 4)]
        is_adopted = state.adopt(sites, state.flipped(sites), 1e-6)
        assert (state.savings > before + 5e-7) == is_adopted
        assert state.savings == pytest.approx(plans[tuple(state.levels)], abs=1e-6)
    assert state.is_open[state.pinned].tolist() == statuses.tolist()


def test_changes_that_are_passed_over_count_to_first_order():
    prepared = PreparedOdds(logit_problem(instances.map_study(sites=24, subzones=200), ONE_THREAD))
    state = prepared.state(np.where(np.arange(24) % 2, 0, -1))
    state.repair()
    state.refresh_prices()
    sites = np.arange(24)
    exact = state.cost_flips(sites, Precision(), ONE_THREAD, Clock()).gain
    with Workers(2) as workers:
        rough = state.cost_flips(sites, Precision(0.002), workers, Clock()).gain
    is_allowed = np.isfinite(exact)
    assert (rough != exact).any()
    assert rough[is_allowed] == pytest.approx(exact[is_allowed], abs=0.01)
