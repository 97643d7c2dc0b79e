"""The solver's parts, put together as `solve` does, with any tuning."""

from dataclasses import replace

import numpy as np
from cdp_benders.solvers.logit.evaluator import LogitEvaluator
from cdp_benders.solvers.sample.evaluator import ListEvaluator

from cdp_benders.plan import odds
from cdp_benders.plan.problem import build_problem
from cdp_benders.runtime.clock import Clock
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers import schedule
from cdp_benders.solvers.bounding.descent import Step, WarmStart
from cdp_benders.solvers.bounding.multipliers import Multipliers
from cdp_benders.solvers.bounding.sites import Prices
from cdp_benders.solvers.incumbent import Incumbent
from cdp_benders.solvers.logit.strategy import LogitStrategy
from cdp_benders.solvers.sample.strategy import SampleStrategy
from cdp_benders.solvers.space import FREE, OPEN, Space
from cdp_benders.solvers.tuning import Tuning

ONE_THREAD = Workers(1)


def tuned(base=None, **changes):
    """A number for an effort sets its steps."""
    base = base or Tuning()
    for name, value in changes.items():
        if hasattr(getattr(base, name), "steps"):
            changes[name] = replace(getattr(base, name), steps=value)
    return replace(base, **changes)


def on_lists(study, lists=None):
    problem = build_problem(study, study.rankings if lists is None else lists)
    return Incumbent(ListEvaluator(problem, ONE_THREAD), 0.0, Clock())


def in_closed_form(study):
    return Incumbent(LogitEvaluator(study, odds.logit_problem(study, ONE_THREAD), ONE_THREAD), 0.0, Clock())


def prove(incumbent, solver, tuning):
    """Without the last flips, which could make up for a wrong bound. Returns every bound on the saving."""
    bounds = []
    incumbent._listener = lambda _: bounds.append(incumbent.savings_bound)
    strategy = LogitStrategy if isinstance(incumbent.evaluator, LogitEvaluator) else SampleStrategy
    polish = schedule.polish
    schedule.polish = lambda _: None
    try:
        schedule.Schedule(strategy(incumbent, ONE_THREAD, tuning)).prove(solver)
    finally:
        schedule.polish = polish
    return bounds


def list_space(study, states, lists=None):
    """With just these states: nothing is presolved or propagated."""
    problem = build_problem(study, study.rankings if lists is None else lists)
    every_site = replace(study.sites, kept=np.zeros(len(states), bool), ruled_out=np.zeros(len(states), bool))
    whole = ListEvaluator(replace(problem, study=replace(study, sites=every_site)), ONE_THREAD).whole_space()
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
