"""When a run has to stop: at its time limit, or on a signal."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self, time_limit: float = math.inf, stop: threading.Event | None = None, spent: float = 0.0) -> None:
        """`spent` is the part of `time_limit` that went by before now."""
        self._start = time.monotonic() - spent
        self.time_limit = time_limit
        self.stop = stop or threading.Event()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.time_limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, fraction: float) -> "Clock":
        """A clock for one stage, which may take this fraction of the time that is left."""
        return Clock(fraction * self.remaining, self.stop)


@contextmanager
def stopping_on(stop: threading.Event, *signals: signal.Signals) -> Iterator[None]:
    """Set `stop` on any of `signals`. A second Ctrl-C raises KeyboardInterrupt as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def request_stop(number: int, _: object) -> None:
        if number == signal.SIGINT and stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    earlier = {number: signal.signal(number, request_stop) for number in signals}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
