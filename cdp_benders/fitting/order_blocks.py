"""A group's orders, sorted by situation, and their distances in blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.threads import Workers
from ..study.distances import distance_term
from .maximum import feature_spans
from .moments import Situations, block_slices, situations
from .records import HOME, Orders

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False, kw_only=True)
class SortedOrders:
    """N orders in R situations, sorted so that the order of the file's rows changes nothing."""

    place: Offsets  # (R,)
    spell: Offsets  # (R,)
    situation: Offsets  # (N,) ascending
    order: Offsets  # (N,) positions in `Orders`
    site: Offsets  # (N,)
    parcels: Floats  # (N,)
    weight: Floats  # (N,)
    customer: Offsets | None  # (N,)

    @classmethod
    def of(cls, orders: Orders, chosen: Flags) -> "SortedOrders":
        spells = len(orders.offered)
        key = orders.place * spells + orders.spell
        order = np.flatnonzero(chosen)
        columns = (orders.customer, orders.weight, orders.parcels, orders.site, key)
        order = order[np.lexsort([column[order] for column in columns if column is not None])]
        keys, situation = np.unique(key[order], return_inverse=True)
        return cls(
            place=keys // spells,
            spell=keys % spells,
            situation=situation,
            order=order,
            site=orders.site[order],
            parcels=orders.parcels[order],
            weight=orders.weight[order],
            customer=None if orders.customer is None else orders.customer[order],
        )

    def pilot(self, orders: Orders, count: int) -> "SortedOrders":
        """A random part, in about `count` situations. A customer's orders stay together."""
        if len(self.place) <= count:
            return self
        unit = self.situation if self.customer is None else np.unique(self.customer, return_inverse=True)[1]
        units = int(unit.max()) + 1
        drawn = np.random.default_rng(0).permutation(units) * len(self.place) < count * units
        chosen = np.zeros(len(orders.site), bool)
        chosen[self.order] = drawn[unit]
        return self.of(orders, chosen)

    def by_situation(self, parcels: Floats) -> Floats:
        return np.bincount(self.situation, parcels, len(self.place)).astype(np.float64)

    def by_site(self, parcels: Floats, sites: int) -> Floats:
        at_site = self.site != HOME
        return np.bincount(self.site[at_site], parcels[at_site], sites).astype(np.float64)


class OrderBlocks:
    """Under one distance term. Unless blocks are `kept`, each pass works out its distances anew."""

    def __init__(
        self,
        orders: Orders,
        choices: SortedOrders,
        features: Floats,
        term: str,
        workers: Workers,
        *,
        kept: bool,
        distances: list[Floats] | None = None,
    ) -> None:
        self.orders = orders
        self.choices = choices
        self.features = features
        self.term = term
        self.workers = workers
        self.seen = len(orders.market.sites)
        self._slices = block_slices(len(choices.place), len(features))
        # Filled as the blocks are made.
        self.nearest = np.empty(len(choices.place))
        self.travelled = np.zeros(len(choices.site))
        self._distances = distances
        self._blocks = None
        if kept:
            self._distances = distances or list(workers.map(self._measure, self._slices))
            self._blocks = list(map(self._block, self._slices, self._distances))
            self._check_reach()

    def under(self, term: str) -> "OrderBlocks":
        return OrderBlocks(
            self.orders, self.choices, self.features, term, self.workers, kept=True, distances=self._distances
        )

    def map(self, job: Callable[[Situations, slice], Outcome]) -> list[Outcome]:
        """One pass: `job` gets each block, and the situations that it holds."""

        def run(index: int) -> Outcome:
            rows = self._slices[index]
            return job(self._blocks[index] if self._blocks else self._block(rows, self._measure(rows)), rows)

        outcomes = list(self.workers.map(run, range(len(self._slices))))
        if not self._blocks:
            self._check_reach()
        return outcomes

    def chosen_features(self) -> Floats:
        """(N, P); 0 for home. Blocks that are not kept need a pass first."""
        chosen = self.features[self.choices.site]
        chosen[:, 0] = distance_term(self.travelled, self.term)
        chosen[self.choices.site == HOME] = 0.0
        return chosen

    def spans(self) -> Floats:
        at_sites = self.choices.parcels @ (self.choices.site != HOME)
        travel = self.choices.parcels @ distance_term(self.travelled, self.term)
        return feature_spans(self.features[: self.seen], float(travel / at_sites) if at_sites else 0.0)

    def _measure(self, rows: slice) -> Floats:
        return self.orders.distances(self.choices.place[rows], self.choices.spell[rows])

    def _block(self, rows: slice, distance: Floats) -> Situations:
        choices = self.choices
        first, stop = choices.situation.searchsorted([rows.start, rows.stop])
        at_site = first + np.flatnonzero(choices.site[first:stop] != HOME)
        self.travelled[at_site] = distance[choices.situation[at_site] - rows.start, choices.site[at_site]]
        self.nearest[rows] = distance[:, : self.seen].min(axis=1)
        return situations(distance_term(distance, self.term))

    def _check_reach(self) -> None:
        self.orders.refuse_out_of_reach(self.choices.order[np.isinf(self.travelled)])
