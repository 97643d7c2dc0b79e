"""The cost of a plan that the user names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..arrays import Flags, Offsets
from ..choice.sample import Sample, check_fit, draw_sample, with_draws
from ..errors import InputError
from ..plan.odds import closed_form_problem, why_not_exact
from ..plan.prepared import PreparedProblem, PreparedSample
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.naming import named_sites
from ..study.reading import with_added_sites
from ..study.study import Study, require_study
from .costing import calibrated, costed_solution
from .edits import added_sites, edited
from .result import Result
from .stored_plans import LOST_SAMPLER, GivenPlan, Resized, stored_plan, with_sites_of
from .words.summary import sizing_gap_in_words


def evaluate(
    study: Study,
    open_sites: Iterable[str] | None = None,
    *,
    plan: GivenPlan | None = None,
    close: Iterable[str] = (),
    sizes: Mapping[str, float] | None = None,
    add: Mapping[str, Sequence[float | str]] | None = None,
    exact: bool = False,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    threads: int | None = None,
) -> Result:
    """Cost a plan: some sites at their best levels, or a stored plan at its own.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        open_sites: The ids of the sites to open at their best levels, beside the plan's or those with status `open`.
        plan: A result, a simulation for its resized plan, the folder of either, or a file with a table of sites. It
            is costed whatever it breaks, which the result lists in `breaches`.
        close: The ids of the plan's sites to close.
        sizes: For some open sites, the capacity to give them, or the compartments where they have only those.
        add: Sites that the study lacks, to open, as in `{"corner": (45.52, -73.58, "locker")}`.
        exact: Use the closed form in place of a sample. If false, the study's `choice.exact` decides.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        threads: By default, one for each allocated CPU.

    Raises:
        InfeasibleError: If `open_sites` break a minimum, a limit or a rule, and no plan or size is given.
    """
    require_study(study)
    require_sites_or_plan(open_sites, plan if open_sites is None else None)
    study = with_sites_of(study, plan)
    new_sites = added_sites(study, add or {})
    study = calibrated(with_added_sites(study, new_sites), threads)
    stored = None if plan is None else stored_plan(study, plan)
    if stored is not None:
        stored.require_fit()
        doubts = stored.doubts + [LOST_SAMPLER] * (stored.lost_sampler and sample is None)
        study = replace(study, warnings=(*study.warnings, *doubts))
        if stored.sampler is not None and sample is None and not exact:
            sample = draw_sample(study, scenarios=scenarios, seed=seed, sampler=stored.sampler, threads=threads)
    opened = open_flags(study, () if open_sites is None else open_sites)
    opened |= named_sites(study, [one.site for one in new_sites], "add")
    is_open, levels = edited(study, stored, opened, named_sites(study, close, "close"), sizes or {})
    exact = wants_closed_form(study, exact or None, sample, scenarios, seed)
    prepared = None
    if stored is not None and stored.solution is not None and sample is None:
        prepared = stored.solution.prepared_for(with_draws(study, scenarios, seed), exact)
    clock = Clock()
    if sample is not None:
        prepared = PreparedSample.of(study, fitting_sample(sample, study, scenarios, seed))
    elif not exact and prepared is None:
        prepared = PreparedSample.of(study, draw_sample(study, scenarios=scenarios, seed=seed, threads=threads))
    return evaluate_levels(study, is_open, levels, prepared, threads, clock)


def evaluate_levels(
    study: Study,
    is_open: Flags,
    levels: Offsets | None,
    prepared: PreparedProblem | None,
    threads: int | None,
    clock: Clock | None = None,
) -> Result:
    """On the sample of `prepared`, or else in closed form. An open site whose level (D,) is -1 takes its best one."""
    clock = clock or Clock()
    drawn = prepared.sample if isinstance(prepared, PreparedSample) else None
    with Workers(threads) as workers:
        if drawn is None and study.demand is not None:
            require_closed_form(study)
            problem = closed_form_problem(study, is_open, workers)
        else:
            prepared = prepared or PreparedSample.of(study, draw_sample(study, threads=threads))
            problem = prepared.problem
        built = clock.elapsed
        solution = replace(costed_solution(problem, prepared, is_open, levels, workers, clock), threads=threads)
    return Result(
        _solution=solution,
        status="evaluated",
        model=solution.sample.model if solution.sample else study.choice.model,
        method="evaluate" if drawn else "exact",
        seed=drawn.seed if drawn else None,
        scenarios=drawn.scenarios if drawn else None,
        timings={"sample": built, "build": 0.0, "solve": clock.elapsed - built, "compile": clock.paused},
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
