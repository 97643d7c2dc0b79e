"""The command that runs a grid of studies."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ..errors import INTERRUPTED, InputError
from . import arguments
from .printing import conclude, tell

RUNS_FAILED = 5
_LOG_INTERVAL = 10.0


def batch(
    file: Annotated[
        str, typer.Argument(metavar="BATCH.toml", help="A batch file, or a bundled one such as example:what-if.")
    ],
    out: arguments.OutFolder,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Runs at once; by default, one for each allocated CPU.")
    ] = None,
    shard: Annotated[str | None, typer.Option(metavar="I/N", help="Do only part I of N, with I from 0.")] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit a Slurm job array, and wait for it.")] = False,
    settings: arguments.Overrides = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Run a grid of studies, methods and seeds.

    Running it again does only what is missing, failed or changed. The exit code is 5 if any run failed.
    """
    part = _shard(shard)
    overrides = arguments.overrides(settings)
    from ..batch.run_batch import run_batch
    from ..results.words.summary import printable

    with showing_runs(quiet) as progress:
        result = run_batch(file, out, overrides=overrides, jobs=jobs, shard=part, slurm=slurm, progress=progress)
    for warning in result.warnings:
        tell(f"Warning: {printable(warning)}")
    conclude(f"{result.summary()}\n\n{_whereabouts(out, shard)}")
    if result._is_worth_rerunning:
        tell("Run the same command again to do the runs that are not done.")
    if not result.complete:
        raise typer.Exit(INTERRUPTED if result.interrupted else RUNS_FAILED)


def _shard(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if (parts := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)) is None:
        raise InputError(f"--shard takes I/N, such as 0/3, not {text!r}")
    return int(parts[1]), int(parts[2])


def _whereabouts(out: Path, shard: str | None) -> str:
    if shard is None:
        return f"Results are in {out / 'results.csv'} and {out / 'summary.html'}"
    return f"This was shard {shard}. The last shard to end writes {out / 'results.csv'}"


@contextmanager
def showing_runs(quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a listener: a bar on a terminal, a line now and then in a log."""
    if quiet or not sys.stderr.isatty():
        shown = -1
        due = -math.inf

        def log(ended: int, total: int) -> None:
            nonlocal shown, due
            if ended != shown and (ended == total or time.monotonic() >= due):
                tell(f"{ended:,} of {total:,} runs")
                shown = ended
                due = time.monotonic() + _LOG_INTERVAL

        yield None if quiet else log
        return
    from rich import console, progress

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    with progress.Progress("Runs", *columns, console=console.Console(stderr=True), transient=True) as display:
        task = display.add_task("", total=None)
        yield lambda ended, total: display.update(task, completed=ended, total=total)
