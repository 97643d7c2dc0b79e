"""Optima, infeasibility and flips under rules, against enumeration."""

from itertools import product

import numpy as np
import pytest

import cdp_benders
from cdp_benders.solvers import first_plan
from cdp_benders.solvers.rule_program import Finding, ProgramResult

from ..solvers.logit.test_optima import TUNINGS as LOGIT_TUNINGS
from ..solvers.runs import in_closed_form, on_lists, prove
from ..solvers.sample.test_optima import TUNINGS
from .studies import best_plans, ruled_frames


def check(seed, solver, exact, **choice):
    """With the search off, and with no first plan to start from."""
    frames = ruled_frames(seed, **choice)
    study = cdp_benders.study_from_frames(**frames)
    sample = None if exact else cdp_benders.draw_sample(study)
    plans = best_plans(frames, sample and sample.lists)
    options = {"exact": exact, "sample": sample, "solver": solver, "gap": 0, "threads": 1}
    if not plans:
        with pytest.raises(cdp_benders.InfeasibleError, match="no plan exists"):
            cdp_benders.solve(study, **options)
        return
    optimum = max(plans.values())
    for name, tuning in (LOGIT_TUNINGS if exact else TUNINGS).items():
        incumbent = in_closed_form(study) if exact else on_lists(study, sample.lists)
        assert min(prove(incumbent, solver, tuning)) >= optimum - 1e-5, name
        assert incumbent.proven, name
        assert incumbent.plan.savings == pytest.approx(optimum, abs=1e-5), name
    result = cdp_benders.solve(study, **options)
    assert (result.status, result.savings) == ("optimal", pytest.approx(optimum, abs=1e-5))
    assert result.sites["savings"].sum() == pytest.approx(optimum, abs=1e-5)
    for site in range(7):
        flipped = tuple(result.sites["open"].to_numpy() ^ (np.arange(7) == site))
        expected = optimum - plans.get(flipped, np.nan)
        assert result.sites["flip_cost"][site] == pytest.approx(expected, abs=1e-5, nan_ok=True)
        assert bool(result.sites["flip_note"][site]) == np.isnan(expected)
    found = cdp_benders.solve(study, **options | {"method": "heuristic"})
    assert found.savings == pytest.approx(plans[tuple(found.sites["open"])], abs=1e-5)


@pytest.mark.parametrize(("seed", "exact"), [*product(range(16), [True]), *product(range(8), [False])])
def test_optima_and_infeasibility_agree_with_enumeration(seed, solver, exact):
    check(seed + 16 * (solver == "scip") + 32 * exact, solver, exact)


@pytest.mark.parametrize("seed", range(4))
def test_also_in_a_nest(seed):
    check(seed, "auto", True, model="nested_logit", site_nest=0.4)


@pytest.mark.parametrize("seed", range(100, 112))
def test_also_where_the_integer_program_settles_nothing(seed, monkeypatch):
    monkeypatch.setattr(first_plan, "solve_rules", lambda *_: ProgramResult(Finding.UNKNOWN, None))
    monkeypatch.setattr(first_plan, "first_levels", lambda space, *_, **__: space.problem.kept - 1)
    check(seed, "auto", seed % 4 < 2)


def test_the_studies_have_rules_that_bind_conflict_and_force_losses():
    kinds = []
    for seed in range(32, 64):
        frames = ruled_frames(seed)
        plans = best_plans(frames)
        if not plans:
            kinds.append("conflict")
            continue
        result = cdp_benders.solve(cdp_benders.study_from_frames(**frames), exact=True)
        free = cdp_benders.solve(cdp_benders.study_from_frames(**frames | {"rules": None}), exact=True)
        kinds += ["binds"] * (free.savings > result.savings + 1e-6)
        kinds += ["loss"] * bool(((result.sites["savings"] < 0) & (result.sites["action"] == "open")).any())
    assert min(map(kinds.count, ("conflict", "binds", "loss"))) >= 2


@pytest.mark.parametrize("seed", range(12))
def test_the_papers_methods_take_the_rules_as_rows(seed, solver):
    frames = ruled_frames(seed + 12 * (solver == "scip"), sites=5, scenarios=2)
    study = cdp_benders.study_from_frames(**frames)
    sample = cdp_benders.draw_sample(study)
    plans = best_plans(frames, sample.lists)
    options = {"method": ("ac-ap", "c-up", "d-bb")[seed % 3], "solver": solver, "sample": sample, "gap": 0}
    if not plans:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, **options)
        return
    result = cdp_benders.solve(study, **options)
    assert result.savings == pytest.approx(max(plans.values()), abs=1e-5)
    assert result.lower_bound == pytest.approx(result.total_cost)
