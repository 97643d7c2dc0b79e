"""The `years` and `futures` commands."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import INTERRUPTED, InputError
from ..options import DEFAULT_TIME_LIMIT
from ..runtime.clock import Clock
from ..runtime.signals import ending_on_second_ctrl_c, ending_signals, stopping_on
from . import arguments
from .printing import conclude

if TYPE_CHECKING:
    from ..horizon.futures import Futures
    from ..horizon.years import Years
    from ..study.study import Study

_MOST_WRITING_SHARE = 0.4
# A result folder also needs its flips and its order of opening, which take about twice as long as its files.
_FOLDER_FACTOR = 3.0


def years(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    years: Annotated[int | None, typer.Option(metavar="N", help="How many, in place of the study's [[years]].")] = None,
    growth: Annotated[float | None, typer.Option(metavar="SHARE", help="Of demand in a year, such as 0.12.")] = None,
    investment: Annotated[
        str | None, typer.Option(metavar="A,B", help="The most to invest in each year. What is left carries over.")
    ] = None,
    exact: arguments.ExactOrSampled = None,
    time_limit: arguments.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: arguments.Gap = None,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Plan a network for each of several years.

    What was opened or enlarged never closes or shrinks. On Ctrl-C, the best plan so far is written.
    """
    clock = Clock(time_limit)
    amounts = _numbers("--investment", investment)
    from ..horizon.years import year_entries
    from ..horizon.years import years as plan_years
    from .terminal import read_and_warn

    loaded = read_and_warn(study, settings)
    folders = [f"years/{entry.name}" for entry in year_entries(loaded, years, growth, amounts)]
    plan = partial(plan_years, years=years, growth=growth, investment=amounts, exact=exact, gap=gap, threads=threads)
    _run(plan, loaded, out, "years", folders, clock, quiet)


def futures(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    uptake: Annotated[
        str | None, typer.Option(metavar="A,B", help="Factors on the odds of a site against home, such as 0.6,1,1.5.")
    ] = None,
    demand: Annotated[str | None, typer.Option(metavar="A,B", help="Factors on all parcels, such as 1,1.15.")] = None,
    exact: arguments.ExactOrSampled = None,
    time_limit: arguments.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: arguments.Gap = None,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Find one network for several futures.

    They are the study's [[futures]], or each combination of the factors. On Ctrl-C, the best plan so far is written.
    """
    clock = Clock(time_limit)
    uptakes = _numbers("--uptake", uptake)
    demands = _numbers("--demand", demand)
    from ..horizon.futures import futures as plan_futures
    from .terminal import read_and_warn

    plan = partial(plan_futures, uptake=uptakes, demand=demands, exact=exact, gap=gap, threads=threads)
    _run(plan, read_and_warn(study, settings), out, "futures", ["plan"], clock, quiet)


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}") from error


def _run(
    plan: Callable[..., "Years | Futures"],
    study: "Study",
    out: Path,
    stem: str,
    folders: list[str],
    clock: Clock,
    quiet: bool,
) -> None:
    from ..horizon.files import check_folder, write_outcome
    from ..report.reserve import Reserve
    from .terminal import compilation_notice, showing_progress, warn_of

    check_folder(out, stem, folders, study)
    a_folder = _FOLDER_FACTOR * Reserve.measured(study).seconds_to_report(False, clock.time_limit)
    kept_back = min((len(folders) + 0.5) * a_folder, _MOST_WRITING_SHARE * clock.remaining)
    stop = threading.Event()
    with ending_on_second_ctrl_c(), stopping_on(stop, *ending_signals()), compilation_notice(quiet):
        with showing_progress(quiet) as progress:
            outcome = plan(study, time_limit=max(0.0, clock.remaining - kept_back), progress=progress, stop=stop)
        write_outcome(outcome, out, clock)
    warn_of(warning for warning in outcome.warnings if warning not in study.warnings)
    conclude(f"{outcome.summary()}\nResults are in {out}")
    if outcome.interrupted:
        raise typer.Exit(INTERRUPTED)
