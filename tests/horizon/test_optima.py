"""Years and futures against enumeration, by code that the package doesn't share."""

import itertools
import math

import numpy as np
import pytest

import cdp_benders
from cdp_benders.horizon import problems

from ..days.chain import day_saving
from ..days.test_optima import day_frames
from ..instances import _site_saving
from ..rules.studies import ANNUITY, demand_of, keeps, one_off_cost, ruled_frames

FACTORS = [{"uptake": 0.4, "demand": 0.8}, {"uptake": 1.0, "demand": 1.0}, {"uptake": 2.0, "demand": 1.5}]


def small_frames(seed, days):
    choice = [{}, {"model": "nested_logit", "site_nest": 0.5}][seed // 2 % 2]
    frames = day_frames(seed, **choice) if days else ruled_frames(seed, sites=5, **choice)
    frames["rules"] = frames["rules"][:1]
    frames["money"] = frames.get("money", {"period": "week", "years": 4, "interest": 0.1})
    return frames


def networks(frames, factors, exact):
    """Each feasible network's saving and investment, by its levels. The factors are put into the tables by hand."""
    shift = frames["choice"].get("scale", 1) * math.log(factors["uptake"])
    categories = {name: one | {"home": one.get("home", 0) - shift} for name, one in frames["categories"].items()}
    demand = frames["demand"].assign(parcels=frames["demand"]["parcels"] * factors["demand"])
    study = cdp_benders.study_from_frames(**frames | {"rules": None, "categories": categories, "demand": demand})
    lists = None if exact else cdp_benders.draw_sample(study).lists
    site_saving = day_saving if study.plans_for_days else _site_saving
    states = {"open": [True], "closed": [False], "candidate": [False, True]}
    limits, found = frames["limits"], {}
    for is_open in itertools.product(*(states[status] for status in frames["sites"]["status"])):
        if not all(keeps(frames, rule, is_open) for rule in frames["rules"]):
            continue
        demand = demand_of(study, lists, is_open)
        options = [[(-1, 0.0, 0.0, one_off_cost(frames, d, -1))] for d in range(len(is_open))]
        for d in np.flatnonzero(is_open):
            values = {level: site_saving(study, d, level, demand[d]) for level in range(study.sites.capacity.shape[1])}
            options[d] = [
                (level, value, study.sites.fixed_cost[d, level], one_off_cost(frames, d, level))
                for level, value in values.items()
                if value is not None
            ]
        for choice in itertools.product(*options):
            levels, savings, fixed, invested = zip(*choice, strict=True)
            if sum(fixed) <= limits.get("budget", math.inf) and sum(invested) <= limits.get("investment", math.inf):
                found[levels] = sum(savings) - ANNUITY * sum(invested), sum(invested)
    return found, study.sites.levels_today


def sets():
    return [{f"factors.{key}": value for key, value in factors.items()} for factors in FACTORS]


def check_futures(seed, exact, days=False):
    frames, weights = small_frames(seed, days), [1, 3, seed % 3]
    tables = [networks(frames, factors, exact)[0] for factors in FACTORS]
    shared = [[table[plan][0] for table in tables] for plan in set.intersection(*map(set, tables))]
    entries = [{"name": f"f{n}", "weight": weights[n], "set": keys} for n, keys in enumerate(sets())]
    study = cdp_benders.study_from_frames(**frames, futures=entries)
    if not shared:
        with pytest.raises(cdp_benders.InfeasibleError, match=r"'f\d'"):
            cdp_benders.futures(study, exact=exact, gap=0, threads=1)
        return
    found = cdp_benders.futures(study, exact=exact, gap=0, threads=1)
    best = pytest.approx(np.average(shared, axis=1, weights=weights).max(), abs=0.02 if days else 1e-5)
    assert (found.status, found.expected_savings, found.upper_bound) == ("optimal", best, best)
    assert found.futures["best_savings"].tolist() == pytest.approx([max(one.values())[0] for one in tables], abs=0.02)


def check_years(seed, exact):
    """Levels are listed by rising size. Demand falls at the end in some, so that a site would like to close again."""
    frames, order = small_frames(2 * seed + 1, False), [[0, 1, 2], [1, 2, 0]][seed % 2]
    budgets = np.random.default_rng(seed).uniform(0, 6000, 3)
    steps = []
    for year, future in enumerate(order):
        table, today = networks(frames, FACTORS[future], exact)
        steps.append({plan: saving for plan, (saving, spent) in table.items() if spent <= budgets[: year + 1].sum()})
    # The best sum for each network so far, with the direction in which each site has gone.
    paths = {(tuple(today), (0,) * len(today)): 0.0}
    for year, step in enumerate(steps):
        following = {}
        for ((before, gone), total), (plan, saving) in itertools.product(paths.items(), step.items()):
            moves = [(b > a) - (b < a) for a, b in zip(map(int, before), plan, strict=True)]
            if all(move * earlier >= 0 for move, earlier in zip(moves, gone, strict=True)):
                key = plan, tuple(move or earlier for move, earlier in zip(moves, gone, strict=True))
                following[key] = max(following.get(key, -math.inf), total + 52 * saving / 1.1**year)
        paths = following
    entries = [{"name": f"y{n}", "investment": budgets[n], "set": sets()[future]} for n, future in enumerate(order)]
    study = cdp_benders.study_from_frames(**frames, years=entries)
    if not paths:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.years(study, exact=exact, gap=0, threads=1)
        return
    found = cdp_benders.years(study, exact=exact, gap=0, threads=1)
    best = pytest.approx(max(paths.values()), abs=1e-2)
    assert (found.status, found.total_savings, found.upper_bound) == ("optimal", best, best)
    assert (found.cash_flow["investment"].cumsum() <= budgets.cumsum() + 1e-6).all()


@pytest.mark.parametrize("seed", range(5))
def test_futures_have_the_enumerated_optimum(seed):
    check_futures(seed, exact=seed % 2 == 0, days=seed == 4)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_by_charges_is_valid_too(seed, monkeypatch):
    monkeypatch.setattr(problems, "_FEW_SITES", 0)
    check_futures(seed + 5, exact=seed != 1)


@pytest.mark.parametrize("seed", range(4))
def test_years_have_the_enumerated_optimum(seed):
    check_years(seed, exact=seed < 2)
