"""The `cdp-benders` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from ..errors import CdpError, InputError
from ..runtime.signals import ending_signals, handling, interrupt
from ..runtime.version import __version__
from . import (
    batches,
    comparing,
    exploring,
    exporting,
    fitting,
    horizons,
    routing,
    sampling,
    simulating,
    solving,
    studies,
    validating,
)
from .printing import tell

app = typer.Typer(
    help="Where to put parcel lockers and pick-up stores, and how large.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solving.solve,
    solving.evaluate,
    exploring.explore,
    horizons.years,
    horizons.futures,
    comparing.compare,
    validating.validate,
    fitting.fit,
    simulating.simulate,
    routing.route,
    sampling.sample,
    sampling.inspect,
    exporting.export,
    studies.example,
    studies.generate,
    batches.batch,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Only `--version` lives here."""


def main() -> None:
    # Importing Numba and pandas makes many objects and no garbage. Sweeping them often, and again at exit, would
    # take a fifth of a small run.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    # A site's name must not crash the summary on a terminal that can't show it.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # As an exception, a signal lets drafts be removed. A command with a plan to save sets its own handler.
        with handling(ending_signals(), interrupt):
            app(prog_name="cdp-benders")
    except CdpError as error:
        tell(f"Error: {error}")
        sys.exit(error.exit_code)
    except MemoryError:
        tell("Error: out of memory. Use fewer scenarios or subzones, or set max_distance.")
        sys.exit(InputError.exit_code)
