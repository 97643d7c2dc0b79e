"""What a run adds up to, in a mean period. docs/planning/simulation.md defines the figures and the columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats, Offsets
from ..operations.days import ABSENT, HOME, Parcels, place
from ..operations.intervals import estimate
from ..operations.year import Spell, Year
from ..plan.filling import ROUNDING
from ..study.schema import Operations
from .network import Network


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PeriodFigures:
    """A mean period at one level of demand."""

    savings: float
    savings_low: float | None
    savings_high: float | None
    sites: pd.DataFrame  # a row for each open site
    overflow: pd.DataFrame  # a row for each site and other site to which it passed parcels on

    @property
    def demand(self) -> float:
        """The parcels that chose one of our sites."""
        return float(self.sites["demand"].sum())

    @property
    def turned_away_share(self) -> float:
        return float(self.sites["turned_away"].sum()) / self.demand if self.demand else 0.0

    @property
    def overflow_share(self) -> float:
        return float(self.sites["passed_on"].sum()) / self.demand if self.demand else 0.0


class Tally:
    """A network at one share of the drawn parcels. It counts whole periods only, so it can stop at any stretch."""

    def __init__(self, network: Network, operations: Operations, spell: Spell) -> None:
        self.network = network
        self.operations = operations
        self.share = spell.share
        self._compartments = network.compartments_in(spell.season, network.levels)
        self.periods = 0
        count = len(network)
        self._leaving = np.zeros((len(operations.collection), count), np.int64)
        self._unfinished: list[tuple[Floats, Offsets, Offsets, pd.Series]] = []
        self._savings: list[Floats] = []
        self._saved, self._held, self._days_full, self._under_minimum = np.zeros((4, count))
        self._most_held = np.zeros(count, np.int64)
        self._moves = pd.Series(dtype=np.float64)  # parcels by first choice × (D + 1) + where they went + 1

    def take(self, parcels: Parcels) -> None:
        placed = place(parcels, self.share, self._compartments, self._leaving)
        if parcels.first_day < 0:
            return
        moves = parcels.site[parcels.start[:-1]].astype(np.int64) * (len(self.network) + 1) + placed.site + 1
        counted = pd.Series(moves[placed.site != ABSENT]).value_counts(sort=False)
        self._unfinished.append((placed.saved, placed.served, placed.held, counted))
        if (parcels.first_day + len(placed.held)) % self.operations.days == 0:
            self._count_periods()

    def _count_periods(self) -> None:
        *by_day, moves = zip(*self._unfinished, strict=True)
        saved, served, held = map(np.concatenate, by_day)
        shape = len(held) // self.operations.days, self.operations.days, len(self.network)
        self._unfinished = []
        self.periods = self.periods + shape[0]
        costs = self.network.costs.sum() + self.network.closing_cost - self.network.van_correction
        self._savings.append(saved.reshape(shape).sum(axis=(1, 2)) - costs)
        self._saved += saved.sum(axis=0)
        self._held += held.sum(axis=0)
        self._days_full += (held >= self._compartments).sum(axis=0)
        self._under_minimum += (served.reshape(shape).sum(axis=1) < self.network.min_demand * (1 - ROUNDING)).sum(
            axis=0
        )
        self._most_held = np.maximum(self._most_held, held.max(axis=0))
        for counted in moves:
            self._moves = self._moves.add(counted, fill_value=0)

    @property
    def savings_by_period(self) -> Floats:
        return np.concatenate(self._savings)

    def figures(self) -> PeriodFigures:
        network = self.network
        moves = self._moves.sort_index()
        first, went = np.divmod(moves.index.to_numpy(np.int64), len(network) + 1)
        went = went - 1
        parcels = moves.to_numpy(np.float64) / self.periods
        elsewhere = (went != HOME) & (went != first)
        days = self.periods * self.operations.days

        def total(site: Offsets, counted: np.ndarray) -> Floats:
            return np.bincount(site[counted], parcels[counted], len(network)).astype(np.float64)

        limited = np.isfinite(self._compartments) & (self._compartments > 0)
        sites = network.table().assign(
            demand=total(first, parcels > 0),
            parcels=total(went, went != HOME),
            turned_away=total(first, went == HOME),
            passed_on=total(first, elsewhere),
            received=total(went, elsewhere),
            mean_held=self._held / days,
            most_held=self._most_held,
            occupancy=self._held / days / np.where(limited, self._compartments, np.nan),
            days_full_share=self._days_full / days,
            under_minimum_share=self._under_minimum / self.periods,
            savings=self._saved / self.periods - network.costs,
        )
        ids = sites["site"].to_numpy()
        overflow = pd.DataFrame(
            {"site": ids[first[elsewhere]], "to_site": ids[went[elsewhere]], "parcels": parcels[elsewhere]}
        )
        mean, low, high = estimate(self.savings_by_period, self.operations)
        return PeriodFigures(savings=mean, savings_low=low, savings_high=high, sites=sites, overflow=overflow)


def over_the_year(year: Year, tallies: Mapping[tuple[float, int], Tally], names: Sequence[str]) -> PeriodFigures:
    """The mean period of all seasons, which have these `names`. `tallies` are by share and season."""
    runs = [tallies[spell.share, spell.season] for spell in year]
    parts = [run.figures() for run in runs]
    if len(parts) == 1:
        return parts[0]
    weights = np.array([spell.weight for spell in year])
    sites = parts[0].sites.copy()
    for column in sites.columns[sites.columns.get_indexer(pd.Index(["demand"]))[0] :]:
        values = np.array([part.sites[column] for part in parts])
        sites[column] = values.max(axis=0) if column == "most_held" else weights @ values
    for name, part in zip(names, parts, strict=True):
        sites[f"turned_away_share_{name}"] = (part.sites["turned_away"] / part.sites["demand"]).fillna(0.0)
    routes = (
        part.overflow.assign(parcels=weight * part.overflow["parcels"])
        for weight, part in zip(weights, parts, strict=True)
    )
    overflow = pd.concat(routes).groupby(["site", "to_site"], as_index=False, sort=False).sum()
    mean, low, high = estimate(weights @ np.array([run.savings_by_period for run in runs]), runs[0].operations)
    return PeriodFigures(savings=mean, savings_low=low, savings_high=high, sites=sites, overflow=overflow)
