"""A batch, from its file to its table and summary page."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..report.spreadsheet import write_csv
from ..report.workbook import workbook
from ..runtime.files import Content, user_path, write_folder
from ..runtime.signals import STOP_SIGNALS, stopping_on
from .folder import WORKBOOK, BatchFolder
from .frontier import due_runs, is_outdone, saving_to_match
from .grid import read_batch
from .local import run_locally, share_cpus
from .page import batch_page
from .runs import Run
from .slurm import require_slurm, run_on_slurm, slurm_settings
from .table import BatchResult, gather


def run_batch(
    batch: str | Path,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    shard: tuple[int, int] | None = None,
    slurm: bool = False,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
) -> BatchResult:
    """Do the runs of a batch that are still to do. A run that fails is recorded, and raises nothing.

    Args:
        batch: The batch file.
        out: The folder of its runs, which also gets `results.csv` and `summary.html`.
        overrides: Replaces keys of every study, as for `read_study`.
        jobs: How many runs go at once. By default, one for each allocated CPU.
        shard: With `(i, n)`, do only the i-th of n parts, from 0, and return only its rows.
        slurm: Submit a job array, with `jobs` runs at once in each task, and wait for it.
        progress: Is called with the number of runs that have ended, and their total.
        stop: Once it is set, or on Ctrl-C or SIGTERM, runs under way save their best plans.
    """
    _check_arguments(jobs, shard, slurm)
    grid = read_batch(batch, overrides)
    settings = slurm_settings(grid.slurm)
    folder = BatchFolder(user_path(out))
    if slurm:
        require_slurm(folder.path)
    folder.prepare()
    runs = grid.runs if shard is None else grid.shard(*shard)
    pending = due_runs(runs, folder)
    if any(folder.read(run)["state"] == "missing" for run in pending):
        folder.drop_summary()

    def on_end(ended: int) -> None:
        if progress is not None:
            progress(len(runs) - len(pending) + ended, len(runs))

    stop = stop or threading.Event()

    def carry_out(some: list[Run], on_end: Callable[[int], None]) -> None:
        if slurm:
            run_on_slurm(some, folder, settings=settings, jobs=jobs or 1, stop=stop, on_end=on_end)
        else:
            # Shared out over all runs, not the pending ones, so that a resumed run gets the same threads.
            at_once, threads = share_cpus(runs or some, jobs)
            run_locally(some, folder, jobs=at_once, threads=threads, stop=stop, on_end=on_end)

    with stopping_on(stop, signal.SIGINT, *STOP_SIGNALS):
        on_end(0)
        carry_out(pending, on_end)
        # The last shard to end sees to the runs of those that ended before their neighbours did.
        is_last = shard is not None and all(folder.stamp(run) is not None for run in grid.runs)
        for outdone in _outdone_in_turns(grid.runs if is_last else runs, folder, stop):
            carry_out(outdone, lambda _: None)
        whole = gather(grid, folder, interrupted=stop.is_set())
        if shard is None:
            folder.drop_claims()
            _write_summary(whole, folder)
            return whole
        if not (whole.table["state"] == "missing").any() and folder.claim_summary([whole.name, whole.table.to_csv()]):
            _write_summary(whole, folder)
        return gather(grid, folder, only={run.key for run in runs}, interrupted=stop.is_set())


def _outdone_in_turns(runs: list[Run], folder: BatchFolder, stop: threading.Event) -> Iterator[list[Run]]:
    """The runs to do again, until no looser run saves less. Each tries once to match a given saving."""
    tried = set[tuple[str, float | None]]()
    while not stop.is_set():
        tasks = {(run.key, saving_to_match(run, folder)): run for run in runs if is_outdone(run, folder)}
        outdone = [run for task, run in tasks.items() if task not in tried]
        if not outdone:
            return
        tried.update(tasks)
        yield sorted(outdone, key=lambda run: run.place)


def _check_arguments(jobs: int | None, shard: tuple[int, int] | None, slurm: bool) -> None:
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs must be a whole number that is 1 or more, not {jobs!r}")
    if shard is None:
        return
    if not isinstance(shard, tuple | list) or [isinstance(part, Integral) for part in shard] != [True, True]:
        raise InputError(f"shard must be a pair of whole numbers such as (0, 3), not {shard!r}")
    if not 0 <= shard[0] < shard[1]:
        raise InputError(f"there is no shard {shard[0]}/{shard[1]}: in I/N, I runs from 0 to N - 1")
    if slurm:
        raise InputError("give --shard or --slurm, not both: --slurm makes its own job array")


def _write_summary(result: BatchResult, folder: BatchFolder) -> None:
    files: dict[str, Content] = dict.fromkeys(folder.summary_files())
    files["results.csv"] = partial(write_csv, result.table)
    # The table goes first on its own: a job at its wall clock may have no time for the plots.
    write_folder(folder.path, files)
    if WORKBOOK in files:
        files[WORKBOOK] = workbook({"results": result.table})
    write_folder(folder.path, files | {"summary.html": batch_page(result, folder.path)})
