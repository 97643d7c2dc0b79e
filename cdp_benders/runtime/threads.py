"""Threads for kernels. Work is cut into pieces that don't depend on the thread count, so results don't either."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from ..errors import InputError

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")

_SCHEDULER_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")


def _quotas(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The CPUs' worth of time that each cgroup around this process allows, as a container's limit does."""
    quotas = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    folder = root.joinpath(controllers, *level.parts[1:])
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    if quota > 0:
                        quotas.append(math.ceil(quota / period))
    return quotas


def allocated_cpus() -> int:
    """The CPUs this process may use: its affinity mask, and no more than the scheduler or container grants."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for variable in _SCHEDULER_VARIABLES:
        granted = os.environ.get(variable, "")
        if granted.isdecimal() and int(granted) > 0:
            count = min(count, int(granted))
    return min([count, *_quotas()])


class Workers:
    """A pool of threads; `None` takes one for each allocated CPU."""

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.count = threads or allocated_cpus()
        self._pool = ThreadPoolExecutor(self.count) if self.count > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(self, job: Callable[[Piece], Answer], pieces: Iterable[Piece], ahead: int = 2) -> Iterator[Answer]:
        """Yield the answers in order. Only `ahead` pieces a thread are under way at once, which bounds memory."""
        if self._pool is None:
            yield from map(job, pieces)
            return
        under_way: deque[Future[Answer]] = deque()
        for piece in pieces:
            under_way.append(self._pool.submit(job, piece))
            if len(under_way) > ahead * self.count:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
