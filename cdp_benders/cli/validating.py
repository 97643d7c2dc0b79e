"""The `validate` command."""

import threading
from typing import Annotated

import typer

from ..errors import INTERRUPTED
from ..options import DEFAULT_TIME_LIMIT
from ..runtime.clock import Clock
from ..runtime.signals import ending_signals, stopping_on
from . import arguments
from .printing import conclude


def validate(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    open_sites: Annotated[
        str | None, typer.Option("--open", metavar="A,B", help="Judge this plan, and not the one that `solve` finds.")
    ] = None,
    replications: Annotated[int, typer.Option(metavar="N", help="Independent samples to solve.")] = 10,
    confidence: Annotated[float, typer.Option(metavar="SHARE", help="Of the interval on the gap.")] = 0.95,
    method: arguments.Method = "auto",
    solver: arguments.Solver = "auto",
    time_limit: arguments.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: arguments.Gap = None,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Estimate how far sampling leaves the plan from the true optimum.

    Solves independent samples, shows how often each site is chosen, and says whether more scenarios would help.
    """
    stop = threading.Event()
    clock = Clock(time_limit)
    from ..runtime.files import check_writable
    from ..validation.files import write_validation
    from ..validation.replications import validate as validate_study
    from .terminal import compilation_notice, read_and_warn, showing_progress

    check_writable(out)
    loaded = read_and_warn(study, settings)
    with stopping_on(stop, *ending_signals()):
        with compilation_notice(quiet), showing_progress(quiet) as progress:
            validation = validate_study(
                loaded,
                open_sites=None if open_sites is None else arguments.site_ids(open_sites),
                replications=replications,
                confidence=confidence,
                method=method,
                solver=solver,
                time_limit=clock.remaining,
                gap=gap,
                threads=threads,
                scenarios=scenarios,
                seed=seed,
                progress=progress,
                stop=stop,
            )
        write_validation(validation, out)
    conclude(f"{validation.summary()}\nResults are in {out}")
    if validation.interrupted:
        raise typer.Exit(INTERRUPTED)
