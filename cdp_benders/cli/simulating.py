"""The `simulate` command."""

import threading
from typing import Annotated

import typer

from ..errors import INTERRUPTED
from ..options import DEFAULT_PERIODS
from ..runtime.signals import ending_signals, stopping_on
from . import arguments
from .printing import conclude


def simulate(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    open_sites: Annotated[
        str | None, typer.Option("--open", metavar="A,B", help="Site ids, each at its best level, as in `evaluate`.")
    ] = None,
    plan: arguments.PlanFolder = None,
    periods: Annotated[int, typer.Option(metavar="N", help="Periods to run, after a warm-up.")] = DEFAULT_PERIODS,
    seed: arguments.Seed = None,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Run a plan day by day, with slow collection and overflow.

    Lists the changes of level that pay. On Ctrl-C and on SIGTERM, the periods that are done are written.
    """
    arguments.require_sites_or_plan(open_sites, plan)
    from ..runtime.files import check_writable
    from ..simulation.files import check_simulation_folder, write_simulation
    from ..simulation.simulate import simulate as simulate_plan
    from .terminal import compilation_notice, read_and_warn, showing_progress

    check_writable(out)
    loaded = read_and_warn(study, settings)
    stop = threading.Event()
    check_simulation_folder(out, loaded)
    with stopping_on(stop, *ending_signals()):
        with compilation_notice(quiet), showing_progress(quiet) as progress:
            simulation = simulate_plan(
                loaded,
                None if open_sites is None else arguments.site_ids(open_sites),
                plan=plan,
                periods=periods,
                seed=seed,
                threads=threads,
                progress=progress,
                stop=stop,
            )
        write_simulation(simulation, out)
    conclude(f"{simulation.summary()}\nResults are in {out}")
    if simulation.interrupted:
        raise typer.Exit(INTERRUPTED)
