"""The rows on x, r and p that every formulation takes from model (4.4), and the study's limits."""

from collections.abc import Iterator

import numpy as np

from ....arrays import Offsets
from ....choice.full import pieces
from .rows import BATCH_CELLS, ConstraintRows, Term, each, rows
from .units import Units
from .variables import ModelColumns


def common_rows(columns: ModelColumns, units: Units) -> Iterator[ConstraintRows]:
    limits = columns.study.limits
    has_minimum = columns.study.sites.min_demand > 0
    yield one_level_if_open(columns)
    for run in pieces(columns.site_count, columns.zone_count, BATCH_CELLS // 4):
        sites = columns.x[run]
        yield within_capacity(columns, sites).per(units.parcels)
        yield minimum_demand(columns, sites[has_minimum[run]]).per(units.parcels)
    for run in pieces(columns.zone_count, columns.site_count, BATCH_CELLS // 4):
        yield all_demand_served(columns, np.arange(run.start, run.stop))
    if limits.max_sites is not None:
        yield rows("max_sites", [(1, columns.x)], "<=", min(limits.max_sites, columns.site_count))
    if _has_budget(columns):
        assert limits.budget is not None
        spending: list[Term] = [(columns.x_cost, columns.x), (columns.r_cost.ravel(), columns.r.ravel())]
        yield rows("budget", spending, "<=", limits.budget).per(units.money)


def one_level_if_open(columns: ModelColumns) -> ConstraintRows:
    """(4.4b) Σ_l r_dl = x_d, for modular sites."""
    d = columns.x[columns.modular]
    return rows("one_level", [(columns.has_r[d], columns.r[d]), (-1, each(d))], "==", 0)


def within_capacity(columns: ModelColumns, d: Offsets) -> ConstraintRows:
    """(4.4c) Σ_z b_z p_dz ≤ Σ_l u_dl r_dl for modular sites, and (4.4d) Σ_z b_z p_dz ≤ u_d x_d for the others."""
    room: list[Term] = [(-columns.r_capacity[d], columns.r[d]), (-each(columns.x_capacity[d]), each(d))]
    return rows("capacity", [_parcels_served(columns, d), *room], "<=", 0)


def minimum_demand(columns: ModelColumns, d: Offsets) -> ConstraintRows:
    """(4.4e) Σ_z b_z p_dz ≥ b_d x_d, for sites that have a minimum."""
    minimum = columns.study.sites.min_demand[d]
    return rows("minimum", [_parcels_served(columns, d), (-each(minimum), each(d))], ">=", 0)


def all_demand_served(columns: ModelColumns, z: Offsets) -> ConstraintRows:
    """(4.4h) p_0z + Σ_d p_dz = 1"""
    return rows("all_served", [(1, columns.p(z))], "==", 1)


def _parcels_served(columns: ModelColumns, d: Offsets) -> Term:
    return columns.study.zone_parcels, columns.p(np.arange(columns.zone_count), d).T


def _has_budget(columns: ModelColumns) -> bool:
    return columns.study.limits.budget is not None and bool(columns.x_cost.any() or columns.r_cost.any())


def common_size(columns: ModelColumns) -> tuple[int, int]:
    """The rows and nonzeros of `common_rows`, without building them."""
    study = columns.study
    sites = columns.site_count
    zones = columns.zone_count
    modular = int(columns.modular.sum())
    minima = np.count_nonzero(study.sites.min_demand)
    busy_zones = np.count_nonzero(study.zone_parcels)
    limited = study.limits.max_sites is not None
    budgeted = _has_budget(columns)
    nonzeros = (
        modular + columns.has_r.sum(),
        sites * busy_zones + np.count_nonzero(columns.x_capacity) + np.count_nonzero(columns.r_capacity),
        minima * (busy_zones + 1),
        zones * (sites + 1),
        limited * sites,
        budgeted * (np.count_nonzero(columns.x_cost) + np.count_nonzero(columns.r_cost)),
    )
    return int(modular + sites + minima + zones + limited + budgeted), sum(map(int, nonzeros))
