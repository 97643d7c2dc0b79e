"""The rows on x, r and p that every formulation takes from model (4.4), and the study's rules."""

from collections.abc import Iterator

import numpy as np

from ....arrays import Offsets
from ....choice.full import pieces
from ....plan.rule_constraints import BUDGET, INVESTMENT, MAX_SITES
from .rows import BATCH_CELLS, ConstraintRows, Term, each, rows
from .units import Units
from .variables import ModelColumns

_FAMILIES = {MAX_SITES: "max_sites", BUDGET: "budget", INVESTMENT: "investment"}


def common_rows(columns: ModelColumns, units: Units) -> Iterator[ConstraintRows]:
    has_minimum = columns.study.sites.min_demand > 0
    yield one_level_if_open(columns)
    for run in pieces(columns.site_count, columns.zone_count, BATCH_CELLS // 4):
        sites = columns.x[run]
        yield within_capacity(columns, sites).per(units.parcels)
        yield minimum_demand(columns, sites[has_minimum[run]]).per(units.parcels)
    for run in pieces(columns.zone_count, columns.site_count, BATCH_CELLS // 4):
        yield all_demand_served(columns, np.arange(run.start, run.stop))
    yield from rule_rows(columns, units)


def rule_rows(columns: ModelColumns, units: Units) -> Iterator[ConstraintRows]:
    """Each row of `plan.rules`, and y_j ≤ Σ x_d over the sites that cover element j."""
    rules = columns.rules
    index = rules.constraints
    for row in range(len(rules)):
        entries = index.by_constraint[index.constraint_start[row] : index.constraint_start[row + 1]]
        d = rules.site[entries]
        use = np.where(columns.has_r[d], rules.use[entries], rules.use[entries, :1])
        by_level = np.ptp(use, axis=1) > 0
        own = rules.element_constraint == row
        terms: list[Term] = [
            (use[:, 0] * ~by_level, d),
            ((use * columns.has_r[d] * by_level[:, None]).ravel(), columns.r[d].ravel()),
            (-rules.share[own], columns.y[own]),
        ]
        family = _FAMILIES.get(rules.names[rules.rule[row]], f"rule{rules.rule[row] + 1}")
        batch = rows(family, terms, "<=", float(rules.limit[row]))
        if len(batch.values):
            # Shares are scaled up, so that the solver's tolerance lets no uncovered demand through.
            yield batch.per(units.money if family in ("budget", "investment") else 1e-4 if own.any() else 1.0)
    if len(columns.y):
        element = np.append(np.arange(len(columns.y)), rules.link_element)
        order = np.argsort(element, kind="stable")
        start = element[order].searchsorted(np.arange(len(columns.y) + 1))
        values = np.append(np.ones(len(columns.y)), -np.ones(len(rules.link_site)))
        yield ConstraintRows("covered", start, np.append(columns.y, rules.link_site)[order], values[order], "<=", 0)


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


def common_size(columns: ModelColumns) -> tuple[int, int]:
    """The rows and nonzeros of `common_rows`, without building them."""
    study = columns.study
    sites = columns.site_count
    zones = columns.zone_count
    modular = int(columns.modular.sum())
    minima = np.count_nonzero(study.sites.min_demand)
    busy_zones = np.count_nonzero(study.zone_parcels)
    of_rules = list(rule_rows(columns, Units()))
    nonzeros = (
        modular + columns.has_r.sum(),
        sites * busy_zones + np.count_nonzero(columns.x_capacity) + np.count_nonzero(columns.r_capacity),
        minima * (busy_zones + 1),
        zones * (sites + 1),
        sum(len(batch.values) for batch in of_rules),
    )
    return int(modular + sites + minima + zones + sum(batch.size for batch in of_rules)), sum(map(int, nonzeros))
