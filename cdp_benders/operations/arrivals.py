"""The parcels of a run, drawn a stretch of days at a time so that memory doesn't grow with its length.

Every parcel has a customer of its own, whom the choice layer draws. Each kind of random number has one stream, which
is read in the order of the days: so the length of a stretch changes nothing, and more periods extend a run.
"""

from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np

from ..arrays import Flags, Indices, Offsets
from ..choice.expected_demand import with_only
from ..choice.logit import has_formula, logit_demand
from ..choice.population import Population, UnevenBlock, UtilitySampler
from ..choice.sample import independent_seed, with_draws
from ..runtime.memory import require_memory
from ..runtime.threads import Workers
from ..study.compartments import day_shares
from ..study.schema import Operations
from ..study.study import Study
from .days import Parcels, in_order_of_arrival
from .reach import within_reach
from .year import years_of

_WARM_UP_STAYS = 5
_STRETCH_PARCELS = 600_000
_STRETCH_ENTRIES = 4_000_000
_STRETCH_CELLS = 1_000_000
_PIECE_CELLS = 1 << 22
_MOST_DRAWN_CELLS = 5e6
_BYTES_A_PARCEL = 120
# Apart from the streams of the saving out of sample and of `validate`.
_STREAM = 2**32

Lists = tuple[Offsets, Indices]  # the length of each list, and their sites


