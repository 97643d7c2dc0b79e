"""Which plans are allowed: one sparse system A·r − coverage ≤ b, where r_dl is 1 if site d opens at level l.

A constraint may own elements. An element is a share of demand, and is covered if any of its sites is open. The search,
the bounds and the master read these constraints, and none of them knows what one stands for.
Shapes: K constraints, N entries (a site in one), J elements, M links (an entry and an element), and those of `problem`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets, spans, sums_by

# A constraint of more sites than this ties distant parts of a plan together.
_LOCAL_SITES = 60
# A constraint that lets no more than this share of its sites change keeps plans close together.
_NARROW_RADIUS = 0.05


class Constraints(NamedTuple):
    """The system as kernels read it. Site d has the entries `start[d]` to `start[d + 1] - 1`."""

    start: Offsets  # (D + 1,)
    site: Offsets  # (N,)
    constraint: Offsets  # (N,)
    use: Floats  # (N, L)
    limit: Floats  # (K,)
    weight: Floats  # (K,)
    link_start: Offsets  # (N + 1,)
    element: Offsets  # (M,)
    share: Floats  # (J,)
    constraint_start: Offsets  # (K + 1,)
    by_constraint: Offsets  # (N,) the entries, constraint by constraint


class Knapsack(NamedTuple):
    """A constraint whose use depends on the levels."""

    constraint: int
    use: Floats  # (D, L)
    limit: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Rules:
    names: tuple[str, ...]  # of the rules, each of which has any number of constraints
    rule: Offsets  # (K,)
    limit: Floats  # b (K,), with room for rounding
    weight: Floats  # (K,) how bad it is to exceed the constraint by 1
    site: Offsets  # (N,) in rising order
    constraint: Offsets  # (N,)
    use: Floats  # (N, L) of the entry's constraint, if its site opens at each level
    element_constraint: Offsets  # (J,)
    share: Floats  # (J,)
    link_entry: Offsets  # (M,) in rising order
    link_element: Offsets  # (M,)
    site_count: int

    def __len__(self) -> int:
        return len(self.limit)

    @cached_property
    def constraints(self) -> Constraints:
        by_constraint = np.argsort(self.constraint, kind="stable")
        return Constraints(
            start=self.site.searchsorted(np.arange(self.site_count + 1)),
            site=self.site,
            constraint=self.constraint,
            use=self.use,
            limit=self.limit,
            weight=self.weight,
            link_start=self.link_entry.searchsorted(np.arange(len(self.site) + 1)),
            element=self.link_element,
            share=self.share,
            constraint_start=self.constraint[by_constraint].searchsorted(np.arange(len(self) + 1)),
            by_constraint=by_constraint,
        )

    @cached_property
    def knapsacks(self) -> tuple[Knapsack, ...]:
        found = []
        for constraint in np.unique(self.constraint[np.ptp(self.use, axis=1) > 0]).tolist():
            use = np.zeros((self.site_count, self.use.shape[1]))
            use[self.site[self.constraint == constraint]] = self.use[self.constraint == constraint]
            found.append(Knapsack(constraint, use, float(self.limit[constraint])))
        return tuple(found)

    @property
    def depend_on_levels(self) -> bool:
        return bool(self.knapsacks)

    @cached_property
    def helping_entries(self) -> Flags:
        """(N,): those whose site can bring its constraint nearer to being met."""
        return np.asarray((self._least_use < 0) | (np.diff(self.constraints.link_start) > 0))

    @cached_property
    def may_need(self) -> Flags:
        """(D,): the sites that a plan may have to open at a loss."""
        return np.bincount(self.site[self.helping_entries], minlength=self.site_count) > 0

    @cached_property
    def may_need_sites(self) -> Flags:
        """(K,): the constraints that a plan may break by having too few sites."""
        return (self.limit < 0) | (self.by_constraint(self.helping_entries) > 0)

    @cached_property
    def are_local(self) -> bool:
        return bool((np.diff(self.constraints.constraint_start) <= _LOCAL_SITES).all())

    @cached_property
    def radii(self) -> Offsets:
        """The constraints that count the sites in which a plan differs from a given one, and allow only a few."""
        entries = np.diff(self.constraints.constraint_start)
        opened = self.by_constraint((self.use == -1).all(axis=1))
        closed = self.by_constraint((self.use == 1).all(axis=1))
        is_narrow = self.limit + opened <= _NARROW_RADIUS * entries
        return np.flatnonzero((opened > 0) & (closed > 0) & (opened + closed == entries) & is_narrow)

    @cached_property
    def link_site(self) -> Offsets:
        return self.site[self.link_entry]

    def by_constraint(self, of_entries: Floats | Flags) -> Floats:
        """Sum a figure (N,) over each constraint's entries."""
        return sums_by(self.constraint, of_entries, len(self))

    def by_entry(self, of_elements: Floats) -> Floats:
        """Sum a figure (J,) over the elements that each entry covers."""
        return sums_by(self.link_entry, of_elements[self.link_element], len(self.site))

    def covering(self, x: Floats | Flags) -> Floats:
        """(J,): the sum of x (D,) over each element's sites."""
        return sums_by(self.link_element, x[self.link_site], len(self.share))

    def covered(self, x: Floats | Flags) -> Floats:
        """(K,): the share that x (D,) covers."""
        return sums_by(self.element_constraint, self.share * np.minimum(self.covering(x), 1.0), len(self))

    def used_at(self, point: Floats) -> Floats:
        """The left side (K,) for any r (D, L)."""
        return self.by_constraint((self.use * point[self.site]).sum(axis=1)) - self.covered(point.sum(axis=1))

    def used_by(self, levels: Offsets) -> Floats:
        """The left side (K,) for a plan's levels (D,), which are -1 where a site is closed."""
        level = levels[self.site]
        return self.by_constraint(self.use[np.arange(len(level)), level] * (level >= 0)) - self.covered(levels >= 0)

    def least_use(self, usable: Flags) -> Floats:
        """(N,): over each site's `usable` levels (D, L), or 0 if it has none."""
        least = np.where(usable[self.site], self.use, np.inf).min(axis=1)
        return np.where(np.isfinite(least), least, 0.0)

    def least_used_by(self, is_open: Flags) -> Floats:
        """The left side (K,) for these sites, each at the level that uses least of the constraint."""
        return self.by_constraint(self._least_use * is_open[self.site]) - self.covered(is_open)

    def allow(self, is_open: Flags) -> bool:
        """Whether no constraint forbids these sites at all levels."""
        return not len(self) or bool((self.least_used_by(is_open) <= self.limit).all())

    def blocking(self, is_open: Flags) -> Flags:
        """(N,): the entries whose constraint forbids flipping their site, whatever the levels."""
        sole_shares = self.by_entry(self.share * (self.covering(is_open) == 1))
        change = np.where(is_open[self.site], sole_shares - self._least_use, self._least_use)
        return (change > 0) & (change > (self.limit - self.least_used_by(is_open))[self.constraint])

    def first_multipliers(self) -> Floats:
        """μ ≥ 0 (K,) and then θ in [0, 1] (J,). An element is covered no more than 1 − θ + θ Σ x."""
        return np.append(np.zeros(len(self)), np.full(len(self.share), 0.5))

    def priced(self, multipliers: Floats) -> tuple[float, Floats]:
        """A constant and charges (D, L). For any plan that keeps the rules, the constant is at least its charges."""
        mu, theta = np.split(multipliers, [len(self)])
        worth = mu[self.element_constraint] * self.share
        by_entry = mu[self.constraint, None] * self.use - self.by_entry(worth * theta)[:, None]
        charges = np.column_stack([sums_by(self.site, level, self.site_count) for level in by_entry.T])
        return float(mu @ self.limit + worth @ (1 - theta)), charges

    def only(self, is_kept: Flags) -> "Rules":
        """These constraints (K,) alone."""
        entries = np.flatnonzero(is_kept[self.constraint])
        return self._part(np.flatnonzero(is_kept), entries, is_kept[self.element_constraint], self.site[entries])

    def none(self) -> "Rules":
        """No constraint, for the same sites."""
        return self.only(np.zeros(len(self), bool))

    def among(self, sites: Offsets, elsewhere: Offsets) -> "Rules":
        """The rules for these sites, numbered in this order, beside the levels (D,) of the others."""
        entries, owner = spans(self.constraints.start[sites], self.constraints.start[sites + 1])
        constraints = np.unique(self.constraint[entries])
        part = self._part(constraints, entries, self.covering(elsewhere >= 0) == 0, owner)
        return replace(part, limit=(self.limit - self.used_by(elsewhere))[constraints], site_count=len(sites))

    def _part(self, constraints: Offsets, entries: Offsets, counts: Flags, site: Offsets) -> "Rules":
        """With the elements that these entries cover, of those that `counts` (J,) marks."""
        links, link_entry = spans(self.constraints.link_start[entries], self.constraints.link_start[entries + 1])
        is_counted = counts[self.link_element[links]]
        elements, link_element = np.unique(self.link_element[links[is_counted]], return_inverse=True)
        return replace(
            self,
            rule=self.rule[constraints],
            limit=self.limit[constraints],
            weight=self.weight[constraints],
            site=site,
            constraint=constraints.searchsorted(self.constraint[entries]),
            use=self.use[entries],
            element_constraint=constraints.searchsorted(self.element_constraint[elements]),
            share=self.share[elements],
            link_entry=link_entry[is_counted],
            link_element=link_element,
        )

    @cached_property
    def _least_use(self) -> Floats:
        return self.use.min(axis=1)
