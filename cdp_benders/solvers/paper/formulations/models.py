"""Formulations C, AC and D: which rows each has, and how large it is before any is built."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Offsets
from ....choice.full import FullSample, pieces
from ....choice.patterns import Patterns
from ....choice.ranking import Bits, dominance
from . import choices
from .common import common_rows, common_size
from .rows import BATCH_CELLS, ConstraintRows
from .units import Units
from .variables import ModelColumns


class Size(NamedTuple):
    variables: int
    rows: int
    nonzeros: int


class Weights(NamedTuple):
    """The share of a zone's parcels that a chooser stands for, sorted by zone."""

    zone: Offsets
    chooser: Offsets
    share: Floats


class Formulation(ABC):
    name: str

    def __init__(self, full: FullSample, choosers: int, with_v: bool = False) -> None:
        self.full = full
        self.columns = ModelColumns(full.study, choosers, with_v)

    @abstractmethod
    def _follower_rows(self) -> Iterator[ConstraintRows]:
        """The rows that fix each chooser's choice."""

    @abstractmethod
    def _size_of_a_chooser(self, sites: int) -> tuple[int, int]:
        """The rows and nonzeros that `_follower_rows` gives each chooser."""

    @cached_property
    def _weights(self) -> Weights:
        """b_zak / (b_z |S|) for each customer."""
        full = self.full
        share = full.parcels / full.study.zone_parcels[full.zone] / full.scenarios
        zone = full.zone.astype(np.int64)
        return Weights(zone.repeat(full.scenarios), np.arange(len(full)), share.repeat(full.scenarios))

    def _weight_count(self) -> int:
        return len(self.full)

    @property
    def size(self) -> Size:
        columns = self.columns
        width = self.full.width
        rows, nonzeros = common_size(columns)
        rows_each, nonzeros_each = self._size_of_a_chooser(columns.site_count)
        return Size(
            columns.count,
            rows + columns.choosers * rows_each + columns.zone_count * width,
            nonzeros + columns.choosers * nonzeros_each + (columns.zone_count + self._weight_count()) * width,
        )

    def common_rows(self, units: Units) -> Iterator[ConstraintRows]:
        return self._in_time(common_rows(self.columns, units))

    def choice_rows(self) -> Iterator[ConstraintRows]:
        yield from self._in_time(self._follower_rows())
        yield from self._in_time(self._share_rows())

    def _in_time(self, batches: Iterator[ConstraintRows]) -> Iterator[ConstraintRows]:
        for batch in batches:
            self.full.check_clock()
            if batch.size:
                yield batch

    def _share_rows(self) -> Iterator[ConstraintRows]:
        columns = self.columns
        weights = self._weights
        chosen = columns.v if columns.with_v else columns.w
        home = np.array([columns.site_count])
        start = np.searchsorted(weights.zone, np.arange(columns.zone_count + 1))
        for z in range(columns.zone_count):
            n = weights.chooser[start[z] : start[z + 1]]
            share = weights.share[start[z] : start[z + 1]]
            p = columns.p(np.array([z]))[0]
            for run in pieces(columns.site_count, len(n), BATCH_CELLS):
                yield choices.site_share_at_most_chosen(p[run], share, chosen(n, columns.x[run]))
            yield choices.home_share_at_least_chosen(p[home], share, chosen(n, home))


class C(Formulation):
    """Model (6.4): closest assignment constraints for each customer."""

    name = "C"

    def __init__(self, full: FullSample, choosers: int | None = None) -> None:
        super().__init__(full, len(full) if choosers is None else choosers)

    def _dominance(self) -> Iterator[tuple[int, Bits]]:
        return self.full.dominance()

    def _follower_rows(self) -> Iterator[ConstraintRows]:
        x = self.columns.x
        for first, block in self._dominance():
            for run in pieces(len(block), self.full.width**2, BATCH_CELLS):
                e = block[run]
                w = self.columns.w(first + np.arange(run.start, run.stop))
                yield choices.as_good_as_any_open_site(e, w, x)
                yield choices.as_good_as_home(e, w)
                yield choices.one_choice(w)
                yield choices.only_open_sites(w, x)

    def _size_of_a_chooser(self, sites: int) -> tuple[int, int]:
        ones_in_e = (sites + 1) * (sites + 2) // 2
        return 2 * sites + 2, ones_in_e + sites + (sites + 1) + 2 * sites


class AC(C):
    """Model (6.16): the rows of C, once for each pattern."""

    name = "AC"

    def __init__(self, patterns: Patterns) -> None:
        super().__init__(patterns.full, len(patterns))
        self._patterns = patterns

    def _dominance(self) -> Iterator[tuple[int, Bits]]:
        for first, rankings in self._patterns.rankings():
            for run in pieces(len(rankings), self.full.width**2):
                yield first + run.start, dominance(rankings[run])

    @cached_property
    def _weights(self) -> Weights:
        """Σ_a Σ_k ν_qak b_zak / b_z for each zone and pattern."""
        full = self.full
        count = max(1, len(self._patterns))
        row, pattern, nu = self._patterns.frequencies()
        zone = full.zone[row].astype(np.int64)
        pairs, pair = np.unique(zone * count + pattern, return_inverse=True)
        share = np.bincount(pair, nu * full.parcels[row] / full.study.zone_parcels[zone], len(pairs))
        return Weights(pairs // count, pairs % count, share.astype(np.float64))

    def _weight_count(self) -> int:
        return len(self._weights.share)


class D(Formulation):
    """Model (B.1): rows on the utilities themselves, with v_d = w_d x_d."""

    name = "D"

    def __init__(self, full: FullSample) -> None:
        super().__init__(full, len(full), with_v=True)

    def _follower_rows(self) -> Iterator[ConstraintRows]:
        x = self.columns.x
        for block in self.full.blocks():
            for run in pieces(len(block.rankings), self.full.width**2, BATCH_CELLS):
                n = block.first + np.arange(run.start, run.stop)
                u = choices.positive_utilities(block.utilities[run], block.rankings[run])
                w = self.columns.w(n)
                v = self.columns.v(n)
                yield choices.utility_of_any_open_site(u, v, x)
                yield choices.utility_of_home(u, v)
                yield choices.one_choice(w)
                yield choices.only_open_sites(v, x)
                yield choices.product_at_most_choice(v, w)
                yield choices.product_at_least_both(v, w, x)

    def _size_of_a_chooser(self, sites: int) -> tuple[int, int]:
        return 4 * sites + 2, sites * (sites + 2) + 2 * (sites + 1) + (2 + 2 + 3) * sites
