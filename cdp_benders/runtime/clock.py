"""When a run has to stop: at its time limit, or when it is told to. Clocks stand still while kernels compile."""

import math
import threading
import time


class _Pause:
    """Stops every clock while any thread is inside it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a signal's handler may read a clock
        self._depth = 0
        self._began = 0.0
        self._finished_seconds = 0.0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._began = time.monotonic()
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._finished_seconds += time.monotonic() - self._began

    def working_time(self) -> float:
        """Like `time.monotonic`, less all pauses."""
        with self._lock:
            now = self._began if self._depth else time.monotonic()
            return now - self._finished_seconds

    def seconds(self) -> float:
        """Of the pauses that have ended."""
        return self._finished_seconds


off_the_clock = _Pause()


class Clock:
    def __init__(self, time_limit: float = math.inf, stop: threading.Event | None = None, spent: float = 0.0) -> None:
        """`spent` is the part of `time_limit` that went by before now."""
        self._start = off_the_clock.working_time() - spent
        self._paused_before = off_the_clock.seconds()
        self.time_limit = time_limit
        self.kept_back = 0.0  # seconds that don't count as remaining
        self.stop = stop or threading.Event()

    @property
    def elapsed(self) -> float:
        return off_the_clock.working_time() - self._start

    @property
    def paused(self) -> float:
        """The seconds that `elapsed` leaves out."""
        return off_the_clock.seconds() - self._paused_before

    @property
    def remaining(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.time_limit - self.kept_back - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, fraction: float) -> "Clock":
        """A clock for one stage, which may take this fraction of the time that is left."""
        return Clock(fraction * self.remaining, self.stop)

    def with_grace(self, seconds: float) -> "Clock":
        """A clock that runs out with this one, but not within these seconds, even on a signal."""
        return _Grace(seconds, self)


class _Grace(Clock):
    def __init__(self, seconds: float, clock: Clock) -> None:
        super().__init__(seconds)
        self._clock = clock

    @property
    def remaining(self) -> float:
        return max(super().remaining, self._clock.remaining)
