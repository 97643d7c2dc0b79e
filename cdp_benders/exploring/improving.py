"""Solving again around a draft's pins."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..report.wording import count, percent, precise
from ..results.figures.figures import solution_of, with_solution
from ..results.progress import Progress
from ..results.words.money_units import money_units
from ..results.words.plans import changes_by_site
from ..solvers.solve import solve
from ..study.restrictions import options_of, options_taken, restricted_to
from .draft import Draft
from .evaluator import Evaluator
from .ground import site_places
from .suggestions import View, in_view


class Proposal(NamedTuple):
    draft: Draft
    changes: list[tuple[str, str]]  # a site's id, and what happens to it
    proof: str


def improved(
    evaluator: Evaluator,
    draft: Draft,
    view: View | None,
    seconds: float,
    stop: threading.Event,
    progress: Callable[[Progress], None],
    *,
    from_nothing: bool = False,
) -> Proposal:
    """Pinned sites, and all outside the view, stay as they are."""
    version = evaluator.version(draft.added)
    study = version.study
    levels = draft.levels_in(study)
    is_held = np.array([site in draft.pinned or site in draft.ruled_out for site in study.sites.ids])
    if view is not None and (places := site_places(study)) is not None:
        is_held |= ~in_view(places, view)
    options = np.where(is_held[:, None], options_taken(study, levels), options_of(study))
    now = evaluator.result(draft)
    start = with_solution(
        now, replace(solution_of(now), known_prepared=version.prepared, warm_start=version.warm_start)
    )
    found = solve(
        restricted_to(study, options) if is_held.any() else study,
        exact=evaluator.exact,
        start=None if from_nothing else start,
        sample=solution_of(now).sample,
        time_limit=seconds,
        threads=evaluator.threads,
        progress=progress,
        stop=stop,
    )
    solution = solution_of(found)
    if evaluator.exact and solution.was_searched:
        version.prepared = solution.known_prepared
        version.warm_start = solution.warm_start
    changes = changes_by_site(study, levels, solution.plan.levels)
    proof = "Nothing was proven, so a better plan may exist."
    if found.lower_bound is not None:
        room = found.total_cost - found.lower_bound
        share = f" That gap is {percent(room / found.savings)} of the saving." if found.savings > 0 else ""
        proof = f"No plan that was allowed saves over {money_units(study).rate(precise(room))} more.{share}"
        proof = proof if room else "No plan that was allowed saves more."
    better = replace(draft.with_levels(study, solution.plan.levels), change=f"Improve: {count(len(changes), 'change')}")
    return Proposal(better, [(study.sites.ids[site], words) for site, words in changes.items()], proof)
