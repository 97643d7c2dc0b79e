"""Running a solver in a thread of its own, so that this one still hears signals and the clock."""

import math
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ...arrays import Flags
from ...runtime.clock import Clock

_POLL_SECONDS = 0.02


@dataclass
class Findings:
    """What a solver has found so far, as total costs in its units. Its thread writes; the watcher reads."""

    started: float = 0.0  # by the run's clock
    is_open: Flags | None = None
    cost: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    benders_cuts: int = 0
    finished: bool = False  # the solver holds its plan to be within the gap
    status: str = "stopped"
    notes: list[str] = field(default_factory=list)
    is_close_enough: Callable[[float, float], bool] | None = None  # of a cost and a bound, if no gap is given
    closed_gap: bool = False

    def wants_to_stop(self) -> bool:
        if self.is_close_enough is not None and self.is_close_enough(self.cost, self.bound):
            self.closed_gap = True
        return self.closed_gap

    def end_early(self, cause: str) -> None:
        """The plan and the bound so far hold without the rest of the search."""
        self.finished = False
        self.status = "failed"
        self.notes.append(f"The search ended early: {cause}")


def watch(
    run: Callable[[], None],
    interrupt: Callable[[], None],
    on_poll: Callable[[], None],
    clock: Clock,
    patience: float = math.inf,
) -> bool:
    """Run the solver, and interrupt it once the clock runs out. False if it was left running after `patience`."""
    failures: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            run()
        except BaseException as failure:  # raised again in the watching thread
            failures.append(failure)
        finally:
            done.set()

    hears_signals = threading.current_thread() is threading.main_thread()
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    threading.Thread(target=guarded, daemon=True).start()
    try:
        while not done.wait(_POLL_SECONDS) and not clock.expired:
            if hears_signals and on_ctrl_c is not None:
                # CPLEX puts in a handler of its own when it starts.
                signal.signal(signal.SIGINT, on_ctrl_c)
            on_poll()
    finally:
        # Also after an error here: the model must not be freed under a running solver.
        deadline = time.monotonic() + patience
        while not done.is_set() and time.monotonic() < deadline:
            interrupt()
            try:
                done.wait(_POLL_SECONDS)
            except KeyboardInterrupt:
                clock.stop.set()
    if failures:
        raise failures[0]
    return done.is_set()