class Arrivals:
    """The parcels that choose the open sites, which are numbered from 0, at `factor` times the study's demand."""

    def __init__(
        self, study: Study, is_open: Flags, sampler: UtilitySampler | None, operations: Operations, seed: int
    ) -> None:
        self.study = study
        self.operations = operations
        self.open_sites = np.flatnonzero(is_open).astype(np.int32)
        self.factor = years_of(study).drawn
        self._number = np.where(is_open, np.cumsum(is_open) - 1, -1).astype(np.int32)
        self._reach = within_reach(study, is_open, operations)
        self._population: Population | None = None
        given = study.rankings
        if given is None and sampler is None and _has_many_rows_for_a_formula(study, len(self.open_sites)):
            with Workers(1) as workers:
                given = logit_demand(study, is_open, workers).lists(len(is_open))
        if given is not None:
            self._zone = given.zone
            parcels = given.parcels
            self._given = _kept(np.diff(given.start), self._number[given.sites], is_open[given.sites])
        else:
            fresh = with_draws(study, None, independent_seed(seed, _STREAM))
            # A user's sampler sees every site, as it did for the sample.
            population = Population(fresh, sampler, is_open) if sampler else Population(with_only(fresh, is_open))
            self._population = population
            self._zone = population.zone
            parcels = population.parcels
        self._parcels = self.factor * parcels * is_open.any()
        self._drawn = np.zeros(len(parcels), np.int64)
        self._counting, self._placing = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        busiest = float(self._parcels.sum() * day_shares(operations).max())
        remedy = "Check days, peak and seasons under [operations]."
        require_memory(_BYTES_A_PARCEL * busiest, f"a day of {busiest:,.0f} parcels", remedy)

    def stretches(self, periods: int, workers: Workers, stopped: Callable[[], bool]) -> Iterator[Parcels]:
        """The warm-up and then the periods. A stretch is whole periods, or lies within one or within the warm-up."""
        period = self.operations.days
        day = -_WARM_UP_STAYS * (len(self.operations.collection) - 1)
        last = periods * period
        parcels_a_day = max(1.0, self._parcels.sum() / period)
        entries_a_day = parcels_a_day * (1 if self.operations.overflow == "home" else max(1, len(self.open_sites)))
        longest = min(_STRETCH_PARCELS / parcels_a_day, _STRETCH_CELLS / (1 + len(self._zone) + len(self.open_sites)))
        while day < last:
            days = max(1, int(min(longest, _STRETCH_ENTRIES / entries_a_day)))
            if day >= 0 and day % period == 0 and days >= period:
                days = min(days - days % period, last - day)
            else:
                days = min(days, -day if day < 0 else period - day % period)
            parcels = self._draw(day, days, workers, stopped)
            if parcels is None:
                return
            day = day + days
            entries_a_day = max(parcels_a_day, len(parcels.site) / days)
            yield parcels
            del parcels

    def _draw(self, first_day: int, days: int, workers: Workers, stopped: Callable[[], bool]) -> Parcels | None:
        shares = day_shares(self.operations)[(first_day + np.arange(days)) % self.operations.days]
        counts = self._counting.poisson(shares[:, None] * self._parcels)
        totals = counts.sum(axis=0)
        pieces = list(self._pieces(totals))
        # A user's sampler need not be thread-safe.
        each = map if self._population and self._population.sampler else workers.map
        parts = list(each(self._lists, takewhile(lambda _: not stopped(), pieces)))
        if len(parts) < len(pieces) or stopped():
            return None
        self._drawn += totals
        lengths = np.concatenate([np.zeros(1, np.int64), *(part[0] for part in parts)])
        sites = np.concatenate([np.empty(0, np.int32), *(part[1] for part in parts)])
        order, stay, lot = np.ascontiguousarray(self._placing.random((np.count_nonzero(lengths), 3)).T)
        day_start, start, site, zone = in_order_of_arrival(counts, np.cumsum(lengths), sites, self._zone, order)
        collected = np.cumsum(self.operations.collection)
        return Parcels(
            first_day=first_day,
            day_start=day_start,
            start=start,
            site=site,
            zone=zone,
            turn_away_cost=float(self.operations.turn_away_cost),
            saving=self.study.zones.home_cost[zone] - self.study.parcel_cost(self.open_sites[site], zone),
            nights=np.searchsorted(collected[:-1] / collected[-1], stay, side="right").astype(np.int16),
            # Rounding to single precision must not reach 1.
            lot=(lot * (1 - 2.0**-24)).astype(np.float32),
        )

    def _pieces(self, totals: Offsets) -> Iterator[UnevenBlock]:
        """The next `totals` customers of each row. A row itself is as much work as one of its customers."""
        if not totals.any():
            return
        width = len(self._population.market.sites) if self._population else int(self._given[0].max(initial=0))
        edges = np.append(0, np.cumsum(totals + 1))
        step = max(1, _PIECE_CELLS // (width + 1))
        for low in range(0, edges[-1], step):
            rows = slice(edges.searchsorted(low, "right") - 1, min(edges.searchsorted(low + step), len(totals)))
            first, stop = (np.clip(edge - edges[rows], 0, totals[rows]) for edge in (low, low + step))
            yield UnevenBlock(rows, self._drawn[rows] + first, stop - first)

    def _lists(self, block: UnevenBlock) -> Lists:
        """The sites that each customer's parcel may go to."""
        if self._population is None:
            lengths, sites = _repeated(*self._given, block.rows, block.scenarios)
        else:
            drawn = self._population.lists(block)
            lengths = np.diff(drawn.start)
            sites = self._number[drawn.sites] if self._population.sampler else drawn.sites
        favourite = sites[(np.cumsum(lengths) - lengths)[lengths > 0]]
        if self.operations.overflow == "home":
            return np.minimum(lengths, 1), favourite
        if self._reach is None:
            return lengths, sites
        return _kept(lengths, sites, self._reach[np.repeat(favourite, lengths[lengths > 0]), sites])


def _has_many_rows_for_a_formula(study: Study, open_count: int) -> bool:
    """With overflow going home only first choices matter, and a zone's at each site are Poisson with a known mean."""
    assert study.demand is not None
    is_large = study.demand.parcels.size * open_count > _MOST_DRAWN_CELLS
    return is_large and has_formula(study) and study.running.overflow == "home"


def _kept(lengths: Offsets, sites: Indices, stays: Flags) -> Lists:
    return np.bincount(np.repeat(np.arange(len(lengths)), lengths)[stays], minlength=len(lengths)), sites[stays]


def _repeated(lengths: Offsets, sites: Indices, rows: slice, counts: Offsets) -> Lists:
    """The list of each of these rows, `counts` times over."""
    ends = np.repeat(lengths[: rows.start].sum() + np.cumsum(lengths[rows]), counts)
    lengths = np.repeat(lengths[rows], counts)
    return lengths, sites[np.repeat(ends - np.cumsum(lengths), lengths) + np.arange(lengths.sum())]
