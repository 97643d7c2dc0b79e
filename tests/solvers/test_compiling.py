"""Compiling comes first, and takes none of a run's time."""

import threading
import time

import pytest

import cdp_benders
from cdp_benders.runtime import clock
from cdp_benders.runtime.clock import Clock, off_the_clock
from cdp_benders.solvers import schedule
from cdp_benders.solvers import solve as solving

from ..instances import map_study
from .runs import tuned
from .sample.test_assignment import nearest_site_study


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


def kernels_called(action, monkeypatch):
    """Run it, and note each kernel of the solvers that Python calls, in order."""
    import sys

    from numba.core.dispatcher import Dispatcher

    calls = []

    def noting(kernel):
        def call(*arguments):
            calls.append(kernel)
            return kernel(*arguments)

        return call

    action(lambda _: None)  # compiles, so that kernels still find each other
    for name, module in list(sys.modules.items()):
        for attribute, value in list(vars(module).items()) if name.startswith("cdp_benders.") else ():
            if isinstance(value, Dispatcher) and hasattr(value, "stops_clocks"):
                monkeypatch.setattr(module, attribute, noting(value))
    return calls, action(lambda news: calls.append(news.stage))


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (lambda: map_study(sites=24, subzones=40), {"exact": True, "gap": 0.01}),
        (lambda: map_study(sites=24, subzones=40), {"method": "heuristic"}),
        (lambda: map_study(sites=30, subzones=40), {}),
        (lambda: nearest_site_study(0, 22, 40)[0], {}),
    ],
)
def test_a_cold_run_calls_every_kernel_before_its_search_and_ends_the_same(study, options, monkeypatch):
    monkeypatch.setattr(solving, "tuning_for", lambda _: tuned(tree_sites=20, wide_gap=0.0, clusters=5))
    study = study()
    warm = cdp_benders.solve(study, **options)
    monkeypatch.setattr(schedule, "is_compiled", lambda _: False)
    calls, cold = kernels_called(lambda listener: cdp_benders.solve(study, progress=listener, **options), monkeypatch)
    assert (cold.savings, cold.lower_bound, cold.statistics) == (warm.savings, warm.lower_bound, warm.statistics)
    stages = [place for place, call in enumerate(calls) if isinstance(call, str)]
    search = next(place for place in stages if place > calls.index("compiling") and calls[place] != "compiling")
    later = {call for call in calls[search:] if not isinstance(call, str)}
    assert len(later) > 1
    assert later - set(calls[:search]) == set()
