"""The stages of a run on tied variants: each alone, then plans that keep the tie, a tighter bound, and the tree."""

import math
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from ..errors import InfeasibleError
from ..plan.odds import logit_problem, why_not_exact
from ..plan.prepared import PreparedOdds
from ..solvers.first_plan import no_plan_in_time
from ..solvers.incumbent import false_proof_in_words
from ..study.faults import listed, quoted
from .charges import find_charges
from .problems import Attempt, Problems
from .shared_search import SharedSearch
from .ties import OnePlan
from .tree import search_tree

# Each is a share of the time that is left when its stage begins.
_ALONE_SHARES = {True: 0.33, False: 0.6}  # by whether the variants share one plan
_SEARCH_SHARE = 0.15
_CHARGES_SHARE = 0.55
_CHARGED_RUNS_SHARE = 0.7
_CHAIN_SHARE = 0.5


class Coupled(NamedTuple):
    plans: list[Offsets]  # for each variant
    own_plans: list[Offsets | None]  # the best of each variant alone
    savings: float
    upper_bound: float | None
    status: str
    warnings: tuple[str, ...]


def solve_coupled(problems: Problems, noun: str) -> Coupled:
    """`noun` is what a variant is called.

    Raises:
        InfeasibleError: If no plans keep the tie and each variant's terms.
        SolverError: If none were found in the time.
    """
    attempts = _each_alone(problems, noun)
    own_plans = [attempt.levels for attempt in attempts]
    charges = np.zeros(problems.options[:, :, :-1].shape)
    if isinstance(problems.tie, OnePlan):
        attempts, charges = _share_one_plan(problems, attempts, charges)
    else:
        _chain(problems, own_plans)
    # Where sites pass parcels on there are no bounds, so the tree can only look for a first plan.
    if not problems.finished and not (problems.study.passes_on and problems.best):
        problems.enter("branching")
        search_tree(problems, attempts, charges)
    if problems.best is None:
        raise _no_plans(problems, own_plans, noun)
    problems.enter("done")
    return _outcome(problems, problems.best, own_plans)


def _each_alone(problems: Problems, noun: str) -> list[Attempt]:
    clock = problems.clock.share(_ALONE_SHARES[isinstance(problems.tie, OnePlan)])
    attempts: list[Attempt] = []
    for index, variant in enumerate(problems.variants):
        problems.enter(f"{variant.name} alone")
        known = [attempt.levels for attempt in attempts[-1:] if attempt.levels is not None]
        try:
            attempts.append(problems.solve(index, clock.share(1 / (len(problems) - index)), known))
        except InfeasibleError as error:
            raise InfeasibleError(f"in the {noun} {quoted(variant.name)}, {error}") from error
        if (levels := attempts[-1].levels) is not None:
            problems.offer([levels] * len(problems))
    problems.offer([problems.study.sites.levels_today] * len(problems))
    problems.offer_bound(problems.weighted([attempt.bound for attempt in attempts]))
    return attempts


def _share_one_plan(problems: Problems, attempts: list[Attempt], charges: Floats) -> tuple[list[Attempt], Floats]:
    """Return the attempts and the charges from which the tree should start."""
    own_plans = [attempt.levels for attempt in attempts if attempt.levels is not None]
    if (problems.is_small and not problems.study.passes_on) or not own_plans:
        return attempts, charges
    search = SharedSearch(problems)

    def improve(plans: list[Offsets], share: float) -> None:
        problems.enter("shared plan")
        clock = problems.clock.share(share)
        for number, levels in enumerate(plans):
            search.improve(levels, clock.share(1 / (len(plans) - number)))

    improve(own_plans, _SEARCH_SHARE)
    if problems.finished or problems.study.passes_on or not (odds := _odds(problems)):
        return attempts, charges
    problems.enter("shared bound")
    found = find_charges(problems, odds, (problems.best or own_plans)[0], problems.clock.share(_CHARGES_SHARE))
    if odds == problems.prepared and problems.study.vans is None:
        problems.offer_bound(found.bound)
    improve([found.levels], _SEARCH_SHARE)
    if problems.finished:
        return attempts, charges
    # A run under the charges proves a bound for any kind of study, and its plan is near one that suits all.
    clock = problems.clock.share(_CHARGED_RUNS_SHARE)
    charged = []
    for index in range(len(problems)):
        problems.enter("shared bound")
        known = (problems.best or own_plans)[:1]
        share = clock.share(1 / (len(problems) - index))
        charged.append(problems.solve(index, share, known, problems.options[index], found.amounts[index]))
    bounds = [problems.weighted([attempt.bound for attempt in some]) for some in (charged, attempts)]
    problems.offer_bound(bounds[0])
    improve([attempt.levels for attempt in charged if attempt.levels is not None], 1.0)
    return (charged, found.amounts) if bounds[0] < bounds[1] else (attempts, charges)


