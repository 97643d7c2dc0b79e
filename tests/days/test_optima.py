"""Plans for random days, against enumeration on a chain that the package doesn't share."""

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.plan.curves import curves_of
from cdp_benders.plan.filling import level_values
from cdp_benders.plan.problem import build_problem
from cdp_benders.solvers.site_values.days import day_terms

from ..rules.studies import best_plans, ruled_frames
from ..solvers.logit.test_optima import TUNINGS as LOGIT_TUNINGS
from ..solvers.runs import in_closed_form, on_lists, prove
from ..solvers.sample.test_optima import TUNINGS
from .chain import day_saving, served_a_period

MODELS = [
    {},
    {"model": "nested_logit", "site_nest": 0.5},
    {"model": "mixed_logit"},
]


def day_frames(seed, sites=5, **choice):
    """Small lockers, a zone that loses, seasons, uneven weekdays and a cost of turning parcels away."""
    frames = ruled_frames(seed, sites=max(sites, 6), **choice)
    rng = np.random.default_rng(seed)
    frames["demand"]["parcels"] /= 12
    frames["zones"]["home_cost"] = [40.0, 25.0]
    frames["sites"] = frames["sites"].drop(columns="capacity_now", errors="ignore")
    types = frames["site_types"]
    types["store"] |= {"compartments": 6, "min_demand": 3.0, "handling_cost": 12.0}
    types["regular"] |= {"compartments": 8, "fixed_cost": 50}
    types["modular"] |= {"compartments": [1, 3, 5], "fixed_cost": [5, 25, 45]}
    frames["operations"] = {
        "plan_for": "days",
        "days": 2,
        "collection": [0.3, 0.7],
        "weekdays": [None, [3, 1]][seed // 2 % 2],
        "seasons": [{"periods": 10, "demand": 0.9}, {"periods": 2, "demand": 2.5}] * (seed % 3 == 0),
        "turn_away_cost": float(rng.choice([0, 2, 30])),
    }
    frames["rules"] = frames["rules"][: seed % 2]
    frames["limits"] = {key: limit / 3 for key, limit in frames["limits"].items() if seed % 4 == 1}
    if choice.get("model") == "mixed_logit":
        frames["categories"]["reluctant"]["distance_sd"] = 0.2
    return frames


def check(seed, solver, exact, **choice):
    frames = day_frames(seed, **choice)
    study = cdp_benders.study_from_frames(**frames)
    sample = None if exact else cdp_benders.draw_sample(study)
    plans = best_plans(frames, sample and sample.lists, day_saving)
    options = {"exact": exact, "sample": sample, "solver": solver, "gap": 0, "threads": 1}
    if not plans:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, **options)
        return
    result = cdp_benders.solve(study, **options)
    assert (result.status, result.savings) == ("optimal", pytest.approx(max(plans.values()), abs=0.01))
    for name, tuning in (LOGIT_TUNINGS if exact else TUNINGS).items():
        incumbent = in_closed_form(study) if exact else on_lists(study, sample.lists)
        assert min(prove(incumbent, solver, tuning)) >= result.savings - 1e-7, name
        assert incumbent.proven, name
        assert incumbent.plan.savings == pytest.approx(result.savings, abs=1e-7), name
    for site in range(6):
        flipped = tuple(result.sites["open"].to_numpy() ^ (np.arange(6) == site))
        expected = result.savings - plans.get(flipped, np.nan)
        assert result.sites["flip_cost"][site] == pytest.approx(expected, abs=0.02, nan_ok=True)
    assert result.sites["savings"].sum() == pytest.approx(result.savings)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_optima_agree_with_enumeration_on_an_independent_chain(seed, solver, exact):
    check(seed + 6 * (solver == "scip") + 12 * exact, solver, exact, **MODELS[seed % 3])


@pytest.mark.parametrize(("collection", "error"), [((0.3, 0.7), 2e-5), ((0.6, 0.25, 0.15), 6e-4), ((0.0, 1.0), 2e-5)])
@pytest.mark.parametrize("size", [1, 6])
def test_the_table_is_the_chain(size, collection, error):
    frames = day_frames(1)
    frames["site_types"]["store"]["compartments"] = size
    frames["operations"] |= {"collection": list(collection), "weekdays": None}
    turnover, curve, curves = curves_of(cdp_benders.study_from_frames(**frames))
    for demand in turnover[0, 0] * np.array([0.03, 0.5, 0.9, 1.3, 3.0]):
        served = (curves[curve[0, 0]] @ [turnover[0, 0], demand]).min()
        assert served == pytest.approx(served_a_period(size, demand, collection, [1, 1]), rel=error)


@pytest.mark.parametrize("seed", range(20))
def test_a_sites_term_is_the_most_that_any_demand_in_reach_leaves_it(seed):
    rng = np.random.default_rng(seed)
    zones = pd.DataFrame({"zone": list("abcde"), "home_cost": rng.uniform(1, 9, 5)})
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": ["s"], "compartments": "0|3|20|inf", "handling_cost": 3 * (seed % 2)}),
        zones=zones,
        rankings=zones[["zone"]].assign(parcels=100, ranking="s"),
        defaults={"sites": {"cost_factor": 0.3, "min_demand": 12 * (seed % 5 == 0)}},
        operations={"plan_for": "days", "turn_away_cost": seed % 3},
    )
    economics = build_problem(study, study.rankings).economics
    sure = rng.uniform(0, 9, 5) * (rng.random(5) < 0.5)
    possible = sure + rng.uniform(0, 40, 5) * rng.choice([0.002, 1, 1], 5)
    room, credit = rng.uniform(-1, 2, 1), rng.uniform(0, 1, 1)
    credited = np.maximum(credit * economics.saving - room, 0)
    corners = np.clip(rng.uniform(-2, 3, (4000, 5)), 0, 1)
    demands = sure + corners * (possible - sure)
    best = np.max([level_values(economics, demand)[0][0] - credited @ demand for demand in demands], axis=0)
    terms = day_terms(economics, sure, possible, room, credit)[0][0]
    assert (terms >= best - 1e-9).all()
    if credited.all():
        assert terms == pytest.approx(best, abs=1.0)
    exact = day_terms(economics, possible, possible, room, credit)[0][0]
    assert exact == pytest.approx(level_values(economics, possible)[0][0] - credited @ possible)
