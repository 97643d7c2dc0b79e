"""Starts, sites that are ruled out, few changes and stored levels, against enumeration."""

import math

import numpy as np
import pytest

import cdp_benders
from cdp_benders.plan import rules
from cdp_benders.results.stored_plans import stored_plan
from cdp_benders.solvers.revising.terms import revised_study

from ..instances import _site_saving
from ..rules.studies import ANNUITY, best_plans, demand_of, keeps, one_off_cost, ruled_frames
from ..solvers.logit.test_optima import TUNINGS as LOGIT_TUNINGS
from ..solvers.runs import in_closed_form, on_lists, prove
from ..solvers.sample.test_optima import TUNINGS
from .plans import write_plan


def random_levels(study, rng):
    counts = np.isfinite(study.sites.fixed_cost).sum(axis=1)
    return np.where(rng.random(len(counts)) < 0.45, rng.integers(counts), -1)


def case(seed, folder, exact, **choice):
    """A study, the options of a run, the saving of each plan that they allow, and the start's sites."""
    rng = np.random.default_rng(seed)
    frames = ruled_frames(seed, **choice)
    frames["rules"] = frames["rules"][: seed % 3]
    study = cdp_benders.study_from_frames(**frames)
    sample = None if exact else cdp_benders.draw_sample(study)
    levels = random_levels(study, rng) if seed % 4 != 3 else study.sites.levels_today
    refused = (rng.random(len(levels)) < 0.15) & ~study.sites.kept
    most = None if seed % 5 == 4 else int(rng.integers(0, 5))
    plans = {
        sites: saving
        for sites, saving in best_plans(frames, sample and sample.lists).items()
        if not (refused & sites).any() and (most is None or ((sites != (levels >= 0)) & ~refused).sum() <= most)
    }
    options = {
        "start": write_plan(folder, study, levels) if seed % 4 != 3 else None,
        "without": np.array(study.sites.ids)[refused].tolist(),
        "max_changes": most,
        "exact": exact,
        "sample": sample,
    }
    return study, options, plans, tuple(((levels >= 0) | study.sites.kept) & ~refused & ~study.sites.ruled_out)


def check(seed, folder, exact, **choice):
    study, options, plans, start = case(seed, folder, exact, **choice)
    if not plans:
        with pytest.raises(cdp_benders.InfeasibleError, match="no plan exists"):
            cdp_benders.solve(study, gap=0, threads=1, **options)
        return
    optimum = max(plans.values())
    result = cdp_benders.solve(study, gap=0, threads=1, **options)
    assert (result.status, result.savings) == ("optimal", pytest.approx(optimum, abs=1e-5))
    assert plans[tuple(result.sites["open"])] == pytest.approx(optimum, abs=1e-5)
    # With no search and no start, since a good plan hides a wrong bound.
    stored = options["start"] and stored_plan(study, options["start"])
    revised = revised_study(study, stored, options["without"], options["max_changes"])
    for name, tuning in (LOGIT_TUNINGS if exact else TUNINGS).items():
        incumbent = in_closed_form(revised) if exact else on_lists(revised, options["sample"].lists)
        assert min(prove(incumbent, "auto", tuning)) >= optimum - 1e-5, name
        assert incumbent.plan.savings == pytest.approx(optimum, abs=1e-5), name
    found = cdp_benders.solve(study, method="heuristic", threads=1, **options)
    assert found.savings == pytest.approx(plans[tuple(found.sites["open"])], abs=1e-5)
    assert found.savings >= plans.get(start, -math.inf) - 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_optima_and_infeasibility_agree_with_enumeration(seed, tmp_path, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(rules, "_NARROW_RADIUS", 1.0)
    check(seed, tmp_path, exact=seed >= 6)


def test_also_in_a_nest(tmp_path):
    check(23, tmp_path, True, model="nested_logit", site_nest=0.4)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_methods_take_the_same_terms(seed, tmp_path):
    study, options, plans, _ = case(seed, tmp_path, False, sites=5, scenarios=2)
    result = cdp_benders.solve(study, method=("ac-ap", "c-up", "d-bb")[seed], solver="scip", gap=0, **options)
    assert result.savings == pytest.approx(max(plans.values()), abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_stored_plan_is_costed_at_its_own_levels_with_all_that_it_breaks(seed, tmp_path):
    frames = ruled_frames(seed)
    study = cdp_benders.study_from_frames(**frames)
    sites = study.sites
    levels = random_levels(study, np.random.default_rng(seed))
    levels = np.select([sites.ruled_out, sites.kept], [-1, np.maximum(levels, 0)], levels)
    is_open = levels >= 0
    sample = cdp_benders.draw_sample(study) if seed % 4 < 2 else None
    result = cdp_benders.evaluate(study, plan=write_plan(tmp_path, study, levels), exact=not sample, sample=sample)
    demand = demand_of(study, sample and sample.lists, is_open)
    values = {
        sites.ids[site]: _site_saving(study, site, levels[site], demand[site]) for site in np.flatnonzero(is_open)
    }
    short = [site for site, value in values.items() if value is None]
    invested = sum(one_off_cost(frames, site, level) for site, level in enumerate(levels))
    broken = [
        *short,
        *(rule for rule in frames["rules"] if not keeps(frames, rule, is_open)),
        *["budget"] * int(sites.fixed_cost[is_open, levels[is_open]].sum() > frames["limits"].get("budget", math.inf)),
        *["investment"] * int(invested > frames["limits"].get("investment", math.inf)),
    ]
    assert list(result.sites["level"]) == list(levels + 1)
    assert len(result.breaches) == len(broken)
    assert all(repr(site) in " ".join(result.breaches) for site in short)
    assert not [text for text in result.warnings for site in short if "on the sample" in text and repr(site) in text]
    assert result.savings == pytest.approx(result.sites["savings"].sum())
    if not short:
        assert result.savings == pytest.approx(sum(values.values()) - ANNUITY * invested)
