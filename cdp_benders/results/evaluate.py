"""The cost of a plan that the user names."""

import difflib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Flags
from ..choice.sample import Sample, check_fit, draw_sample, with_draws
from ..errors import InputError
from ..plan.odds import closed_form_problem, why_not_exact
from ..plan.prepared import PreparedProblem, PreparedSample
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.study import Study, require_study
from .costing import calibrated, costed_solution
from .result import Result
from .stored_plans import LOST_SAMPLER, GivenPlan, Resized, stored_plan
from .words.summary import sizing_gap_in_words


def evaluate(
    study: Study,
    open_sites: Iterable[str] | None = None,
    *,
    plan: GivenPlan | None = None,
    exact: bool = False,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    threads: int | None = None,
) -> Result:
    """Cost a plan: some sites at their best levels, or a stored plan at its own.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        open_sites: The ids of the sites to open, beside those with status `open`.
        plan: In place of those, a result, a simulation for its resized plan, or the folder of either. It is costed
            whatever it breaks, which the result lists in `breaches`.
        exact: Use the closed form in place of a sample. If false, the study's `choice.exact` decides.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        threads: By default, one for each allocated CPU.

    Raises:
        InfeasibleError: If `open_sites` break a minimum, a limit or a rule.
    """
    require_study(study)
    require_sites_or_plan(open_sites, plan)
    study = calibrated(study, threads)
    levels = None
    stored = None
    if plan is None:
        is_open = open_flags(study, () if open_sites is None else open_sites)
    else:
        stored = stored_plan(study, plan)
        stored.require_fit()
        is_open = stored.is_open
        levels = stored.levels
        doubts = stored.doubts + [LOST_SAMPLER] * (stored.lost_sampler and sample is None)
        study = replace(study, warnings=(*study.warnings, *doubts))
        if stored.sampler is not None and sample is None and not exact:
            sample = draw_sample(study, scenarios=scenarios, seed=seed, sampler=stored.sampler, threads=threads)
    clock = Clock()
    exact = wants_closed_form(study, exact or None, sample, scenarios, seed)
    prepared: PreparedProblem | None = None
    drawn = None
    if stored is not None and stored.solution is not None and sample is None:
        prepared = stored.solution.prepared_for(with_draws(study, scenarios, seed), exact)
    if exact and study.demand is not None:
        require_closed_form(study)
        with Workers(threads) as workers:
            problem = closed_form_problem(study, is_open, workers)
        sampled = clock.elapsed
    else:
        if sample is not None:
            drawn = fitting_sample(sample, study, scenarios, seed)
        elif isinstance(prepared, PreparedSample):
            drawn = prepared.sample
        else:
            drawn = draw_sample(study, scenarios=scenarios, seed=seed, threads=threads)
        sampled = clock.elapsed
        prepared = prepared or PreparedSample.of(study, drawn)
        problem = prepared.problem
    built = clock.elapsed
    with Workers(threads) as workers:
        solution = replace(costed_solution(problem, prepared, is_open, levels, workers, clock), threads=threads)
    return Result(
        _solution=solution,
        status="evaluated",
        model=drawn.model if drawn else study.choice.model,
        method="exact" if exact else "evaluate",
        seed=drawn.seed if drawn else None,
        scenarios=drawn.scenarios if drawn else None,
        timings={"sample": sampled, "build": built - sampled, "solve": clock.elapsed - built, "compile": clock.paused},
        notes=tuple(sizing_gap_in_words(solution.plan.sizing_gap)),
    )


def require_sites_or_plan(open_sites: object, plan: object) -> None:
    if (open_sites is None) == (plan is None):
        raise InputError("give either open_sites or a plan" + ", not both" * (plan is not None))
    if isinstance(open_sites, Result | Resized | Path):
        raise InputError("open_sites is a list of site ids; give a result, a simulation or a folder as plan=")


def wants_closed_form(study: Study, exact: bool | None, *sampling_options: object) -> bool:
    """`exact` if it is given; otherwise the study's own setting, unless an option asks for a sample."""
    if study.choice.model == "nearest":
        return False  # Its lists are the model itself.
    asks_for_sample = any(option is not None for option in sampling_options)
    if exact and asks_for_sample:
        raise InputError("an exact run draws nothing, so it takes no sample, scenarios or seed")
    return study.choice.exact and not asks_for_sample if exact is None else bool(exact)


def require_closed_form(study: Study) -> None:
    if study.demand is None:
        raise InputError(
            "this study gives its customers' rankings, so nothing is sampled and the plain solve is already exact. "
            "Drop --exact, or `exact = true`."
        )
    if obstacle := why_not_exact(study):
        raise InputError(
            f"{obstacle}, or drop --exact or `exact = true`, and solve on a sample: more --scenarios lessen its luck, "
            "and `validate` measures what is left."
        )


def fitting_sample(sample: Sample | str | Path, study: Study, scenarios: int | None, seed: int | None) -> Sample:
    """The given or stored sample, once it is known to be this study's."""
    if not isinstance(sample, Sample):
        from ..choice.store import read_sample

        sample = read_sample(sample)
    check_fit(sample, study, scenarios, seed)
    return sample


def open_flags(study: Study, open_sites: Iterable[str]) -> Flags:
    return study.sites.kept | named_sites(study, open_sites, "open_sites", must_open=True)


def named_sites(study: Study, ids: Iterable[str], argument: str, *, must_open: bool = False) -> Flags:
    """`argument` is the name under which the ids were given."""
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"{argument} is a list of site ids, such as [{ids!r}]")
    index = {site: position for position, site in enumerate(study.sites.ids)}
    is_named = np.zeros(len(study.sites), bool)
    faults = []
    for site in map(str, ids):
        if site not in index and study.rivals is not None and site in study.rivals.ids:
            faults.append(f"site {site!r} is a rival, which is always there and is no part of a plan")
        elif site not in index:
            close = difflib.get_close_matches(site, study.sites.ids, n=1)
            faults.append(f"the study has no site {site!r}" + (f" (did you mean {close[0]!r}?)" if close else ""))
        elif must_open and study.sites.ruled_out[index[site]]:
            faults.append(f"site {site!r} has status `closed`, so no plan may open it")
        else:
            is_named[index[site]] = True
    if faults:
        raise InputError("; ".join(faults))
    return is_named
