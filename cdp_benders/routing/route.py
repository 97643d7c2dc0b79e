"""`route`: the days to draw, the time that each gets, and the processes that route them."""

import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from ..choice.sample import with_draws
from ..errors import InputError, SolverError
from ..options import DEFAULT_ROUTED_DAYS, DEFAULT_ROUTING_LIMIT
from ..plan.odds import why_not_exact
from ..results.evaluate import evaluate
from ..results.progress import Progress
from ..results.result import Result
from ..results.stored_plans import stored_plan, with_sites_of
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.building.fleets import study_in_km
from ..study.study import Study, require_study
from .days import Sector, draw_day, sectors_of
from .outcome import ROUTED_NETWORKS, Route, Routing

_MOST_DAYS = 1000
# With less time than this for each stop, fewer days are routed. With more than that, little is gained.
_SECONDS_A_STOP = 0.003, 0.05
_SECONDS_TO_START = 0.4
_USABLE_SHARE = 0.93


def route(
    study: Study,
    plan: Result | str | Path,
    *,
    days: int = DEFAULT_ROUTED_DAYS,
    seed: int | None = None,
    time_limit: float = DEFAULT_ROUTING_LIMIT,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Routing:
    """Draw days of parcels, and route each with no site and with the plan. It needs the extra `route`.

    Args:
        study: A study with `[vans]`.
        plan: A result, or its folder.
        days: How many days to route. Fewer are where the time is too short for good routes.
        seed: Of the parcels, if not the study's.
        time_limit: In seconds, for the whole run.
        threads: By default, one for each allocated CPU.
        progress: Is called as the days go by.
        stop: Once it is set, the run ends with the days that are done.

    Raises:
        KeyboardInterrupt: If `stop` is set before any day is done.
    """
    require_study(study)
    _check(study, days, time_limit)
    clock = Clock(time_limit, stop)
    seed = with_draws(study, None, seed).choice.seed

    def report(stage: str) -> None:
        if progress is not None:
            progress(Progress(stage, clock.elapsed))

    report("planned figures")
    study = with_sites_of(study, plan)
    stored = stored_plan(study, plan)
    stored.require_own_study()
    exact = stored.sampler is None and not why_not_exact(study)
    planned = evaluate(study, plan=plan, exact=exact, threads=threads)
    study = planned.study

    def sectors(day: int) -> list[Sector]:
        return sectors_of(study, day, draw_day(planned, np.random.default_rng([seed, day])))

    routes: list[Route] = []
    with Workers(threads) as workers:
        first = sectors(0)
        stops = max(1, sum(len(sector.stops.zone) for sector in first))
        seconds = _USABLE_SHARE * clock.remaining * workers.count
        count = int(np.clip(seconds / (_SECONDS_A_STOP[0] * stops + _SECONDS_TO_START * max(1, len(first))), 1, days))
        # A core that has no sector of its own can't help.
        seconds *= min(1.0, count * max(1, len(first)) / workers.count)
        a_stop = min((seconds / count - _SECONDS_TO_START * len(first)) / stops, _SECONDS_A_STOP[1])
        report(f"routing {count:,} of {days:,} days")
        done = count
        all_sectors = chain(first, chain.from_iterable(map(sectors, range(1, count))))
        jobs = workers.map(lambda sector: (sector.day, _routes(study, sector, a_stop, seed, clock)), all_sectors)
        for number, (day, own) in enumerate(jobs, 1):
            if own is None:
                done = day
                break
            routes += own
            report(f"day {day + 1:,} of {count:,}, {number:,} sectors routed")
    if not done:
        raise KeyboardInterrupt
    return Routing(
        days=done,
        seed=seed,
        interrupted=clock.stop.is_set(),
        _days_asked=int(days),
        _planned=planned,
        _routes=tuple(one for one in routes if one.day < done),
    )


def _check(study: Study, days: int, time_limit: float) -> None:
    if study.vans is None:
        raise InputError("route needs a study with [vans] and a table of depots")
    if not isinstance(days, Integral) or not 1 <= days <= _MOST_DAYS:
        raise InputError(f"days must be a whole number from 1 to {_MOST_DAYS:,}, not {days!r}")
    if not isinstance(time_limit, Real) or not time_limit >= 0:
        raise InputError(f"the time limit must be at least 0 seconds, not {time_limit!r}")
    if find_spec("pyvrp") is None:
        raise SolverError('route needs PyVRP. In the project\'s folder, install it with: pip install ".[route]"')


def _routes(study: Study, sector: Sector, seconds_a_stop: float, seed: int, clock: Clock) -> list[Route] | None:
    """None if the run was stopped, or its time ran out before a later day's sector began."""
    if clock.stop.is_set() or (sector.day and clock.expired):
        return None
    fleet = study.vans
    assert fleet is not None
    stops = sector.stops
    coordinates = np.vstack([fleet.depot_coordinates[sector.depot], stops.coordinates])
    parcels = np.append(0, stops.parcels)
    question = {
        "points": fleet.detour * study_in_km(study, coordinates),
        "speed": np.append(fleet.stated.depot_speed, fleet.speed[stops.zone]),
        "parcels": parcels,
        "minutes": np.append(0.0, stops.minutes),
        "networks": [np.flatnonzero(np.append(True, among)) for among in (stops.with_no_site, stops.with_plan)],
        "vans": fleet.stated.model_dump(),
        "seconds": min(seconds_a_stop * len(stops.zone), clock.remaining - 2 * _SECONDS_TO_START),
        "seed": seed % 2**32,
    }
    answer = _ask_search(pickle.dumps(question), clock.stop)
    if answer is None:
        return None
    return [
        Route(sector.day, network, sector.depot, int(parcels[places].sum()), km, hours, coordinates[[0, *places, 0]])
        for network, routes in zip(ROUTED_NETWORKS, pickle.loads(answer), strict=True)
        for places, km, hours in routes
    ]


def _ask_search(question: bytes, stop: threading.Event) -> bytes | None:
    command = [sys.executable, "-P", str(Path(__file__).with_name("search.py"))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        assert process.stdin is not None
        with suppress(OSError), process.stdin:
            process.stdin.write(question)
        process.stdin = None
        while not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                answer, complaint = process.communicate(timeout=0.1)
                # Ctrl-C reaches the search too, perhaps a moment sooner.
                if process.returncode and not stop.wait(0.5):
                    cause = complaint.decode(errors="replace").strip().rpartition("\n")[2]
                    raise SolverError(f"PyVRP failed: {cause or f'its exit code was {process.returncode}'}")
                return None if process.returncode else answer
        process.kill()
    return None
