"""The master problem, in terms that no solver owns.

Its columns are x_d for each site that isn't closed, r_dl for the levels of sites that have several, and last θ, the
net saving, which it maximises.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from ..cuts import Cut
from ..space import CLOSED, FREE, OPEN, Space, States

# θ is scaled to about this size, since the solvers' tolerances are absolute.
_THETA_SIZE = 1e4
_NEGLIGIBLE = 1e-7
# A cut with larger numbers than this would upset the LP, and is left out.
_LARGEST = 1e3 * _THETA_SIZE
# How far a solver's θ may be off: a hundred times the most that was seen, on SCIP.
_RESOLUTION = 1e-3


class MasterRow(NamedTuple):
    """Σ coefficients · columns ≤ limit, or = limit."""

    columns: list[int]
    coefficients: list[float]
    limit: float
    equal: bool = False


class Master:
    def __init__(self, space: Space, cuts: Sequence[Cut], known_savings: float = 0.0) -> None:
        self._space = space
        usable = space.usable
        self.sites = np.flatnonzero(space.states != CLOSED)
        self._several = usable & (usable.sum(axis=1) > 1)[:, None]
        self.theta = len(self.sites) + int(self._several.sum())
        # The column that stands for each usable level.
        self._column = np.zeros(usable.shape, np.int64)
        self._column[self.sites] = np.arange(len(self.sites))[:, None]
        self._column[self._several] = np.arange(len(self.sites), self.theta)
        worth = np.abs(space.best_case.terms.max(axis=1)[usable.any(axis=1)]).sum()
        self.unit = max(float(worth), abs(known_savings)) / _THETA_SIZE or 1.0
        self.lower = np.zeros(self.theta + 1)
        self.lower[: len(self.sites)] = space.states[self.sites] == OPEN
        self.upper = np.ones(self.theta + 1)
        self.upper[: len(self.sites)] = (usable.any(axis=1) | (space.states == OPEN))[self.sites]
        self.lower[-1] = -2 * _THETA_SIZE
        self.upper[-1] = 2 * _THETA_SIZE
        self.rows = [*self._one_level_rows(), *self._rule_rows(), *map(self._cut_row, cuts)]

    def _one_level_rows(self) -> Iterable[MasterRow]:
        for column, site in enumerate(self.sites):
            levels = self._column[site, self._several[site]].tolist()
            if levels:
                yield MasterRow([column, *levels], [-1.0] + [1.0] * len(levels), 0.0, equal=True)

    def _rule_rows(self) -> Iterable[MasterRow]:
        rules = self._space.problem.rules
        entry, level = np.nonzero(self._space.usable[rules.site])
        order = np.argsort(rules.constraint[entry], kind="stable")
        entry = entry[order]
        level = level[order]
        columns = self._column[rules.site[entry], level]
        # The master only orders the nodes, so it may count an element once for each site that covers it.
        use = rules.use - rules.by_entry(rules.share)[:, None]
        ends = rules.constraint[entry].searchsorted(np.arange(len(rules) + 1))
        for row, limit in enumerate(rules.limit.tolist()):
            own = slice(ends[row], ends[row + 1])
            scale = abs(limit) or 1.0
            # A level that alone breaks the rule is out whatever its coefficient, so keep that moderate.
            shares = np.minimum(use[entry[own], level[own]] / scale, 1e3)
            if len(shares):
                yield MasterRow(columns[own].tolist(), shares.tolist(), limit / scale)

    def _cut_row(self, cut: Cut) -> MasterRow:
        usable = self._space.usable
        # Raising a term keeps a cut valid, so impossible levels and negligible terms are rounded up.
        terms = np.maximum(cut.terms[usable] / self.unit, -100 * _THETA_SIZE)
        terms = np.where(np.isneginf(cut.terms[usable]), -_THETA_SIZE, terms)
        kept = np.abs(terms) > _NEGLIGIBLE
        limit = (self._space.problem.empty_savings + cut.constant) / self.unit + np.maximum(terms[~kept], 0.0).sum()
        if not np.abs(np.append(np.maximum(terms, 0.0), limit)).max() <= _LARGEST:
            return MasterRow([self.theta], [1.0], float(self.upper[-1]))
        return MasterRow(
            [*self._column[usable][kept].tolist(), self.theta], [*(-terms[kept]).tolist(), 1.0], float(limit)
        )

    def no_good_row(self, is_open: Flags) -> MasterRow:
        """At least one site differs from `is_open`."""
        was_open = is_open[self.sites]
        return MasterRow(list(range(len(self.sites))), np.where(was_open, 1.0, -1.0).tolist(), was_open.sum() - 1.0)

    def branching_rows(self, site: int, if_open: float, if_closed: float) -> list[MasterRow]:
        """Bounds on the saving with a site open and with it closed. They cross in between, so the LP asks to branch."""
        column = int(self.sites.searchsorted(site))
        bounds = np.clip(np.array([if_open, if_closed]) / self.unit, self.lower[-1], self.upper[-1])
        high, low = np.maximum(bounds, bounds.max() - 0.01 * _THETA_SIZE).tolist()
        slope = 1.2 * abs(high - low) + 10 * _RESOLUTION
        return [
            MasterRow([column, self.theta], [-slope, 1.0], low),
            MasterRow([column, self.theta], [slope, 1.0], high + slope),
        ]

    def fixing_rows(self, known: States, states: States) -> list[MasterRow]:
        """A row that holds each site that only `states` decides, if there are any."""
        columns = np.flatnonzero((known != states)[self.sites])
        opens = states[self.sites[columns]] == OPEN
        return (
            [MasterRow(columns.tolist(), np.where(opens, -1.0, 1.0).tolist(), -float(opens.sum()))]
            if len(columns)
            else []
        )

    def open_sites(self, values: Floats) -> Flags:
        is_open = np.zeros(len(self._column), bool)
        is_open[self.sites] = values[: len(self.sites)] > 0.5
        return is_open

    def states(self, lower: Floats, upper: Floats) -> States:
        """The decisions of a node, from its bounds on the x columns."""
        states = self._space.states.copy()
        states[self.sites] = np.where(upper < 0.5, CLOSED, np.where(lower > 0.5, OPEN, FREE))
        return states
