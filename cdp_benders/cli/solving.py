"""The commands that write a result."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import INTERRUPTED, InputError
from ..options import DEFAULT_TIME_LIMIT
from ..runtime.clock import Clock
from ..runtime.signals import ending_on_second_ctrl_c, ending_signals, stopping_on
from . import arguments
from .printing import conclude, tell

if TYPE_CHECKING:
    from ..results.result import Result
    from ..study.study import Study


def solve(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    exact: arguments.ExactOrSampled = None,
    start: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", parser=arguments.output_path, help="Start from this plan, and change it only for a gain."
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="These sites must be open. Or give COLUMN=VALUE.")
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Rule these sites out. Or give COLUMN=VALUE.")
    ] = None,
    max_changes: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Open or close at most N sites, against --start or today's network."),
    ] = None,
    method: arguments.Method = "auto",
    solver: arguments.Solver = "auto",
    time_limit: arguments.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: arguments.Gap = None,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
    sample: arguments.SampleFile = None,
    quiet: arguments.Quiet = False,
    cplex_parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For the paper's methods, such as mip.limits.nodes=1000. Repeatable."),
    ] = None,
    cplex_log: Annotated[bool, typer.Option("--cplex-log", help="Show CPLEX's log of a paper's method.")] = False,
) -> None:
    """Find the cheapest plan, with a proven bound.

    At the time limit, on Ctrl-C and on SIGTERM, the best plan so far is written with its gap.
    """
    stop = threading.Event()
    clock = Clock(time_limit)
    from ..report.files import holds_result
    from ..report.reserve import Reserve
    from ..solvers.solve import check_options
    from ..solvers.solve import solve as solve_study
    from .terminal import compilation_notice, showing_progress

    check_options(method=method, solver=solver, time_limit=time_limit, gap=gap)
    cplex_parameters = arguments.named_values("--cplex-parameter", cplex_parameter)
    if keep or without or settings or max_changes is not None:
        _protect_plan("--start", start, out)
    loaded = _read(study, settings, out)
    read_seconds = clock.elapsed
    exact_run = loaded.choice.exact if exact is None else exact
    reserve = Reserve.measured(loaded)
    kept_back = min(reserve.seconds_to_report(exact_run, time_limit), 0.5 * clock.remaining)
    with ending_on_second_ctrl_c(), stopping_on(stop, *ending_signals()):
        with compilation_notice(quiet), showing_progress(quiet or cplex_log, loaded.baseline_cost) as progress:
            result = solve_study(
                loaded,
                exact=exact,
                method=method,
                solver=solver,
                time_limit=max(0.0, clock.remaining - kept_back),
                gap=gap,
                threads=threads,
                scenarios=scenarios,
                seed=seed,
                sample=sample,
                start=start,
                keep=arguments.site_names(keep),
                without=arguments.site_names(without),
                max_changes=max_changes,
                progress=progress,
                stop=stop,
                cplex_parameters=cplex_parameters,
                cplex_log=cplex_log,
            )
        if result.interrupted and result.method == "none" and holds_result(out):
            tell(f"Interrupted before any search. The earlier result in {out} stays.")
        else:
            solved = clock.elapsed
            result, has_copies = reserve.fitted(result, clock)
            _deliver(result, read_seconds, solved, clock, out, has_copies)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


def evaluate(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    open_sites: Annotated[
        list[str] | None,
        typer.Option("--open", metavar="A,B", help='Site ids; "" for none. Sites with status `open` are added.'),
    ] = None,
    plan: arguments.PlanFolder = None,
    close: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Close these sites of the plan.")] = None,
    size: Annotated[list[str] | None, typer.Option(metavar="A=N", help="Give a site this size. Repeatable.")] = None,
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LAT,LON:TYPE", help="Open a site that the study lacks. Repeatable."),
    ] = None,
    exact: arguments.Exact = False,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
    sample: arguments.SampleFile = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Cost a given plan, or changes to it.

    The sites of --open get their best levels. Those of --plan keep their own, and what that breaks is listed.
    """
    if open_sites is None and plan is None:
        raise InputError("give either --open A,B or --plan DIR, or both")
    clock = Clock()
    from ..results.evaluate import evaluate as evaluate_plan
    from .terminal import compilation_notice

    _protect_plan("--plan", plan, out)
    loaded = _read(study, settings, out)
    read_seconds = clock.elapsed
    with compilation_notice(quiet):
        result = evaluate_plan(
            loaded,
            None if open_sites is None else arguments.site_names(open_sites),
            plan=plan,
            close=arguments.site_names(close),
            sizes=arguments.sizes(size),
            add=arguments.added_sites(add),
            exact=exact,
            scenarios=scenarios,
            seed=seed,
            sample=sample,
            threads=threads,
        )
        _deliver(result, read_seconds, clock.elapsed, clock, out)


def _protect_plan(flag: str, plan: Path | None, out: Path) -> None:
    """A plan may be replaced by a better one from the same start, but not by a what-if."""
    from ..report.files import RESULT_NAMES
    from ..results.stored_plans import read_plan

    if plan is not None and read_plan(plan)[1].resolve() in [(out / name).resolve() for name in RESULT_NAMES]:
        raise InputError(f"{out}: this holds the plan of {flag}, which would be replaced. Use another folder.")


def _read(study: Path, settings: list[str] | None, out: Path) -> "Study":
    """The study, once it is clear that its results can be written."""
    from ..report.files import check_result_folder
    from ..runtime.files import check_writable
    from .terminal import read_and_warn

    check_writable(out)
    loaded = read_and_warn(study, settings)
    check_result_folder(out, loaded)
    return loaded


def _deliver(
    result: "Result", read_seconds: float, solved: float, clock: Clock, out: Path, copies: bool = True
) -> None:
    """`solved` is when the plan was found, by the clock."""
    from ..report.files import write_result_files

    timings = {"read": read_seconds, **result.timings}
    result = replace(result, timings=timings)
    # The files can state only the time that their tables took. The summary has all of it.
    result.sites, result.subzones, result.to_dict()
    timings.update(write=clock.elapsed - solved, compile=clock.paused)
    write_result_files(result, out, copies=copies)
    timings.update(write=clock.elapsed - solved, compile=clock.paused)
    conclude(f"{result.summary()}\nResults are in {out}")
