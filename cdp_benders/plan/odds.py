"""A logit study as sparse arrays, with no sample.

Row i is a subzone and a category, with m_i parcels. Under plan S, site d gets m_i v_id / W_i of them, where
W_i = home_i + Σ_{e∈S} v_ie. Shapes: R rows, E entries (a row and a site), and those of `problem`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets
from ..choice.logit import log_odds, logit_demand
from ..runtime.clock import Clock
from ..runtime.kernels import kernel
from ..runtime.memory import require_memory
from ..runtime.threads import Workers
from ..study.study import Rankings, Study
from .problem import Lists, Problem, build_problem

_BLOCK_CELLS = 1 << 18
_PILOT_BLOCKS = 12
# Odds this far below the best, in logarithms, vanish in rounding.
_VANISHING = 40.0
# A large study keeps its largest odds: this many, and all that come this near the best.
MOST_ENTRIES = 8_000_000
_ALWAYS_KEPT = 12.0
_BYTES_AN_ENTRY = 120
# A row's odds may span e^this, so that they and their products with costs fit in a float.
_WIDEST_SPAN = 1100.0


class Odds(NamedTuple):
    """Row i has the entries `start[i]` to `start[i + 1] - 1`, largest odds first."""

    parcels: Floats  # m (R,)
    home: Floats  # (R,) 1, unless the row's odds were too large and are scaled
    start: Offsets  # (R + 1,)
    site: Indices  # (E,)
    pair: Indices  # (E,)
    odds: Floats  # v (E,)


class Columns(NamedTuple):
    """The same entries by site."""

    start: Offsets  # (D + 1,)
    row: Indices  # (E,)
    pair: Indices  # (E,)
    odds: Floats  # (E,)


@dataclass(frozen=True, eq=False)
class LogitProblem:
    """`odds` leave out far sites. What that changes is bounded by the last two fields."""

    problem: Problem  # its lists are empty
    odds: Odds
    far_odds: Floats  # (R,) the sum of those left out
    surplus: Floats  # (P,) how far true demand can exceed that under `odds`. A site's far rows count as its best zone

    @cached_property
    def columns(self) -> Columns:
        return by_site(self.odds, self.problem.site_count)

    @cached_property
    def main_rows(self) -> Offsets:
        """(D,): the row where each site's odds are largest; -1 if it has none."""
        start, row, _, odds = self.columns
        return np.array(
            [row[first + odds[first:stop].argmax()] if stop > first else -1 for first, stop in pairwise(start)]
        )


class _Block(NamedTuple):
    zone: Indices
    parcels: Floats
    home: Floats
    length: Offsets
    far_odds: Floats
    error: Floats
    site: Indices
    odds: Floats
    far_parcels: Floats  # (D,)


def closed_form_problem(study: Study, is_open: Flags, workers: Workers) -> Problem:
    """A problem that costs this one plan, with every site however far."""
    return build_problem(study, logit_demand(study, is_open, workers).lists(len(is_open)))


def logit_problem(study: Study, workers: Workers, clock: Clock | None = None) -> LogitProblem | None:
    """None if the clock runs out first."""
    assert study.demand is not None
    count = len(study.demand.subzones)
    step = max(1, _BLOCK_CELLS // (len(study.sites) * len(study.categories)))
    blocks = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    floor = _least_log_odds(study, blocks, workers)
    far_parcels = np.zeros(len(study.sites))
    parts: list[Any] = []
    for part in workers.map(lambda subzones: _block(study, subzones, floor), blocks):
        if parts and clock is not None and clock.expired:
            return None
        parts.append(part[:-1])
        far_parcels += part.far_parcels
    rows = _Block._make([*map(np.concatenate, zip(*parts, strict=True)), far_parcels])
    del parts
    far_sites = np.flatnonzero(rows.far_parcels > 0).astype(np.int32)
    size = len(rows.site)
    start = np.append(0, np.cumsum(np.append(rows.length, np.ones(len(far_sites), np.int64))))
    zone = np.append(rows.zone, _best_zones(study, far_sites))
    problem = build_problem(
        study, Rankings(zone=zone, parcels=np.ones(len(zone)), start=start, sites=np.append(rows.site, far_sites))
    )
    pair = problem.lists.pair
    surplus = np.zeros(len(problem.pair_zone))
    surplus[pair[size:]] = rows.far_parcels[far_sites]
    if rows.error.any():
        surplus += np.bincount(pair[:size], np.repeat(rows.parcels * rows.error, rows.length), len(surplus))
    return LogitProblem(
        replace(problem, lists=Lists(np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int32))),
        Odds(rows.parcels, rows.home, start[: len(rows.parcels) + 1], rows.site, pair[:size], rows.odds),
        rows.far_odds,
        surplus,
    )


