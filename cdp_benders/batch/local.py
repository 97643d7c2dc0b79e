"""Runs on this machine, in worker processes. A worker that dies fails its own run and is replaced."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial

from ..runtime.threads import allocated_cpus
from . import worker
from .folder import BatchFolder
from .perform import perform
from .runs import Run

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def share_cpus(runs: Sequence[Run], jobs: int | None) -> tuple[int, int]:
    """How many runs go at once, and the threads of each, so that together they stay within the allocation."""
    cpus = allocated_cpus()
    most_threads = max((run.options.get("threads", 1) for run in runs), default=1)
    jobs = max(1, min(jobs or cpus, cpus // most_threads, len(runs)))
    return jobs, cpus // jobs


class _Worker:
    def __init__(self, threads: int) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
        # The worker must import the same code as this process, wherever that was found.
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._sending = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def send(self, order: bytes | str) -> None:
        assert self._process.stdin is not None
        with self._sending, suppress(OSError, ValueError):  # a dead worker shows in its answer
            self._process.stdin.write(pickle.dumps(order))
            self._process.stdin.flush()

    def answer(self) -> bytes:
        assert self._process.stdout is not None
        return self._process.stdout.read(1)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> int:
        with self._sending:
            self._process.communicate()
        return self._process.returncode


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"the worker process ended with exit code {code}; see the batch's standard error"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    hint = ", perhaps for lack of memory. Use fewer jobs, or ask for more memory" if name == "SIGKILL" else ""
    return f"the worker process was killed by {name}{hint}"


def run_locally(
    pending: Sequence[Run],
    folder: BatchFolder,
    *,
    jobs: int,
    threads: int,
    stop: threading.Event,
    on_end: Callable[[int], None] = lambda _: None,
) -> None:
    """Carry out `pending` until done or `stop`. `on_end` is told, in this thread, how many runs have ended."""
    waiting = deque(pending)
    ended = list[Run]()
    workers: dict[int, _Worker] = {}
    abandoned = threading.Event()

    def serve(slot: int) -> None:
        while not (stop.is_set() or abandoned.is_set()):
            try:
                run = waiting.popleft()
            except IndexError:
                break
            if slot not in workers:
                workers[slot] = _Worker(threads)
            workers[slot].send(pickle.dumps(partial(perform, run, folder, threads)))
            if (answer := workers[slot].answer()) != worker.READY:
                code = workers.pop(slot).close()
                # A signal to the whole job may reach a worker first, and end one that is still starting.
                if not answer and not abandoned.is_set() and not stop.wait(0.2):
                    folder.write(run, "failed", cause=_cause_of_death(code))
            ended.append(run)
        if slot in workers:
            workers.pop(slot).close()

    with ThreadPoolExecutor(jobs) as pool:
        serving = {pool.submit(serve, slot) for slot in range(jobs)}
        told = set[_Worker]()
        reported = 0
        try:
            while serving:
                finished, serving = wait(serving, timeout=0.05)
                for future in finished:
                    future.result()
                if stop.is_set():
                    for one in set(workers.copy().values()) - told:
                        one.send(worker.STOP)
                        told.add(one)
                elif len(ended) > reported:
                    on_end(reported := len(ended))
        finally:
            abandoned.set()
            while serving:
                for one in workers.copy().values():
                    one.kill()
                _, serving = wait(serving, timeout=0.05)
