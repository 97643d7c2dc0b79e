from itertools import count

import numpy as np
import pytest

from cdp_benders.plan import odds
from cdp_benders.runtime.clock import Clock
from cdp_benders.solvers.bounding.fixing import fixed, probe
from cdp_benders.solvers.logit import relaxation
from cdp_benders.solvers.logit.relaxation import Coarseness, GroupRelaxation, tiers_of
from cdp_benders.solvers.restricted.groups import LogitCustomers
from cdp_benders.solvers.space import Space, given_states

from ...instances import first_feasible
from ..runs import ONE_THREAD, agrees, as_arrays, cut_values, probed_values, random_start, states_around, step
from .studies import awkward_logit, feasible_plans


def check_cuts_and_probes(seed, make_study, floor=0.0):
    (study, _), plans = first_feasible(seed, make_study, lambda made: feasible_plans(*made))
    rng = np.random.default_rng(seed)
    logit = odds.logit_problem(study, ONE_THREAD)
    levels, savings = as_arrays(plans)
    states = states_around(levels, given_states(logit.problem), rng, 1.2 / len(study.sites))
    savings = savings[agrees(levels, states)]
    levels = levels[agrees(levels, states)]
    space = Space(logit.problem, LogitCustomers.of(logit, states, floor), states)
    tiers = tiers_of(space)
    groups = GroupRelaxation(space, tiers, random_start(space, rng, [len(tiers)]), Coarseness(0.1, 0.01), ONE_THREAD)
    for number in range(30):
        gap = rng.choice([0.0, 0.3, 100.0])
        cut = groups.step(step(number, 0.3 / (1 + number / 3), gap)).cut
        assert (cut_values(cut, levels) >= savings - 1e-7).all()
        assert space.maximum(cut) >= savings.max() - 1e-7
        if number % 5 == 4:
            probes = probe(space, *groups.last_estimate(100.0, gap))
            assert (probed_values(probes, levels) >= savings - 1e-7).all()
            # Sites that can never pay go too, but the best plan has none.
            left = fixed(space, probes, savings.max() - 1e-6)
            best = levels[savings.argmax()]
            assert agrees(best, left.states)
            assert left.usable[np.arange(len(best)), best][best >= 0].all()
    return space


@pytest.mark.parametrize("seed", range(42))
def test_no_cut_probe_or_fixing_removes_a_feasible_plan(seed, monkeypatch):
    # Leave out sites that are far from negligible, and narrow gaps that are far from wide.
    if seed % 3 == 1:
        monkeypatch.setattr(odds, "_least_log_odds", lambda *_: -1.5)
    if seed % 4 == 0:
        monkeypatch.setattr(odds, "_WIDEST_SPAN", 25.0)
    check_cuts_and_probes(seed, awkward_logit, floor=0.2 * (seed % 3 == 2))


@pytest.mark.parametrize("seed", range(42))
def test_nor_in_a_nest(seed, monkeypatch):
    if seed % 3 == 1:
        monkeypatch.setattr(odds, "_least_log_odds", lambda *_: -1.5)
    nest = (0.1, 0.3, 0.5, 0.7, 0.95)[seed % 5]
    check_cuts_and_probes(seed, lambda own: awkward_logit(own, nest=nest, rivals=seed % 2), floor=0.2 * (seed % 3 == 2))


@pytest.mark.parametrize(
    ("seed", "sites", "changes"),
    [
        *((seed, 44, {"max_sites": 2}) for seed in range(4)),
        *((seed, 44, {"max_sites": 2, "nest": 0.4}) for seed in range(2)),
        *((seed, sites, {"kept": sites - 6}) for seed, sites in enumerate((37, 42, 44, 80))),
    ],
)
def test_nor_in_groups_that_are_longer_than_the_kernels_stride(seed, sites, changes, monkeypatch):
    monkeypatch.setattr(relaxation, "_ONE_PIECE_ENTRIES", 0)
    monkeypatch.setattr(relaxation, "_PIECE_ENTRIES", 100)
    monkeypatch.setattr(relaxation, "_RUN_ENTRIES", 40)
    space = check_cuts_and_probes(seed, lambda own: awkward_logit(own, sites, **changes))
    assert np.diff(space.customers.odds.start).max() > 32


@pytest.mark.parametrize("runs", [0, 1, 3])
def test_a_step_that_the_clock_cuts_short_bounds_nothing(runs, monkeypatch):
    logit = odds.logit_problem(awkward_logit(0, 8, subzones=12)[0], ONE_THREAD)
    states = given_states(logit.problem)
    space = Space(logit.problem, LogitCustomers.of(logit, states), states)
    tiers = tiers_of(space)
    clock = Clock()
    monkeypatch.setattr(relaxation, "_RUN_ENTRIES", 10)
    start = random_start(space, np.random.default_rng(0), [len(tiers)])
    groups = GroupRelaxation(space, tiers, start, Coarseness(0.1, 0.01), ONE_THREAD, clock)
    assert groups.step(step(0, 0.3, 1.0)).cut.constant < np.inf
    done = count()
    bound_groups = relaxation.bound_groups

    def stopping(*given):
        bound_groups(*given)
        if next(done) == runs:
            clock.stop.set()

    monkeypatch.setattr(relaxation, "bound_groups", stopping)
    assert groups.step(step(1, 0.3, 1.0)).cut.constant == np.inf
    assert groups.last_estimate(100.0, 1.0) is None