def _odds(problems: Problems) -> list[PreparedOdds]:
    """Any charges give a valid bound, so a run on a sample takes those of the closed form, if its model has one."""
    odds = []
    for prepared in problems.prepared:
        if not isinstance(prepared, PreparedOdds):
            has_odds = prepared.study.is_random and not why_not_exact(prepared.study)
            if not has_odds or (logit := logit_problem(prepared.study, problems.workers, problems.clock.stop)) is None:
                return []
            prepared = PreparedOdds(logit)
        odds.append(prepared)
    return odds


def _chain(problems: Problems, own_plans: list[Offsets | None]) -> None:
    """Plan each year in turn within what the years before it allow. Then do so from the last year backwards."""
    for order in (range(len(problems)), range(len(problems))[::-1]):
        # Even after a signal, the first pass gives each year a plan.
        if problems.best is not None and problems.finished and order.step < 0:
            return
        clock = problems.clock.share(_CHAIN_SHARE)
        options = problems.options.copy()
        plans: dict[int, Offsets] = {}
        with suppress(InfeasibleError):
            for step, index in enumerate(order):
                options = problems.tie.narrowed(options)
                levels = own_plans[index]
                if levels is None or not options[index, np.arange(len(levels)), levels].all():
                    problems.enter(f"{problems.variants[index].name} in turn")
                    known = [one for one in (plans.get(index - order.step), levels) if one is not None]
                    levels = problems.solve(index, clock.share(1 / (len(order) - step)), known, options[index]).levels
                if levels is None:
                    break
                plans[index] = levels
                options[index] = problems.taken([levels])[0]
            else:
                problems.offer([plans[index] for index in range(len(problems))])


def _no_plans(problems: Problems, own_plans: list[Offsets | None], noun: str) -> Exception:
    if problems.bound > -math.inf:
        return no_plan_in_time(problems.clock)
    at_fault = [
        variant.name
        for index, variant in enumerate(problems.variants)
        if any(levels is not None and not problems.cost(index, levels).is_feasible for levels in own_plans)
    ]
    tie = "fits all of them" if isinstance(problems.tie, OnePlan) else "leads through them with no site changing back"
    return InfeasibleError(
        f"each {noun} has a plan of its own, but no network {tie}. "
        f"The minima, limits or rules of {listed(at_fault)} shut out the others' best plans."
    )


def _outcome(problems: Problems, plans: list[Offsets], own_plans: list[Offsets | None]) -> Coupled:
    savings = problems.savings
    # The vans' marginal costs settle only to a few digits.
    tolerance = problems.rounding if problems.study.vans is None else problems.allowed_gap
    if problems.bound == math.inf or problems.study.passes_on:
        return Coupled(plans, own_plans, savings, None, "feasible", ())
    if savings > problems.bound + tolerance:
        words = false_proof_in_words(savings, problems.bound)
        warnings.warn(words, RuntimeWarning, stacklevel=2)
        return Coupled(plans, own_plans, savings, None, "feasible", (words,))
    bound = problems.bound if problems.bound > savings + problems.rounding else savings
    return Coupled(
        plans, own_plans, savings, bound, "optimal" if bound <= savings + problems.allowed_gap else "feasible", ()
    )
