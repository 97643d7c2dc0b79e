"""Dual decomposition for one plan in all variants (Carøe and Schultz 1999).

Each variant pays a charge for each level that it opens, and the charges' weighted sum is 0. So a shared plan's saving
stays what it was, and the variants' own bounds still add up to a bound. Charges rise where a variant opens a site more
than the others do, in step with each variant's own Lagrangian descent.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from ..plan.prepared import PreparedOdds
from ..runtime.clock import Clock
from ..solvers.bounding.descent import Step, WarmStart, shares_done
from ..solvers.bounding.multipliers import Multipliers
from ..solvers.cuts import Cut
from ..solvers.logit.relaxation import Coarseness, GroupRelaxation, tiers_of
from ..solvers.restricted.groups import LogitCustomers, LogitSpace, floor_for
from ..solvers.restricted.whole import whole_space
from ..solvers.tuning import Tuning
from .problems import Problems

_STEPS = 400
_FIRST_STEP = 1.0
# Of the charge that would close a site in one step.
_CHARGE_STEP = 0.3
# The gap that sets the precision of the first steps, as a share of the saving.
_FIRST_GAP = 0.1


class Charges(NamedTuple):
    amounts: Floats  # (T, D, L)
    bound: float  # on the weighted saving under the problems' linear costs
    levels: Offsets  # (D,) the plan nearest to what the variants agree on


def find_charges(problems: Problems, prepared: list[PreparedOdds], start: Offsets, clock: Clock) -> Charges:
    """`start` (D,) is a good plan."""
    weights = problems.weights / problems.weights.sum()
    savings = [problems.cost(index, start).savings for index in range(len(problems))]
    spaces = [_space(one, start, own) for one, own in zip(prepared, savings, strict=True)]
    relaxations = [_relaxation(space, start, problems, clock) for space in spaces]
    amounts = np.zeros((len(spaces), *spaces[0].usable.shape))
    best = Charges(amounts, math.inf, start)
    reference = problems.weighted(savings)
    for number, done in enumerate(shares_done(_STEPS, clock)):
        size = relaxations[0].step_size(_FIRST_STEP, number, done)
        gap = min(best.bound - reference, _FIRST_GAP * abs(reference)) / problems.weights.sum()
        cuts = []
        for relaxation, charged, own in zip(relaxations, amounts, savings, strict=True):
            relaxation.charges = charged
            cuts.append(relaxation.step(Step(number, done, size, own + gap, gap)).cut)
        points = np.array([relaxation.latest_point for relaxation in relaxations])
        if (bound := _joint_maximum(problems, spaces, cuts)) < best.bound:
            mean = np.tensordot(weights, [relaxation.point for relaxation in relaxations], 1)
            is_open = (mean.sum(axis=1) > 0.5) | problems.study.sites.kept
            best = Charges(amounts, bound, np.where(is_open, mean.argmax(axis=1), -1))
        if best.bound <= problems.savings_to_beat:
            break
        stiffness = weights @ [one.stiffness(point, size) for one, point in zip(relaxations, points, strict=True)]
        amounts = amounts + _CHARGE_STEP * stiffness[:, None] * (points - np.tensordot(weights, points, 1))
    return best


def _space(prepared: PreparedOdds, start: Offsets, savings: float) -> LogitSpace:
    """All plans, since a site that can't pay in one variant may in the others."""
    space = whole_space(prepared)
    floor = floor_for(space, start >= 0, Tuning().far_share_of_saving * abs(savings))
    return replace(space, customers=LogitCustomers.of(prepared.logit, space.states, floor))


def _relaxation(space: LogitSpace, start: Offsets, problems: Problems, clock: Clock) -> GroupRelaxation:
    tiers = tiers_of(space)
    is_chosen = np.arange(space.usable.shape[1]) == start[:, None]
    point = 0.5 * is_chosen * space.usable + max((start >= 0).mean(), 1 / len(start)) * space.centre()
    multipliers = Multipliers.of_room(np.tile(0.1 * space.saving_scale, (len(tiers), 1)), space)
    coarseness = Coarseness(Tuning().root_coarseness, Tuning().root_probe_coarseness)
    return GroupRelaxation(space, tiers, WarmStart(multipliers, point), coarseness, problems.workers, clock)


def _joint_maximum(problems: Problems, spaces: list[LogitSpace], cuts: list[Cut]) -> float:
    """Of the cuts' weighted sum, in which the charges cancel, over the levels that all variants can use."""
    usable = np.all([space.usable & (cut.terms != -np.inf) for space, cut in zip(spaces, cuts, strict=True)], axis=0)
    terms = np.tensordot(problems.weights, [np.where(usable, cut.terms, 0.0) for cut in cuts], 1)
    if_open = np.where(usable, terms, -np.inf).max(axis=1)
    constants = [space.problem.empty_savings + cut.constant for space, cut in zip(spaces, cuts, strict=True)]
    bound = problems.weighted(constants) + np.where(problems.study.sites.kept, if_open, np.maximum(if_open, 0.0)).sum()
    return math.inf if math.isnan(bound) or math.inf in constants else float(bound)
