"""The `route` command."""

import threading
from pathlib import Path
from typing import Annotated

import typer

from ..errors import INTERRUPTED
from ..options import DEFAULT_ROUTED_DAYS, DEFAULT_ROUTING_LIMIT
from ..runtime.signals import ending_signals, stopping_on
from . import arguments
from .printing import conclude


def route(
    study: arguments.StudyPath,
    plan: Annotated[Path, typer.Option(metavar="DIR", parser=arguments.output_path, help="A result's folder.")],
    out: arguments.OutFolder,
    days: Annotated[int, typer.Option(metavar="N", help="Days of parcels to draw.")] = DEFAULT_ROUTED_DAYS,
    seed: arguments.Seed = None,
    time_limit: arguments.TimeLimit = DEFAULT_ROUTING_LIMIT,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Check a plan's saving by routing the vans, with no site and with the plan.

    On Ctrl-C and on SIGTERM, the days that are done are written.
    """
    from ..runtime.clock import Clock

    clock = Clock(time_limit)
    from ..routing.files import check_routing_folder, write_routing
    from ..routing.route import route as route_plan
    from .terminal import compilation_notice, read_and_warn, showing_progress

    loaded = read_and_warn(study, settings)
    stop = threading.Event()
    check_routing_folder(out, loaded)
    with stopping_on(stop, *ending_signals()):
        with compilation_notice(quiet), showing_progress(quiet) as progress:
            routing = route_plan(
                loaded,
                plan,
                days=days,
                seed=seed,
                time_limit=clock.remaining,
                threads=threads,
                progress=progress,
                stop=stop,
            )
        write_routing(routing, out)
    conclude(f"{routing.summary()}\nResults are in {out}")
    if routing.interrupted:
        raise typer.Exit(INTERRUPTED)
