"""What the commands say while they work. It goes to standard error; results go to standard output."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..results.progress import Progress, relative_gap
from ..results.words.summary import printable
from ..runtime.kernels import announcing_compilation, cache_folder
from ..study.reading import read_study
from ..study.study import Study
from .arguments import overrides
from .printing import tell

_LOG_INTERVAL = 2.0


def read_and_warn(path: Path, settings: list[str] | None) -> Study:
    """`settings` are those of `--set`."""
    study = read_study(path, overrides=overrides(settings))
    for note in study.notes:
        tell(f"Note: {printable(note)}")
    warn_of(study.warnings)
    return study


def warn_of(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {printable(warning)}")


@contextmanager
def compilation_notice(quiet: bool = False) -> Iterator[None]:
    later = "Later runs skip this." if cache_folder() else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
    with announcing_compilation(lambda: None if quiet else tell(f"Compiling kernels for this machine. {later}")):
        yield


def _describe(progress: Progress, baseline_cost: float) -> str:
    if progress.total_cost is None:
        return progress.stage
    baseline_cost = baseline_cost if progress.baseline_cost is None else progress.baseline_cost
    savings = baseline_cost - progress.total_cost
    figures = [f"{progress.stage:<14}", f"best plan saves {savings:,.2f}"]
    if progress.lower_bound is not None:
        figures.append(f"bound {baseline_cost - progress.lower_bound:,.2f}")
    if (gap := relative_gap(progress.total_cost, progress.lower_bound, savings)) is not None:
        figures.append(f"gap {gap:.2%} of the saving")
    return "  ".join(figures)


class _Log:
    """A plain line for each stage, and for news at intervals that grow with the run."""

    def __init__(self, baseline_cost: float) -> None:
        self._baseline_cost = baseline_cost
        self._stage = ""
        self._next = -math.inf

    def __call__(self, progress: Progress) -> None:
        if progress.stage != self._stage or progress.elapsed >= self._next:
            tell(f"{progress.elapsed:7.1f} s  {_describe(progress, self._baseline_cost)}")
            self._stage = progress.stage
            self._next = max(progress.elapsed + _LOG_INTERVAL, 1.05 * progress.elapsed)


@contextmanager
def showing_progress(quiet: bool, baseline_cost: float = 0.0) -> Iterator[Callable[[Progress], None] | None]:
    """Yield a listener: one live line on a terminal, plain lines in a log. Savings are against `baseline_cost`."""
    if quiet or not sys.stderr.isatty():
        yield None if quiet else _Log(baseline_cost)
        return
    from rich import console, progress

    columns = progress.SpinnerColumn(), progress.TimeElapsedColumn(), progress.TextColumn("{task.description}")
    display = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
    task = display.add_task("", total=None)
    display.start()
    try:
        yield lambda news: display.update(task, description=_describe(news, baseline_cost))
    finally:
        # After a hang-up the terminal is gone, and the plan is still to be written.
        with suppress(OSError):
            display.stop()
