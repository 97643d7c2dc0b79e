"""Turning signals into an orderly stop."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

from ..errors import INTERRUPTED

# Schedulers send these to every process of a job: SIGTERM at its end, and one of the others shortly before.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
# `timeout` signals a process and then its group, which must not count as two presses of Ctrl-C.
_ONE_PRESS_SECONDS = 0.3
# After a second press, a command has this long to remove its drafts.
_TIDYING_SECONDS = 1.0


def ending_signals() -> list[signal.Signals]:
    """All that ask a command to end. A hang-up is one, unless `nohup` says to ignore it."""
    hang_up = [signal.SIGHUP] if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN else []
    return [signal.SIGINT, *STOP_SIGNALS, *hang_up]


def interrupt(_: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt, but in an import end at once: a library would swallow it, or report a broken install."""
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            os._exit(INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


@contextmanager
def handling(signals: Iterable[signal.Signals], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Only the main thread can handle signals; in another this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in signals if is_main}
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, signal.SIG_DFL if restored is None else restored)


@contextmanager
def stopping_on(stop: threading.Event, *signals: signal.Signals) -> Iterator[None]:
    """Set `stop` on any of `signals`. A second Ctrl-C raises KeyboardInterrupt as usual."""
    arrivals: list[float] = []

    def request_stop(number: int, _: object) -> None:
        echo = bool(arrivals) and time.monotonic() - arrivals[0] < _ONE_PRESS_SECONDS
        if number == signal.SIGINT and stop.is_set() and not echo:
            raise KeyboardInterrupt
        arrivals.append(time.monotonic())
        stop.set()

    with handling(signals, request_stop):
        yield


@contextmanager
def ending_on_second_ctrl_c() -> Iterator[None]:
    """End the process even inside a long kernel, during which Python runs no handler and merges all presses."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, announcer = socket.socketpair()
    announcer.setblocking(False)
    has_ended = threading.Event()

    def watch() -> None:
        presses: list[float] = []
        while numbers := listener.recv(64):
            if signal.SIGINT in numbers:
                presses.append(time.monotonic())
                if presses[-1] - presses[0] >= _ONE_PRESS_SECONDS and not has_ended.wait(_TIDYING_SECONDS):
                    os._exit(INTERRUPTED)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    earlier = signal.set_wakeup_fd(announcer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        has_ended.set()
        signal.set_wakeup_fd(earlier)
        announcer.close()
        watcher.join()
        listener.close()


@contextmanager
def holding_signals() -> Iterator[Callable[[], None]]:
    """Put off Python's signal handlers until the end of the block, or a call of the function that this yields."""
    handlers = {number: handler for number in ending_signals() if callable(handler := signal.getsignal(number))}
    held: list[int] = []

    def release() -> None:
        while held:
            number = signal.Signals(held.pop(0))
            handlers[number](number, None)

    with handling(handlers, lambda number, _: held.append(number)):
        yield release
    release()
