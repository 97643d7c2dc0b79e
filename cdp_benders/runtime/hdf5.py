"""Writing HDF5 so that a full disk or a signal is an ordinary exception.

HDF5 can't close a file after one of its writes has raised, and the process then crashes. So no write raises: the
failure is kept, and raised once HDF5 has returned.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from .signals import holding_signals

# Call it between blocks of a long write, to stop at a failure or a signal.
Checkpoint = Callable[[], None]


class _QuietFile(io.FileIO):
    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextmanager
def writing_hdf5(path: Path) -> Iterator[tuple[h5py.File, Checkpoint]]:
    """Create a file. Through a Python stream, HDF5 takes no lock."""
    with holding_signals() as release_signals, _QuietFile(path, "wb+") as stream:

        def checkpoint() -> None:
            stream.raise_failure()
            release_signals()

        try:
            with h5py.File(stream, "w") as file:
                yield file, checkpoint
        finally:
            # Also the true cause of whatever HDF5 made of the writes that were lost.
            stream.raise_failure()
