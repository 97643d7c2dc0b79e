from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, eye_array, kron

import cdp_benders
from cdp_benders.solvers import solve as solving
from cdp_benders.solvers.presolve import presolved
from cdp_benders.solvers.sample.assignment import model, stacks, tree
from cdp_benders.solvers.sample.assignment.tree import AssignmentTree
from cdp_benders.solvers.space import CLOSED

from ...instances import awkward_study, best_saving, feasible_plans, first_feasible
from ..runs import ONE_THREAD, on_lists, prove, tuned

TUNINGS = tuned(sweeps=0), tuned(sweeps=0, whole_entries=0, first_depth=2)


def nearest_site_study(seed, sites, customers, capacity=None):
    """Customers rank sites by saving: at random, or by distance in towns that lie apart. Also returns the savings."""
    rng = np.random.default_rng(seed)
    saving = rng.uniform(5, 10, (customers, sites))
    if seed % 2:
        here, there = (
            rng.uniform(0, 9, (count, 2)) + 40 * rng.integers(0, 2, (count, 1)) for count in (customers, sites)
        )
        saving = np.maximum(10 - np.linalg.norm(here[:, None] - there, axis=2), 0.0)
    saving = saving.round(rng.choice([0, 3]))
    ids, zones = (np.array([f"{kind}{n}" for n in range(count)]) for kind, count in (("s", sites), ("z", customers)))
    fixed_cost, status = rng.uniform(4, 9, sites).round(), np.full(sites, "candidate")
    status[: seed % 3] = ["open", "closed"][: seed % 3]
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame(
            {"site": ids, "capacity": capacity or 3 * customers, "fixed_cost": fixed_cost, "status": status}
        ),
        zones=pd.DataFrame({"zone": zones, "home_cost": 10.0}),
        rankings=pd.DataFrame(
            {
                "zone": zones,
                "parcels": rng.integers(1, 3, customers),
                "ranking": [">".join(ids[np.argsort(-row)[: (row > 0).sum()]]) for row in saving],
            }
        ),
        site_costs=pd.DataFrame(
            {"site": np.tile(ids, customers), "zone": np.repeat(zones, sites), "cost": 10 - saving.ravel()}
        ),
        limits=[{}, {}, {"max_sites": 3}, {}, {"budget": 19.0}][seed % 5],
    )
    return study, saving * study.zone_parcels[:, None]


def optimum_by_highs(study, profit):
    (customers, count), sites, limits = profit.shape, study.sites, study.limits
    rows = block_array(
        [
            [-kron(np.ones((customers, 1)), eye_array(count)), eye_array(customers * count)],
            [None, kron(eye_array(customers), np.ones((1, count)))],
            [np.vstack([np.ones(count), sites.fixed_cost[:, 0]]), None],
        ]
    )
    most = [*np.zeros(profit.size), *np.ones(customers), limits.max_sites or np.inf, limits.budget or np.inf]
    found = milp(
        np.append(sites.fixed_cost[:, 0], -profit),
        constraints=LinearConstraint(rows, ub=most),
        integrality=np.arange(count + profit.size) < count,
        bounds=Bounds(np.append(sites.kept, np.zeros(profit.size)), np.append(~sites.ruled_out, np.ones(profit.size))),
        options={"mip_rel_gap": 0},
    )
    return -found.fun


def searched(study, tuning, cores):
    incumbent = on_lists(study)
    space = presolved(incumbent)
    if len(space.customers.lists.parcels):
        search = AssignmentTree(space, incumbent, ONE_THREAD, tuning)
        search.solve_cores(cores) if cores else None
        search.branch(np.inf)
    return incumbent


