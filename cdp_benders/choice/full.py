"""The full sample: each customer's utilities, full ranking and dominance matrix, one block at a time.

A customer is the paper's triplet (a, k, s), or a row of explicit rankings. Customers are numbered by row (a subzone
and a category that have parcels) and then by scenario. Alternative D is home.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Offsets
from ..errors import InputError
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.study import Study
from . import ranking
from .population import Block, Population
from .ranking import Bits, Ranks
from .sample import Sample, with_draws

BLOCK_CELLS = 1 << 19


class OutOfTimeError(Exception):
    """The clock ran out part-way through a pass over the customers."""


class Drawn(NamedTuple):
    first: int  # the number of the block's first customer
    utilities: Floats  # (customers, D + 1); -inf where a site is out of reach
    rankings: Ranks  # (customers, D + 1), best first


def pieces(count: int, cells_each: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut `count` things into runs of about `cells` cells."""
    step = max(1, cells // max(1, cells_each))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


class FullSample:
    """The customers behind `sample`, drawn anew from the same stream on each pass, so that memory stays small."""

    def __init__(self, study: Study, sample: Sample, workers: Workers, clock: Clock) -> None:
        self.study = with_draws(study, sample.scenarios, sample.seed)
        self.sample = sample
        self.workers = workers
        self.clock = clock
        self.width = len(study.sites) + 1
        self.population = None if study.demand is None else Population(self.study, sample.sampler)
        self.zone: Indices  # of each row, ascending
        self.parcels: Floats  # of each row
        if self.population is not None:
            self.zone = self.population.zone
            self.parcels = self.population.parcels
            self.scenarios = self.study.choice.scenarios
        else:
            given = study.rankings
            assert given is not None
            rows = np.flatnonzero(given.parcels > 0)
            self._given_rows = rows[np.argsort(given.zone[rows], kind="stable")]
            self.zone = given.zone[self._given_rows]
            self.parcels = given.parcels[self._given_rows]
            self.scenarios = 1

    def __len__(self) -> int:
        return len(self.zone) * self.scenarios

    def rows_of(self, block: Drawn) -> Offsets:
        return np.arange(block.first, block.first + len(block.rankings)) // self.scenarios

    def check_clock(self) -> None:
        if self.clock.expired:
            raise OutOfTimeError

    def blocks(self) -> Iterator[Drawn]:
        first = 0
        for utilities, rankings in self._draw():
            self.check_clock()
            yield Drawn(first, utilities, rankings)
            first += len(rankings)

    def dominance(self) -> Iterator[tuple[int, Bits]]:
        """The tensor e in blocks (customers, g, d), each with the number of its first customer."""
        for block in self.blocks():
            yield from self.dominance_of(block)

    def dominance_of(self, block: Drawn) -> Iterator[tuple[int, Bits]]:
        runs = pieces(len(block.rankings), self.width**2)
        return self.workers.map(lambda run: (block.first + run.start, ranking.dominance(block.rankings[run])), runs)

    def check_against_lists(self) -> None:
        """Refuse customers who don't add up to the sample's lists, on which every plan is costed."""
        lists = self.sample.lists
        known, position = np.unique(
            ranking.digest_lists(lists.zone, lists.start, lists.sites)[:, 0], return_inverse=True
        )
        expected = np.bincount(position, lists.parcels * (np.diff(lists.start) > 0), len(known))
        found = np.zeros(len(known))
        for block in self.blocks():
            rows = self.rows_of(block)
            length = (block.rankings == self.width - 1).argmax(axis=1)
            sites = block.rankings[np.arange(self.width) < length[:, None]].astype(np.int32)
            keys = ranking.digest_lists(self.zone[rows], np.append(0, length.cumsum()), sites)[length > 0, 0]
            position = np.searchsorted(known, keys)
            if (position == len(known)).any() or (known[position] != keys).any():
                raise self._mismatch()
            np.add.at(found, position, self.parcels[rows[length > 0]] / self.scenarios)
        if not np.allclose(found, expected, rtol=1e-7, atol=0):
            raise self._mismatch()

    def _mismatch(self) -> InputError:
        name = self.sample.path or "the sample"
        if self.sample.sampler is not None:
            remedy = "The utility sampler must take all its random numbers from `customers.rng`."
        elif self.sample.model == "custom":
            remedy = "It came from a utility sampler, which a file can't hold: store it with `write_full_sample`."
        else:
            remedy = "Draw a new sample, with `sample --full` if it has to move between machines or releases."
        return InputError(f"{name} holds no utilities, and drawing them again does not give its lists. {remedy}")

    def _draw(self) -> Iterator[tuple[Floats, Ranks]]:
        population = self.population
        if population is None:
            return self.workers.map(self._complete, pieces(len(self), self.width))

        def draw(block: Block) -> tuple[Floats, Ranks]:
            utilities = population.utilities(block).reshape(-1, self.width)
            return utilities, ranking.rank_all(utilities)

        # A user's sampler need not be thread-safe.
        blocks = population.blocks(BLOCK_CELLS)
        return map(draw, blocks) if self.sample.sampler else self.workers.map(draw, blocks)

    def _complete(self, run: slice) -> tuple[Floats, Ranks]:
        """Explicit rankings go on with home and then the other sites. Utilities count down from D + 1 to 1."""
        given = self.study.rankings
        rows = self._given_rows[run]
        assert given is not None
        length = given.start[rows + 1] - given.start[rows]
        customer, place = np.nonzero(np.arange(self.width) < length[:, None])
        scores = np.zeros((len(rows), self.width))
        scores[customer, given.sites[given.start[rows][customer] + place]] = self.width - place
        rankings = ranking.rank_all(scores)
        return utilities_by_rank(rankings), rankings


def utilities_by_rank(rankings: Ranks) -> Floats:
    """Utilities that count down from D + 1, for the best alternative, to 1."""
    return (rankings.shape[1] - np.argsort(rankings, axis=1)).astype(np.float64)
