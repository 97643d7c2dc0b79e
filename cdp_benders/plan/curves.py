"""What a site serves on random days: T(Λ) for its demand Λ, as one concave, piecewise linear table for each size.

With C the site's turnover, cell i runs from Λ = C i / (N − i), so that cells are narrow where T bends.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Indices, uint64
from ..runtime.kernels import subkernel
from ..study.chain import LARGEST_CHAIN, Rhythm, anchor_sizes, served_between
from ..study.compartments import mean_stay, site_compartments
from ..study.seasons import SeasonShare, season_shares
from ..study.study import Study

CELLS = 1024


def curves_of(study: Study, seasons: tuple[SeasonShare, ...] | None = None) -> tuple[Floats, Indices, Floats]:
    """Turnovers (D, L), each level's curve (D, L), and the curves (sizes, N, 2). By default T is the year's mean.

    In a cell with the entries (t₀, t₁), T = C t₀ + t₁ Λ.
    """
    operations = study.running
    compartments = site_compartments(study)
    is_bounded = np.isfinite(compartments)
    sizes, curve = np.unique(np.where(is_bounded, np.minimum(compartments, LARGEST_CHAIN), np.inf), return_inverse=True)
    turnover = compartments * operations.days / mean_stay(operations)
    turnover = np.where(is_bounded & (turnover > 0), np.minimum(turnover, 1e100), 1 + study.zone_parcels.sum())
    anchors = anchor_sizes(sizes)
    tables = [
        _table(size, anchors, Rhythm.of(operations), seasons or season_shares(operations)) for size in sizes.tolist()
    ]
    return turnover, curve.reshape(turnover.shape).astype(np.int32), np.array(tables)


@lru_cache(maxsize=1024)
def _table(size: float, anchors: tuple[int, ...], rhythm: Rhythm, seasons: tuple[SeasonShare, ...]) -> Floats:
    demand = np.arange(CELLS) / (CELLS - np.arange(CELLS))
    served = np.zeros(CELLS)
    for season in seasons if size else ():
        own = season.factor * demand
        served += season.weight * (own if math.isinf(size) else served_between(int(size), anchors, rhythm, own))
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
