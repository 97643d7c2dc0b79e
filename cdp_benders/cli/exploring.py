"""The `explore` command."""

import threading
from pathlib import Path
from typing import Annotated

import typer

from ..options import EXPLORE_FOLDER, EXPLORE_TIME_LIMIT
from ..runtime.signals import ending_on_second_ctrl_c, ending_signals, stopping_on
from . import arguments
from .printing import conclude, tell


def explore(
    study: arguments.StudyPath,
    plan: arguments.PlanFolder = None,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", parser=lambda text: arguments.output_path(str(text)), help="The folder for saved plans."
        ),
    ] = Path(EXPLORE_FOLDER),
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 picks a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
    tiles: Annotated[
        str | None, typer.Option(metavar="URL", help="Fetch map tiles from this address, with {z}, {x} and {y}.")
    ] = None,
    exact: arguments.Exact = False,
    time_limit: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="For solving first, where there is no --plan.")
    ] = EXPLORE_TIME_LIMIT,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
) -> None:
    """Edit a plan on a live map in your browser.

    Prints the page's address, and serves it until Ctrl-C.
    """
    from ..exploring.explore import explore as serve
    from .terminal import read_and_warn

    def announce(address: str) -> None:
        conclude(address)
        tell(f"Open that address in a browser. Plans are saved under {out}. Press Ctrl-C to stop.")

    loaded = read_and_warn(study, settings)
    stop = threading.Event()
    with ending_on_second_ctrl_c(), stopping_on(stop, *ending_signals()):
        serve(
            loaded,
            plan=plan,
            out=out,
            port=port,
            browser=browser,
            tiles=tiles,
            exact=exact,
            time_limit=time_limit,
            threads=threads,
            ready=announce,
            stop=stop,
        )
