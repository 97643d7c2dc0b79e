"""Compiling takes none of a run's time."""

import threading
import time

import pytest

from cdp_benders.runtime import clock
from cdp_benders.runtime.clock import Clock, off_the_clock


def test_clocks_stand_still_while_any_thread_compiles(monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(clock.time, "monotonic", lambda: now[0])
    run = Clock(10.0, threading.Event())
    now[0] += 1
    with off_the_clock:
        now[0] += 20
        with off_the_clock:
            now[0] += 30
        assert (run.remaining, run.share(0.5).remaining) == pytest.approx((9, 4.5))
    now[0] += 2
    assert (run.elapsed, run.paused) == pytest.approx((3, 50))
