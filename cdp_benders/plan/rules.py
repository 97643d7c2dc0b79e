"""Which plans are allowed: one sparse system A·r ≤ b, where r_dl is 1 if site d opens at level l.

The search, the bounds and the master read these rows, and none of them knows what a row stands for.
Shapes: K rows, N entries (a site in a row), and those of `problem`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..study.study import Study

# Fixed costs are sums of floats: a budget that is met exactly must count as met.
_ROUNDING = 1e-9
MAX_SITES = "max_sites"
BUDGET = "the budget"


class RuleRows(NamedTuple):
    """The system as kernels read it. Site d has the entries `start[d]` to `start[d + 1] - 1`."""

    start: Offsets  # (D + 1,)
    row: Offsets  # (N,)
    use: Floats  # (N, L)
    limit: Floats  # (K,)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rules:
    names: tuple[str, ...]  # (K,)
    limit: Floats  # b (K,), with room for rounding
    site: Offsets  # (N,) in rising order
    row: Offsets  # (N,)
    use: Floats  # (N, L) of the entry's row, if its site opens at each level
    site_count: int

    def __len__(self) -> int:
        return len(self.limit)

    @cached_property
    def rows(self) -> RuleRows:
        start = self.site.searchsorted(np.arange(self.site_count + 1))
        return RuleRows(start, self.row, self.use, self.limit)

    @cached_property
    def spending_limit(self) -> float:
        """On fixed costs. Theirs is the one row that depends on levels, so sizing a plan is a knapsack."""
        return float(self.limit[self.names.index(BUDGET)]) if BUDGET in self.names else math.inf

    @property
    def depend_on_levels(self) -> bool:
        return math.isfinite(self.spending_limit)

    def by_row(self, of_entries: Floats) -> Floats:
        """Sum a figure (N,) over each row's entries."""
        return np.bincount(self.row, of_entries, len(self)).astype(np.float64, copy=False)

    def used_at(self, point: Floats) -> Floats:
        """A·r (K,) for any r (D, L)."""
        return self.by_row((self.use * point[self.site]).sum(axis=1))

    def used_by(self, levels: Offsets) -> Floats:
        """A·r (K,) for a plan's levels (D,), which are -1 where a site is closed."""
        level = levels[self.site]
        return self.by_row(self.use[np.arange(len(level)), level] * (level >= 0))

    def charges(self, multipliers: Floats) -> Floats:
        """Aᵀ·μ (D, L): what each site and level pays under the rows' multipliers (K,)."""
        charges = np.zeros((self.site_count, self.use.shape[1]))
        np.add.at(charges, self.site, multipliers[self.row, None] * self.use)
        return charges

    def least_use(self, usable: Flags) -> Floats:
        """(N,): over each site's `usable` levels (D, L), or 0 if it has none."""
        least = np.where(usable[self.site], self.use, np.inf).min(axis=1)
        return np.where(np.isfinite(least), least, 0.0)

    def least_used_by(self, is_open: Flags) -> Floats:
        """A·r (K,) for these sites, each at the level that uses least of the row."""
        return self.by_row(self._least_use * is_open[self.site])

    def allow(self, is_open: Flags) -> bool:
        """Whether no row forbids these sites at all levels."""
        return not len(self) or bool((self.least_used_by(is_open) <= self.limit).all())

    def among(self, sites: Offsets, used_elsewhere: Floats) -> "Rules":
        """The rules for these sites, numbered in this order, once the others have used some of each row (K,)."""
        place = np.full(self.site_count, -1)
        place[sites] = np.arange(len(sites))
        entries = np.flatnonzero(place[self.site] >= 0)
        entries = entries[np.argsort(place[self.site[entries]], kind="stable")]
        return replace(
            self,
            limit=self.limit - used_elsewhere,
            site=place[self.site[entries]],
            row=self.row[entries],
            use=self.use[entries],
            site_count=len(sites),
        )

    @cached_property
    def _least_use(self) -> Floats:
        return self.use.min(axis=1)


class Rule(NamedTuple):
    """One row of the system."""

    name: str
    sites: Offsets
    use: Floats  # (sites, L)
    limit: float


def spending_limit(budget: float) -> float:
    return budget * (1 + _ROUNDING)


def rules_of(study: Study) -> Rules:
    sites = study.sites
    limits = study.limits
    everywhere = np.arange(len(sites))
    rules = []
    if limits.max_sites is not None and limits.max_sites < len(sites):
        rules.append(Rule(MAX_SITES, everywhere, np.ones(sites.fixed_cost.shape), limits.max_sites))
    if limits.budget is not None:
        rules.append(Rule(BUDGET, everywhere, _finite(sites.fixed_cost), spending_limit(limits.budget)))
    return stacked(rules, *sites.fixed_cost.shape)


def stacked(rules: list[Rule], site_count: int, level_count: int) -> Rules:
    site = np.concatenate([np.empty(0, np.int64), *(rule.sites for rule in rules)])
    row = np.repeat(np.arange(len(rules)), np.array([len(rule.sites) for rule in rules], np.int64))
    use = np.concatenate([np.empty((0, level_count)), *(rule.use for rule in rules)])
    order = np.argsort(site, kind="stable")
    return Rules(
        names=tuple(rule.name for rule in rules),
        limit=np.array([rule.limit for rule in rules], np.float64),
        site=site[order],
        row=row[order],
        use=use[order],
        site_count=site_count,
    )


def _finite(costs: Floats) -> Floats:
    """A level that is absent never opens, so it may as well cost what the site's dearest does."""
    is_given = np.isfinite(costs)
    dearest = np.where(is_given, costs, 0.0).max(axis=1, keepdims=True)
    return np.where(is_given, costs, dearest)
