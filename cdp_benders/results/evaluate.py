"""The cost of a plan that the user names."""

import difflib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..arrays import Flags
from ..choice.logit import logit_demand
from ..choice.sample import Sample, check_fit, draw_sample
from ..errors import InputError
from ..plan.odds import why_not_exact
from ..plan.plan import lenient_plan, require_plan
from ..plan.problem import build_problem
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.study import Study, require_study
from .result import Result
from .simulated import simulated_plan
from .summary import sizing_gap_in_words


def evaluate(
    study: Study,
    open_sites: Iterable[str],
    *,
    exact: bool = False,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    threads: int | None = None,
) -> Result:
    """Cost the plan that opens these sites and those with status `open`, each at its best level.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        open_sites: The ids of the sites to open.
        exact: Use the closed form in place of a sample. If false, the study's `choice.exact` decides.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        threads: By default, one for each allocated CPU.

    Raises:
        InfeasibleError: If the plan breaks a minimum or a limit.
    """
    require_study(study)
    is_open = open_flags(study, open_sites)
    clock = Clock()
    exact = wants_closed_form(study, exact or None, sample, scenarios, seed)
    model: str | None = study.choice.model
    if exact and study.demand is not None:
        require_closed_form(study)
        with Workers(threads) as workers:
            lists = logit_demand(study, is_open, workers).lists(len(is_open))
            sampler = None
    else:
        if sample is None:
            sample = draw_sample(study, scenarios=scenarios, seed=seed, threads=threads)
        else:
            sample = fitting_sample(sample, study, scenarios, seed)
        lists = sample.lists
        scenarios = sample.scenarios
        seed = sample.seed
        model = sample.model
        sampler = sample.sampler
    sampled = clock.elapsed
    problem = build_problem(study, lists)
    built = clock.elapsed
    simulated = None
    if study.passes_on:
        with Workers(threads) as workers:
            simulated = simulated_plan(study, lenient_plan(problem, is_open).levels, sampler, workers, clock)
        problem = simulated.problem
    plan = simulated.plan if simulated else require_plan(problem, is_open, "the plan's sites")
    return Result(
        _problem=problem,
        _plan=plan,
        _simulated=simulated,
        _sampler=sampler,
        _threads=threads,
        status="evaluated",
        model=model,
        method="exact" if exact else "evaluate",
        seed=seed,
        scenarios=scenarios,
        timings={"sample": sampled, "build": built - sampled, "solve": clock.elapsed - built, "compile": clock.paused},
        notes=tuple(sizing_gap_in_words(plan.sizing_gap)),
    )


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
    if isinstance(open_sites, str):
        raise InputError(f"open_sites is a list of site ids, such as [{open_sites!r}]")
    index = {site: position for position, site in enumerate(study.sites.ids)}
    is_open = np.array(study.sites.kept)
    faults = []
    for site in map(str, open_sites):
        if site not in index and study.rivals is not None and site in study.rivals.ids:
            faults.append(f"site {site!r} is a rival, which is always there and is no part of a plan")
        elif site not in index:
            close = difflib.get_close_matches(site, study.sites.ids, n=1)
            faults.append(f"the study has no site {site!r}" + (f" (did you mean {close[0]!r}?)" if close else ""))
        elif study.sites.ruled_out[index[site]]:
            faults.append(f"site {site!r} has status `closed`, so no plan may open it")
        else:
            is_open[index[site]] = True
    if faults:
        raise InputError("; ".join(faults))
    return is_open