@pytest.mark.parametrize("seed", range(20))
def test_the_tree_proves_the_optimum_with_no_search(seed, monkeypatch):
    study, profit = nearest_site_study(seed, 22, 40)
    optimum = optimum_by_highs(study, profit)
    if seed % 4 < 2:
        # Weak bounds force deep trees, and lists are reordered as in a large study.
        monkeypatch.setattr(stacks, "_ROOT", stacks._ROOT._replace(steps=12))
        monkeypatch.setattr(model, "_SMALL", 0)
    for tuning, cores in ((TUNINGS[0], 0), (TUNINGS[0], 1e9), (TUNINGS[0], 1e3), (TUNINGS[1], 1e9)):
        incumbent = searched(study, tuning, cores)
        assert incumbent.savings_bound >= optimum - 1e-6
        if tuning is TUNINGS[0]:
            assert incumbent.proven
            assert incumbent.plan.savings == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_its_bound_holds_where_it_is_not_exact(seed):
    for make in (lambda own: awkward_study(own, sites=6), lambda own: nearest_site_study(own, 6, 12, capacity=4)[0]):
        study, optimum = first_feasible(seed, make, best_saving)
        assert all(searched(study, tuning, 1e9).savings_bound >= optimum - 1e-6 for tuning in TUNINGS)
        assert cdp_benders.solve(study, gap=0).savings == pytest.approx(optimum, abs=1e-6)


def test_the_search_of_shortened_lists_finds_the_optimum(monkeypatch):
    study, profit = nearest_site_study(0, 22, 40)
    monkeypatch.setattr(solving, "tuning_for", lambda _: tuned(long_entries=400, least_length=8))
    assert cdp_benders.solve(study, method="heuristic").savings == pytest.approx(optimum_by_highs(study, profit))


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
@pytest.mark.parametrize("is_local", [False, True])
def test_short_turns_of_tree_and_search_end_at_the_optimum(seed, is_local, monkeypatch):
    study, profit = nearest_site_study(seed, 22, 40)
    monkeypatch.setattr(stacks, "_ROOT", stacks._ROOT._replace(steps=3))
    monkeypatch.setattr(tree, "_FIRST_ROUND", 1e3)
    monkeypatch.setattr(AssignmentTree, "is_local", is_local)
    incumbent = on_lists(study)
    prove(incumbent, "auto", tuned(assignment_work=1e3, whole_entries=300 + 1000 * seed))
    assert incumbent.proven
    assert incumbent.plan.savings == pytest.approx(optimum_by_highs(study, profit), abs=1e-6)


@pytest.mark.parametrize(("seed", "on_a_map"), [(0, False), (3, True)])
def test_only_a_map_counts_as_local(seed, on_a_map):
    study = nearest_site_study(seed, 40, 300)[0]
    incumbent = on_lists(study)
    space = presolved(incumbent)
    assert AssignmentTree(space, incumbent, ONE_THREAD, tuned()).is_local == on_a_map


def test_threads_change_no_plan():
    study = nearest_site_study(0, 70, 70)[0]
    one, two = (cdp_benders.solve(study, gap=0, threads=threads) for threads in (1, 2))
    assert (one.status, one.open_sites, one.statistics) == ("optimal", two.open_sites, two.statistics)
    assert one.statistics["nodes"] > 8


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 8])
def test_the_shortfalls_of_any_blocks_add_up(seed):
    study, rng = nearest_site_study(seed, 7, 12)[0], np.random.default_rng(seed)
    space = presolved(on_lists(study))
    length = np.diff(space.customers.lists.start)
    profit = space.problem.economics.saving[space.customers.lists.pair] * np.repeat(
        space.customers.lists.parcels, length
    )
    whole, plans = model.assignment_of(space, profit, length), list(feasible_plans(study))

    def optimum(part):
        table = np.zeros((len(part.floor), len(part.fixed_cost)))
        table[part.owner, part.site] = part.profit
        return max((table * x).max(axis=1).sum() - part.fixed_cost @ x for x in product((0, 1), repeat=table.shape[1]))

    gained = 0.0
    for _ in range(5):
        u = profit[space.customers.lists.start[:-1]] * rng.uniform(0.6, 1.0, len(length))
        bound, reduced = whole.bound(space.states, u, np.zeros(0))
        blocks = whole.blocks(space.states, rng.integers(-1, 4, len(length)), u, reduced)
        shortfalls = [own - optimum(part.assignment) for part, own in blocks]
        gained += sum(shortfalls)
        for levels, saving in plans:
            if all(level < 0 for level in np.array(levels)[space.states == CLOSED]):
                assert saving <= bound - sum(shortfalls) + 1e-9
                for site in space.free[((np.array(levels) >= 0) != (reduced > 0))[space.free]]:
                    others = sum(
                        one for one, (part, _) in zip(shortfalls, blocks, strict=True) if site not in part.sites
                    )
                    assert saving <= bound - others - abs(reduced[site]) + 1e-9
    assert gained > 1e-6
