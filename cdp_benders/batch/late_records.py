"""Records that a node has written, but that a network file system shows here only some time after the job's end."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from .folder import BatchFolder
from .runs import Run

# How long to look for a record that may never have been written, and for one that is known to be there.
# An NFS client trusts what it knows of a folder for up to a minute by default.
_UNKNOWN_SECONDS = 15.0
_KNOWN_SECONDS = 120.0
_PAUSE_SECONDS = 0.25


def settle_records(
    runs: Sequence[Run], folder: BatchFolder, before: Mapping[str, int | None], cause: str, stop: threading.Event
) -> None:
    """Wait for each run's record to differ from its stamp `before` the job. One that has none fails with `cause`."""
    unseen = await_records(runs, folder, before, stop)
    if not stop.is_set():
        hidden = [run for run in unseen if before[run.key] is None and not folder.record_loss(run, cause)]
        await_records(hidden, folder, before, stop, _KNOWN_SECONDS)


def await_records(
    runs: Sequence[Run],
    folder: BatchFolder,
    before: Mapping[str, int | None],
    stop: threading.Event,
    seconds: float | None = None,
) -> list[Run]:
    """Return the runs that show no new record in time."""
    deadline = time.monotonic() + (_UNKNOWN_SECONDS if seconds is None else seconds)
    while True:
        runs = [run for run in runs if folder.stamp(run) == before[run.key]]
        if not runs or time.monotonic() >= deadline or stop.wait(_PAUSE_SECONDS):
            return runs
        # Opening a folder makes the client ask the server whether it has changed.
        for path in (folder.path, folder.of(runs[0]).parent, *map(folder.of, runs)):
            with suppress(OSError):
                os.scandir(path).close()