def _least_log_odds(study: Study, blocks: list[slice], workers: Workers) -> float:
    pilot = blocks[:: max(1, len(blocks) // _PILOT_BLOCKS)]
    logs = np.sort(np.concatenate(list(workers.map(lambda block: log_odds(study, block).ravel(), pilot))))
    best = min(0.0, float(logs[-1])) if logs[-1] > -math.inf else 0.0
    affordable = int(MOST_ENTRIES * len(pilot) / len(blocks))
    floor = max(best - _VANISHING, -_WIDEST_SPAN / 2)
    if affordable < len(logs):
        floor = max(floor, min(float(logs[-affordable - 1]), best - _ALWAYS_KEPT))
    entries = (len(logs) - int(logs.searchsorted(floor))) * len(blocks) / len(pilot)
    require_memory(_BYTES_AN_ENTRY * entries, "logit in closed form", "Use fewer subzones, or set max_distance.")
    return floor


def _block(study: Study, subzones: slice, floor: float) -> _Block:
    assert study.demand is not None
    parcels = study.demand.parcels[subzones]
    logs = log_odds(study, subzones)
    zone = study.demand.zone[subzones][np.nonzero(parcels > 0)[0]]
    # Most of a region's sites are far from the whole block. Each row takes their largest odds for its own.
    top = logs.max(axis=(0, 1))
    is_remote = top < min(floor, -_VANISHING)
    remote = np.exp(np.clip(top, floor - 30, floor)) * (is_remote & (top > -np.inf))
    others = np.flatnonzero(~is_remote)
    logs = logs.take(others, axis=2)[parcels > 0]
    parcels = parcels[parcels > 0]
    near = logs >= floor
    # Rounded up, since exp is slow where it underflows.
    far = np.exp(np.clip(logs, floor - 30, floor))
    far *= ~near & (logs > -np.inf)
    (row, site) = np.nonzero(near)
    length = near.sum(axis=1)
    filled = np.arange(length.max(initial=0)) < length[:, None]
    ranked = np.full(filled.shape, -np.inf)
    sites = np.zeros(filled.shape, np.int32)
    ranked[filled] = logs[row, site]
    sites[filled] = others[site]
    order = np.argsort(-ranked, axis=1)
    ranked = np.take_along_axis(ranked, order, 1)
    sites = np.take_along_axis(sites, order, 1)
    home = np.ones(len(parcels))
    error = np.zeros(len(parcels))
    if len(wide := np.flatnonzero(ranked.max(axis=1, initial=0.0) > 4 * _VANISHING)):
        ranked[wide], home[wide], gap = _narrowed(ranked[wide])
        error[wide] = (1 + logs.shape[1]) * np.exp(-gap)
    far_parcels = parcels.sum() * remote
    far_odds = (far.sum(axis=1) + remote.sum()) * home
    far_parcels[others] = np.einsum("i,id->d", parcels, far)
    return _Block(zone, parcels, home, length, far_odds, error, sites[filled], np.exp(ranked[filled]), far_parcels)


def _narrowed(ranked: Floats) -> tuple[Floats, Floats, Floats]:
    """Log odds whose exponentials fit in a float, home's odds, and the widest gap left between two neighbours.

    Customers hardly ever choose across a wide gap, so narrowing it to g moves at most (D + 1) e^-g of them.
    """
    gaps = -np.diff(np.maximum(ranked, 0.0), axis=1, append=0.0)
    widest = np.full((len(gaps), 1), 1.25 * _VANISHING)
    while (too_wide := np.minimum(gaps, widest).sum(axis=1) > _WIDEST_SPAN).any():
        widest[too_wide] *= 0.95
    above = np.cumsum(np.minimum(gaps, widest)[:, ::-1], axis=1)[:, ::-1]
    middle = above[:, :1] / 2
    return np.where(ranked > 0, above, ranked) - middle, np.exp(-middle[:, 0]), widest[:, 0]


def _best_zones(study: Study, sites: Indices) -> Indices:
    """The zone from which a parcel saves most at each of these sites."""
    zones = np.arange(len(study.zones), dtype=np.int32)
    best = [np.empty(0, np.int64)]
    if study.site_costs is None:
        # The saving is then linear in the cost of home delivery.
        zones = zones[[study.zones.home_cost.argmin(), study.zones.home_cost.argmax()]]
    for some in np.array_split(sites, 1 + len(sites) * len(zones) // 1_000_000):
        cost = study.parcel_cost(np.repeat(some, len(zones)), np.tile(zones, len(some))).reshape(-1, len(zones))
        best.append(zones[(study.zones.home_cost[zones] - cost).argmax(axis=1)])
    return np.concatenate(best).astype(np.int32)


def by_site(odds: Odds, site_count: int) -> Columns:
    size = len(odds.site)
    start = np.append(0, np.cumsum(np.bincount(odds.site, minlength=site_count)))
    columns = Columns(start, np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))
    _transpose(odds, columns, start.copy())
    return columns


@kernel
def _transpose(odds: Odds, columns: Columns, cursor: Offsets) -> None:
    for row in range(len(odds.parcels)):
        for entry in range(odds.start[row], odds.start[row + 1]):
            place = cursor[odds.site[entry]]
            columns.row[place] = row
            columns.pair[place] = odds.pair[entry]
            columns.odds[place] = odds.odds[entry]
            cursor[odds.site[entry]] += 1
