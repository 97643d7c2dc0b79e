"""The process that carries out runs. Orders are pickles on its standard input; it answers each run with a byte.

It is a program of its own, not a fork or a re-import of the caller, so a batch starts from any script or notebook.
"""

import ctypes
import gc
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

from ..runtime.signals import STOP_SIGNALS

STOP = "stop"
READY = b"+"
STOPPED = b"-"
_PR_SET_PDEATHSIG = 1


def _listen(pipe: int, orders: "queue.SimpleQueue[bytes]", stop: threading.Event) -> None:
    with open(pipe, "rb", closefd=False) as stream, suppress(EOFError, pickle.UnpicklingError):
        while True:
            order = pickle.load(stream)
            if order == STOP:
                stop.set()
            else:
                orders.put(order)
    # The parent is done or dead. An orphan must write nothing, since a rerun may already be at work.
    os._exit(0)


def main() -> None:
    gc.set_threshold(200_000)  # as in the command: importing makes many objects and no garbage
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    if sys.platform != "win32":
        # Ctrl-C reaches the parent too, and comes from there as an order.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    if sys.platform == "linux":
        # Unlike the listener, this works while a solver holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    # The pipes leave the standard streams. Libraries print to one, and on Windows NumPy and SciPy hang on loading
    # while a thread waits on the other (NumPy issue 24290).
    pipe = os.dup(0)
    answers = os.dup(1)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, orders, stop), daemon=True).start()
    while True:
        job: Any = pickle.loads(orders.get())
        job(stop=stop)
        os.write(answers, STOPPED if stop.is_set() else READY)


if __name__ == "__main__":
    main()
