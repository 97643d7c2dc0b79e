"""The variables x, r, p, w and v: their columns, bounds, costs and names.

Shapes: D sites, L levels, Z zones. The paper's alternative 0, home, is alternative D here. A chooser is a customer
(a, k, s) in formulations C and D, and a pattern q in AC.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Offsets
from ....choice.full import pieces
from ....plan.rule_constraints import rules_of
from ....study.money import level_costs
from ....study.study import Study
from .rows import BATCH_CELLS


class Variables(NamedTuple):
    """Consecutive columns of one symbol."""

    symbol: str
    lower: Floats
    upper: Floats
    cost: Floats  # the objective (4.4a)
    chooser: Offsets | None  # of each w or v
    names: Callable[[], list[str]]

    @property
    def binary(self) -> bool:
        return self.symbol in ("x", "r", "y")


def _labels(ids: tuple[str, ...]) -> list[str]:
    """A position, which is unique, and as much of the id as LP and MPS files allow."""
    return [f"{number}_{re.sub('[^A-Za-z0-9]', '_', name)[:30]}" for number, name in enumerate(ids)]


class ModelColumns:
    """Columns come in the order x, r, y, p, w, v. Each y says whether an element of a coverage rule is covered."""

    def __init__(self, study: Study, choosers: int, with_v: bool) -> None:
        self.study = study
        self.choosers = choosers
        self.with_v = with_v
        sites = study.sites
        self.site_count = len(sites)
        self.zone_count = len(study.zones)
        has_level = np.isfinite(sites.fixed_cost)
        self.modular = has_level.sum(axis=1) > 1  # (D,) the paper's D^M
        self.has_r = has_level & self.modular[:, None]  # (D, L)
        self.x = np.arange(self.site_count)
        self.r = self.site_count - 1 + self.has_r.cumsum().reshape(has_level.shape)  # (D, L), where `has_r`
        self.rules = rules_of(study)
        self.y = self.site_count + int(self.has_r.sum()) + np.arange(len(self.rules.share))
        self._first_p = self.site_count + int(self.has_r.sum()) + len(self.y)
        self._first_w = self._first_p + self.zone_count * (self.site_count + 1)
        self._first_v = self._first_w + choosers * (self.site_count + 1)
        self.count = self._first_v + with_v * choosers * self.site_count
        # Room for more than all parcels is never used, and a huge coefficient would let r = 1e-6 stand for 1.
        capacity = np.minimum(sites.capacity, study.zone_parcels.sum())
        # A site with one level has no r: its capacity and fixed cost go on x.
        self.x_capacity = np.where(self.modular, 0.0, capacity[:, 0])
        self.x_cost = np.where(self.modular, 0.0, level_costs(study)[:, 0])
        self.r_capacity = np.where(self.has_r, capacity, 0.0)
        self.r_cost = np.where(self.has_r, level_costs(study), 0.0)

    def p(self, zones: Offsets, alternatives: Offsets | None = None) -> Offsets:
        """(zones, alternatives), by default all D + 1"""
        alternatives = np.arange(self.site_count + 1) if alternatives is None else alternatives
        return self._first_p + zones[:, None] * (self.site_count + 1) + alternatives

    def w(self, choosers: Offsets, alternatives: Offsets | None = None) -> Offsets:
        """(choosers, alternatives), by default all D + 1"""
        alternatives = np.arange(self.site_count + 1) if alternatives is None else alternatives
        return self._first_w + choosers[:, None] * (self.site_count + 1) + alternatives

    def v(self, choosers: Offsets, alternatives: Offsets | None = None) -> Offsets:
        """(choosers, alternatives), by default all D + 1. Home is always open, so its v is its w."""
        alternatives = np.arange(self.site_count + 1) if alternatives is None else alternatives
        of_sites = self._first_v + choosers[:, None] * self.site_count + alternatives
        return np.where(alternatives < self.site_count, of_sites, self.w(choosers, alternatives))

    def batches(self) -> Iterator[Variables]:
        sites = self.study.sites
        labels = [*_labels(sites.ids), "home"]
        zone_labels = _labels(self.study.zones.ids)
        lower = sites.kept.astype(np.float64)
        upper = (~sites.ruled_out).astype(np.float64)
        yield Variables("x", lower, upper, self.x_cost, None, lambda: [f"x_{label}" for label in labels[:-1]])
        if self.has_r.any():
            cost = self.r_cost[self.has_r]
            names = [f"r_{labels[d]}_l{level}" for d, level in np.argwhere(self.has_r)]
            yield Variables("r", np.zeros(len(cost)), np.ones(len(cost)), cost, None, lambda: names)
        if len(self.y):
            zeros = np.zeros(len(self.y))
            yield Variables("y", zeros, zeros + 1, zeros, None, lambda: [f"y_{j}" for j in range(len(zeros))])
        for run in pieces(self.zone_count, len(labels), BATCH_CELLS // 4):
            yield self._served_shares(run, labels, zone_labels[run])
        for symbol, alternatives in (("w", labels), ("v", labels[:-1]))[: 1 + self.with_v]:
            for run in pieces(self.choosers, len(alternatives), BATCH_CELLS // 4):
                yield _choices(symbol, run, alternatives)

    def _served_shares(self, run: slice, labels: list[str], zone_labels: list[str]) -> Variables:
        """p_dz costs c^AR_dz b_z, and p_0z costs c^R_z b_z."""
        study = self.study
        zones = np.arange(run.start, run.stop, dtype=np.int32)
        at_sites = study.parcel_cost(np.tile(self.x, len(zones)).astype(np.int32), zones.repeat(self.site_count))
        unit_cost = np.column_stack([at_sites.reshape(len(zones), -1), study.zones.home_cost[run]])
        cost = (unit_cost * study.zone_parcels[run, None]).ravel()

        def names() -> list[str]:
            return [f"p_{label}_z{zone}" for zone in zone_labels for label in labels]

        return Variables("p", np.zeros(len(cost)), np.full(len(cost), np.inf), cost, None, names)


def _choices(symbol: str, run: slice, alternatives: list[str]) -> Variables:
    chooser = np.arange(run.start, run.stop).repeat(len(alternatives))
    zeros = np.zeros(len(chooser))
    upper = np.full(len(chooser), 1.0 if symbol == "w" else np.inf)

    def names() -> list[str]:
        return [f"{symbol}_{label}_n{n}" for n in range(run.start, run.stop) for label in alternatives]

    return Variables(symbol, zeros, upper, zeros, chooser, names)
