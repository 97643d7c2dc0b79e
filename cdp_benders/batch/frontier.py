"""Runs that differ only in their limits. A plan for tighter limits is one for looser limits too, so they share plans.

A run starts from those of its neighbours that are done. One that a tighter neighbour outdoes later is run again.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Offsets
from ..errors import InputError
from ..options import PAPER_METHODS
from ..results.stored_plans import stored_plan
from ..study.study import Study
from .folder import BatchFolder
from .runs import Run

Row = tuple[dict[str, Any], Run]

_CEILINGS = re.compile(r"limits\.\w+|max_changes|rules\..+\.(at_most|within|turned_away_at_most)")
_FLOORS = re.compile(r"rules\..+\.(at_least|cover|apart)")
_MOST_NEIGHBOURS = 8
_ROUNDING = 1e-9


def is_limit(key: str) -> bool:
    return bool(_CEILINGS.fullmatch(key) or _FLOORS.fullmatch(key))


def with_neighbours(rows: list[Row]) -> list[Row]:
    """The paper's methods get none, since they are run to be timed."""
    frontiers = defaultdict(list)
    for values, run in rows:
        limits = sorted(filter(is_limit, values))
        others = sorted((key, repr(value)) for key, value in values.items() if key != "case" and not is_limit(key))
        if limits and run.options.get("method") not in PAPER_METHODS:
            frontiers[repr((limits, others))].append((run.key, [_looseness(key, values[key]) for key in limits]))
    tighter: dict[str, list[str]] = defaultdict(list)
    looser: dict[str, list[str]] = defaultdict(list)
    places = {}
    for frontier in frontiers.values():
        keys, looseness = zip(*frontier, strict=True)
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in np.array(looseness).T])
        for key, rank in zip(keys, ranks, strict=True):
            tighter[key] += [keys[other] for other in _nearest(rank - ranks) if keys[other] != key]
            looser[key] += [keys[other] for other in _nearest(ranks - rank) if keys[other] != key]
            places[key] = int(rank.sum())

    def linked(run: Run) -> Run:
        return replace(run, tighter=tuple(tighter[run.key]), looser=tuple(looser[run.key]), place=places[run.key])

    return [(values, linked(run) if run.key in places else run) for values, run in rows]


def _looseness(key: str, value: Any) -> float:
    if not isinstance(value, int | float):
        return math.inf
    return -value if _FLOORS.fullmatch(key) else value


def _nearest(steps: Offsets) -> list[int]:
    """Of the runs that are so many steps (runs, limits) away, those that are so on no limit's other side."""
    beyond = np.flatnonzero((steps >= 0).all(axis=1))
    return beyond[np.argsort(steps[beyond].sum(axis=1), kind="stable")][: _MOST_NEIGHBOURS + 1].tolist()


def saving_to_match(run: Run, folder: BatchFolder) -> float | None:
    """The most that a tighter neighbour saves."""
    return max(folder.savings_of(run.tighter).values(), default=None)


def is_outdone(run: Run, folder: BatchFolder) -> bool:
    """Whether the run is done, and a tighter one has a better plan that it did not start from."""
    to_match = saving_to_match(run, folder)
    if to_match is None or (record := folder.read(run))["state"] != "done":
        return False
    known = max(record["figures"]["savings"], record.get("saving_to_match", -math.inf))
    return bool(to_match > known + _ROUNDING * abs(known))


def due_runs(runs: Sequence[Run], folder: BatchFolder) -> list[Run]:
    """Those that are not done or are outdone, the tightest first."""
    due = [run for run in runs if folder.read(run)["state"] != "done" or is_outdone(run, folder)]
    return sorted(due, key=lambda run: run.place)


def with_neighbours_plans(study: Study, run: Run, folder: BatchFolder) -> Study:
    """It knows the plans of the best tighter run and the nearest looser one, and any earlier plan of this run."""
    tighter = folder.savings_of(run.tighter)
    keys = sorted(tighter, key=tighter.__getitem__)[-1:]
    keys += list(folder.savings_of(run.looser))[:1]
    keys += list(folder.savings_of([run.key] if keys else []))
    plans = []
    for key in keys:
        with suppress(InputError):  # it is being replaced
            plans.append(stored_plan(study, folder.of_key(key)).levels)
    return replace(study, known_plans=tuple(plans)) if plans else study
