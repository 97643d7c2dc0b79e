"""What a site serves on random days: T(Λ) for its demand Λ, as one concave, piecewise linear table for each size.

With C the site's turnover, cell i runs from Λ = C i / (N − i), so that cells are narrow where T bends.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Indices, uint64
from ..runtime.kernels import subkernel
from ..study.chain import LARGEST_CHAIN, Rhythm, anchor_sizes, served_between
from ..study.compartments import mean_stay, seasonal_compartments
from ..study.seasons import season_shares
from ..study.study import Study

CELLS = 1024
_ROUNDING = 1e-11


class Curves(NamedTuple):
    """In a cell with the entries (t₀, t₁), T = C t₀ + t₁ Λ."""

    turnover: Floats  # C (D, L)
    curve: Indices  # (D, L) each level's table
    tables: Floats  # (sizes, N, 2)


class _Spell(NamedTuple):
    """A site in one season."""

    weight: float
    factor: float  # on the demand
    size: float  # of the chain that stands for it
    room: float  # its compartments, against their mean over the seasons


def curves_of(study: Study, season: int | None = None) -> Curves:
    """T is the year's mean. Or it is that of one `season`, for that season's own demand."""
    operations = study.running
    compartments = seasonal_compartments(study)
    anchors = anchor_sizes(np.unique(_chain_sizes(compartments)))
    seasons = season_shares(operations)
    if season is not None:
        compartments = compartments[:, :, [season]]
        seasons = (seasons[season]._replace(weight=1.0, factor=1.0),)
    fewest = compartments.min(axis=2)
    mean = np.where(compartments.max(axis=2) > fewest, compartments @ [one.weight for one in seasons], fewest)
    is_bounded = np.isfinite(mean) & (mean > 0)
    turnover = np.where(
        is_bounded, np.minimum(mean * operations.days / mean_stay(operations), 1e100), 1 + study.zone_parcels.sum()
    )
    room = np.divide(compartments, mean[:, :, None], np.ones(compartments.shape), where=is_bounded[:, :, None])
    cells = pd.DataFrame(np.dstack([_chain_sizes(compartments), room]).reshape(mean.size, -1))
    curve = cells.groupby(list(cells)).ngroup().to_numpy(copy=True)
    tables = []
    for sizes, rooms in cells.to_numpy()[np.unique(curve, return_index=True)[1]].reshape(-1, 2, len(seasons)).tolist():
        spells = (_Spell(one.weight, one.factor, *own) for one, *own in zip(seasons, sizes, rooms, strict=True))
        tables.append(_table(tuple(spells), anchors, Rhythm.of(operations)))
    return Curves(turnover, np.asarray(curve, np.int32).reshape(mean.shape), np.array(tables))


def greatest_demand(study: Study) -> Floats:
    """(D, L): the largest Λ of a mean period at which each level keeps its site's service promise."""
    greatest = np.full(study.sites.capacity.shape, np.inf)
    promised = study.sites.most_turned_away
    for place, season in enumerate(season_shares(study.running) if promised is not None else ()):
        assert promised is not None
        shares = np.unique(promised[promised[:, place] < 1, place])
        if season.factor == 0 or not len(shares):
            continue
        turnover, curve, tables = curves_of(study, place)
        for share in shares.tolist():
            own = turnover * _largest_load(tables, 1 - share)[curve] / season.factor
            greatest = np.where(promised[:, [place]] == share, np.minimum(greatest, own), greatest)
    return greatest


def _largest_load(tables: Floats, served_share: float) -> Floats:
    """(sizes,): the largest Λ / C at which T / Λ reaches the share. T is the least of its cells' lines."""
    intercept = tables[:, :, 0]
    excess = served_share - tables[:, :, 1]
    crossing = np.divide(intercept, excess, np.full(excess.shape, np.inf), where=excess > _ROUNDING)
    return np.asarray(crossing.min(axis=1))


def _chain_sizes(compartments: Floats) -> Floats:
    return np.where(np.isfinite(compartments), np.minimum(compartments, LARGEST_CHAIN), np.inf)


@lru_cache(maxsize=1024)
def _table(spells: tuple[_Spell, ...], anchors: tuple[int, ...], rhythm: Rhythm) -> Floats:
    demand = np.arange(CELLS) / (CELLS - np.arange(CELLS))
    served = np.zeros(CELLS)
    for weight, factor, size, room in spells:
        if math.isinf(size):
            served += weight * factor * demand
        elif size:
            served += weight * room * served_between(int(size), anchors, rhythm, factor * demand / room)
    # The bounds rely on concavity, which the spline may miss by a hair.
    slope = np.maximum(np.minimum.accumulate(np.diff(served) / np.diff(demand)), 0.0)
    served = np.append(0.0, np.cumsum(slope * np.diff(demand)))
    slope = np.append(slope, 0.0)
    return np.column_stack([np.maximum(served - slope * demand, 0.0), slope])


@subkernel
def cell_of(demand: float, turnover: float) -> int:
    return min(CELLS - 1, max(0, int(CELLS * (demand / (demand + turnover)))))


@subkernel
def cell_start(cell: int, turnover: float) -> float:
    return turnover * cell / (CELLS - cell)


@subkernel
def served_at(curves: Floats, curve: int, turnover: float, demand: float) -> tuple[float, float]:
    """T and its slope."""
    cell = uint64(cell_of(demand, turnover))
    slope = curves[uint64(curve), cell, 1]
    return turnover * curves[uint64(curve), cell, 0] + slope * demand, slope
