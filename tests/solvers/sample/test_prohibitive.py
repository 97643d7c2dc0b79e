"""Huge costs, written to forbid a level, a pair or home delivery, change no optimum and break no bound."""

from dataclasses import replace

import numpy as np
import pytest

import cdp_benders
from cdp_benders.solvers.bounding.master_scip import ScipMaster
from cdp_benders.solvers.licence import is_installed

from ...instances import awkward_study, best_saving, map_study
from .test_optima import TUNINGS, solve_with


def with_a_dear_level(study, cost):
    sites, count = study.sites, len(study.sites)
    capacity = np.column_stack([sites.capacity, 2 * sites.capacity.max(axis=1)])
    fixed_cost = np.column_stack([sites.fixed_cost, np.full(count, cost)])
    return replace(study, sites=replace(sites, capacity=capacity, fixed_cost=fixed_cost))


def with_forbidden_pairs(study, cost):
    value = study.site_costs.value
    banned = np.random.default_rng(0).random(len(value)) < 0.25
    return replace(study, site_costs=replace(study.site_costs, value=np.where(banned, cost, value)))


def with_no_home_delivery(study, cost):
    """Room for all, and no customer without a site, so that the best plan pays nothing like `cost`."""
    sites, lists = study.sites, study.rankings
    free = np.zeros(len(sites), bool)
    return replace(
        study,
        sites=replace(sites, capacity=sites.capacity * 1e3, min_demand=0.0 * free, kept=free, ruled_out=free),
        zones=replace(study.zones, home_cost=np.full(len(study.zones), cost)),
        rankings=replace(lists, parcels=lists.parcels * (np.diff(lists.start) > 1)),
        limits=study.limits.model_copy(update={"budget": None, "max_sites": None}),
    )


@pytest.mark.parametrize("seed", [0, 39, 133, 160])
@pytest.mark.parametrize(
    ("forbid", "cost"), [(with_a_dear_level, 1e13), (with_forbidden_pairs, 1e15), (with_no_home_delivery, 1e9)]
)
def test_the_default_method_agrees_with_enumeration(seed, forbid, cost, solver):
    study = forbid(awkward_study(seed, sites=7, lists=20), cost)
    optimum = best_saving(study)
    if optimum is None:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, solver=solver)
        return
    rounding = 1e-6 + 1e-14 * study.baseline_cost + 1e-9 * max(0, -optimum)
    for name, tuning in TUNINGS.items():
        incumbent, bounds = solve_with(study, study.rankings, solver, tuning)
        assert max(bounds) <= study.baseline_cost - optimum + rounding, name
        assert incumbent.proven, name
        assert incumbent.plan.savings == pytest.approx(optimum, abs=rounding, rel=0), name


@pytest.mark.skipif(not is_installed("cplex"), reason="cplex is not installed")
@pytest.mark.parametrize("method", ["c-ap", "ac-ap", "d-b"])
def test_the_papers_methods_claim_no_false_bound(method):
    for seed in range(12):
        study = with_no_home_delivery(awkward_study(seed, sites=5, lists=10), 1e9)
        result = cdp_benders.solve(study, method=method, gap=0)
        assert result.lower_bound <= study.baseline_cost - best_saving(study) + 0.01


def test_a_solver_that_fails_in_the_tree_loses_neither_plan_nor_proof(monkeypatch):
    def fail(_):
        raise cdp_benders.SolverError("SCIP failed: error in LP solver")

    best = cdp_benders.solve(map_study(), solver="scip", gap=0)
    monkeypatch.setattr(ScipMaster, "solve", fail)
    result = cdp_benders.solve(map_study(), solver="scip", gap=0)
    assert (result.status, result.total_cost) == ("optimal", best.total_cost)
    assert "error in LP solver" in result.notes[0]
