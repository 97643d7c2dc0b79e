from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from cdp_benders import evaluate, study_from_frames
from cdp_benders.plan.filling import level_values
from cdp_benders.plan.problem import Lists, build_problem
from cdp_benders.solvers.bounding.fixing import fixed, probe
from cdp_benders.solvers.bounding.master import Master
from cdp_benders.solvers.sample.lp import LpRelaxation, cold_start
from cdp_benders.solvers.sample.lp_kernels import customer_terms
from cdp_benders.solvers.sample.table_kernels import best_by_setting, sum_over_subsets
from cdp_benders.solvers.sample.windows.relaxation import WindowRelaxation
from cdp_benders.solvers.site_values.site_value import Prices
from cdp_benders.solvers.space import FREE, given_states

from ...instances import awkward_study, feasible_plans, first_feasible
from ..runs import (
    ONE_THREAD,
    agrees,
    as_arrays,
    cut_values,
    list_space,
    probed_values,
    random_start,
    states_around,
    step,
)


def space_and_plans(seed, sites=6, decided=0.3):
    """A space of an awkward study, and the levels and savings of its feasible plans."""
    study, plans = first_feasible(seed, lambda own: awkward_study(own, sites), lambda made: list(feasible_plans(made)))
    levels, savings = as_arrays(plans)
    given = given_states(build_problem(study, study.rankings))
    states = states_around(levels, given, np.random.default_rng(seed), decided)
    states[np.argmax(given == FREE)] = FREE
    return list_space(study, states), levels[agrees(levels, states)], savings[agrees(levels, states)]


def as_point(levels, space):
    return (levels[:, None] == np.arange(space.usable.shape[1])) * 1.0


def lp_cut(space, point, room):
    return LpRelaxation(space, cold_start(space), ONE_THREAD).cut_at(point, Prices.of_room(room), 0.0)[0]


@pytest.mark.parametrize("seed", range(30))
def test_no_lp_cut_removes_a_feasible_plan(seed):
    space, levels, savings = space_and_plans(seed)
    rng = np.random.default_rng(seed)
    for _ in range(8):
        point = space.centre() * rng.choice([0, 1, 2 * rng.random(), 2], (6, 1))
        assert (cut_values(lp_cut(space, point, rng.uniform(-3, 3, 6)), levels) >= savings - 1e-7).all()


@pytest.mark.parametrize("seed", range(50))
def test_no_step_or_fixing_of_the_lp_or_of_windows_removes_a_feasible_plan(seed):
    space, levels, savings = space_and_plans(seed)
    start = random_start(space, np.random.default_rng(seed))
    if seed < 40:
        relaxation = WindowRelaxation(space, start, 1 + seed % 5, ONE_THREAD)
    else:
        relaxation = LpRelaxation(space, start, ONE_THREAD)
    for number in range(25):
        estimate = relaxation.step(step(number, 0.3 / (1 + number)))
        probes = probe(space, *estimate)
        assert (cut_values(estimate.cut, levels) >= savings - 1e-7).all()
        assert (probed_values(probes, levels) >= savings - 1e-7).all()
        left = fixed(space, probes, savings.max() - 1e-6)
        assert savings[agrees(levels, left.states)].max() == pytest.approx(savings.max())


@pytest.mark.parametrize("seed", range(10))
def test_a_cut_is_tight_at_the_plan_it_was_made_for(seed):
    space, plans, savings = space_and_plans(seed, sites=5, decided=0.0)
    for levels, saving in zip(plans, savings, strict=True):
        point = as_point(levels, space)
        exact = level_values(space.problem.economics, space.customers.demand_under(levels >= 0).sure)[1]
        cut = lp_cut(space, point + 0.01 * (space.centre() - point), (exact * point).sum(axis=1))
        assert cut_values(cut, levels) == pytest.approx(saving, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_masters_rows_remove_only_the_plan_that_they_are_against(seed):
    space, plans, savings = space_and_plans(seed)
    master = Master(space, [space.best_case, lp_cut(space, space.centre(), np.ones(6))])
    several = space.usable & (space.usable.sum(axis=1) > 1)[:, None]
    proposal = plans[seed % len(plans)] >= 0
    for levels, saving in zip(plans, savings, strict=True):
        point = as_point(levels, space)
        values = np.concatenate([point.sum(axis=1)[master.sites], point[several], [saving / master.unit]])
        *excesses, against = (
            np.dot(row.coefficients, values[row.columns]) - row.limit
            for row in (*master.rows, master.no_good_row(proposal))
        )
        assert max(excesses) < 1e-6
        assert (against > 0) == ((levels >= 0) == proposal).all()


@pytest.mark.parametrize("seed", range(60))
def test_the_customer_term_equals_the_lp_of_closest_assignment(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 8))
    x, toll = rng.random(size).round(seed % 3 + 1), np.maximum(rng.uniform(-1, 3, size), 0).round(seed % 2)
    order = np.arange(size, dtype=np.int32)
    constant, slope, demand = customer_terms(order, Lists(np.ones(1), np.array([0, size]), order), x, toll)
    lp = linprog(-toll, np.triu(np.ones((size, size))), np.append(1, 1 - x[:-1]), bounds=[(0, top) for top in x])
    assert constant + slope @ x == pytest.approx(-lp.fun, abs=1e-9)
    assert demand @ toll == pytest.approx(-lp.fun, abs=1e-9)


@pytest.mark.parametrize("bits", range(17))
def test_subset_sums_equal_cumulative_sums_along_each_axis(bits):
    table = np.random.default_rng(bits).integers(-9, 9, 1 << bits) * 1.0
    expected = table.reshape((2,) * bits)
    for axis in range(bits):
        expected = expected.cumsum(axis)
    expected = expected.ravel().copy()
    sum_over_subsets(table)
    assert (table == expected).all()
    closed = np.arange(len(table))[:, None] >> np.arange(bits) & 1
    best = [[table[closed[:, site] == setting].max() for site in range(bits)] for setting in (0, 1)]
    assert best_by_setting(table, bits).tolist() == best


def test_the_manuals_example_of_three_sites():
    study = study_from_frames(
        sites=pd.DataFrame({"site": [*"ABC"], "capacity": [30, 30, 12], "fixed_cost": 8, "cost_factor": 0}),
        zones=pd.DataFrame({"zone": ["z"], "home_cost": 1}),
        rankings=pd.DataFrame({"zone": "z", "parcels": 10, "ranking": ["A>B", "B>C", "C>A"]}),
    )
    page = (Path(__file__).parents[3] / "docs/research/methods.md").read_text(encoding="utf-8")
    space = list_space(study, np.full(3, FREE, np.int8))
    plans = ["A", "C", "AB", "AC", "BC", "ABC"]

    def bound(plan, price):
        is_open = np.isin([*"ABC"], [*plan])
        room = np.array([0.0, 0.0, price])
        return (
            space.site_terms(Prices.of_room(room))[is_open].sum()
            + space.site_value.reduced_saving(Prices.of_room(room)) @ space.customers.demand_under(is_open).sure
        )

    rows = {f"λ_C = {price}": [bound(plan, price) for plan in plans] for price in (0, 1)}
    for label, row in (rows | {"Net saving": [evaluate(study, [*plan]).savings for plan in plans]}).items():
        assert " | ".join([label, *(f"{value:g}" for value in row)]) in page
    half = np.full((3, 1), 0.5)
    cut = lp_cut(space, half, np.zeros(3))
    assert cut.constant + (cut.terms * half).sum() == 18
