"""The solver's parts, put together as `solve` does, with any tuning."""

from dataclasses import replace

import numpy as np

from cdp_benders.choice.sample import sample_of
from cdp_benders.plan import odds
from cdp_benders.plan.prepared import PreparedOdds, PreparedSample
from cdp_benders.plan.problem import build_problem
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.bounding.descent import Step, WarmStart
from cdp_benders.solvers.bounding.multipliers import Multipliers
from cdp_benders.solvers.incumbent import Incumbent
from cdp_benders.solvers.logit.strategy import LogitStrategy
from cdp_benders.solvers.restricted.whole import whole_space
from cdp_benders.solvers.sample.strategy import SampleStrategy
from cdp_benders.solvers.schedule import Schedule
from cdp_benders.solvers.site_values.site_value import Prices
from cdp_benders.solvers.space import FREE, OPEN, Space
from cdp_benders.solvers.tuning import Tuning

ONE_THREAD = Workers(1)


def tuned(base=None, **changes):
    """A number for an effort sets its steps. However small the study, its proof comes from the bounds."""
    base = base or Tuning(enumerated_work=0)
    for name, value in changes.items():
        if hasattr(getattr(base, name), "steps"):
            changes[name] = replace(getattr(base, name), steps=value)
    return replace(base, **changes)


def prepared_sample(study, lists=None):
    return PreparedSample.of(study, sample_of(study, study.rankings if lists is None else lists, None))


def on_lists(study, lists=None):
    return Incumbent(prepared_sample(study, lists), ONE_THREAD, 0.0, Clock())


def in_closed_form(study):
    return Incumbent(PreparedOdds(odds.logit_problem(study, ONE_THREAD)), ONE_THREAD, 0.0, Clock())


def prove(incumbent, solver, tuning):
    """Returns every bound on the saving."""
    bounds = []
    watched = incumbent.bound_savings

    def watching(*given):
        watched(*given)
        bounds.append(incumbent.savings_bound)

    incumbent.bound_savings = watching
    strategy = LogitStrategy if isinstance(incumbent.prepared, PreparedOdds) else SampleStrategy
    # The last flips could make up for a wrong bound.
    Schedule(strategy(incumbent, replace(tuning, last_flips=False))).prove(solver)
    return bounds


def list_space(study, states, lists=None):
    """With just these states: nothing is presolved or propagated."""
    problem = build_problem(study, study.rankings if lists is None else lists)
    every_site = replace(study.sites, kept=np.zeros(len(states), bool), ruled_out=np.zeros(len(states), bool))
    whole = whole_space(prepared_sample(replace(study, sites=every_site), lists))
    return Space(problem, whole.customers.restricted(states), states)


def random_start(space, rng, tiers=()):
    room = rng.uniform(-1, 2, (*tiers, len(space.states)))
    credit = rng.random(room.shape) if space.problem.economics.on_days else np.ones(room.shape)
    rules = rng.random(len(space.problem.rules.first_multipliers()))
    return WarmStart(Multipliers(Prices(room, credit), rules), space.centre())


def step(number, size, gap=1.0):
    return Step(number, done=0.0, size=size, bound=100 * gap, gap=gap)


def agrees(levels, states):
    """For one plan's levels, or a row of them for each plan."""
    return ((np.asarray(levels) >= 0) == (states == OPEN))[..., states != FREE].all(axis=-1)


def cut_values(cut, levels):
    return cut.constant + np.where(levels >= 0, cut.terms[np.arange(levels.shape[-1]), levels], 0.0).sum(axis=-1)


def probed_values(probes, levels):
    """The least that the probes allow each plan."""
    sites = np.arange(levels.shape[-1])
    return np.where(levels >= 0, probes.if_open[sites, levels], probes.if_closed).min(axis=-1)


def as_arrays(plans):
    return np.array([levels for levels, _ in plans]), np.array([saving for _, saving in plans])


def states_around(levels, given, rng, share=0.2):
    """Some more sites are decided, as in one of these plans, so that a plan is always left."""
    chosen = levels[rng.integers(len(levels))] >= 0
    return np.where(rng.random(len(given)) < share, chosen, given).astype(np.int8)
