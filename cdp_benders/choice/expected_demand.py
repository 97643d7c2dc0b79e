"""The expected demand of each site of a given plan, from closed-form logit or from simulated customers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..runtime.threads import Workers
from ..study.study import Rankings, Study
from .population import Block, Population, UtilitySampler


class ServedShares(NamedTuple):
    """The pairs of a zone and a site where some customers are turned away, and the share of each that is served."""

    key: Offsets  # zone × D + site, ascending
    share: Floats

    def of(self, key: Offsets) -> Floats:
        place = np.searchsorted(self.key, key)
        return np.where(np.append(self.key, -1)[place] == key, np.append(self.share, 1.0)[place], 1.0)


class Destinations(NamedTuple):
    """Where the parcels of N subzones go. A subzone may stand several times, each with a part of its parcels."""

    subzone: Offsets  # (N,)
    served: Floats  # (N,) at a site of ours
    to_rivals: Floats  # (N,)
    to_home: Floats  # (N,) by choice, and not for want of room
    by_rival: Floats  # (V,)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExpectedDemand:
    """The demand of P pairs of a zone and an open site. It holds for one plan alone."""

    key: Offsets  # (P,) zone × D + site, ascending
    by_category: Floats  # (P, K) parcels
    by_batch: Floats  # (P, B) the same parcels, by independent batch of scenarios; B is 0 in closed form
    travelled: Floats  # (P,) parcels × distance
    destinations: tuple[Destinations, ...] = ()  # only where `ServedShares` were given

    def lists(self, site_count: int) -> Rankings:
        """One list of one site for each pair."""
        zone, site = (part.astype(np.int32) for part in np.divmod(self.key, site_count))
        start = np.arange(len(zone) + 1, dtype=np.int64)
        return Rankings(zone=zone, parcels=self.by_category.sum(axis=1), start=start, sites=site)


def pooled(parts: Iterable[ExpectedDemand], categories: int, batches: int) -> ExpectedDemand:
    """The sum of the parts, which may share pairs."""
    parts = list(parts)
    key = np.concatenate([np.empty(0, np.int64), *(part.key for part in parts)])
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))

    def total(name: str, *columns: int) -> Floats:
        values = np.concatenate([np.empty((0, *columns)), *(getattr(part, name) for part in parts)])[order]
        return values if len(first) == len(key) else np.add.reduceat(values, first)

    return ExpectedDemand(
        key=key[order][first],
        by_category=total("by_category", categories),
        by_batch=total("by_batch", batches),
        travelled=total("travelled"),
        destinations=tuple(one for part in parts for one in part.destinations),
    )


def with_only(study: Study, chosen: Flags) -> Study:
    """The study when only these sites exist, beside its rivals. Draws follow a site's id, so they don't change."""
    table = None if study.distances is None else study.distances.only_columns(chosen)
    return replace(study, sites=study.sites.only(chosen), distances=table, site_costs=None)


def simulated_demand(
    study: Study,
    is_open: Flags,
    sampler: UtilitySampler | None,
    batches: int,
    workers: Workers,
    served: ServedShares | None = None,
) -> ExpectedDemand:
    """Draw the study's customers and send each to its best open site. `batches` divides the study's scenarios."""
    open_sites = np.flatnonzero(is_open)
    categories = len(study.categories)
    rivals = len(study.rivals or ())
    if not len(open_sites) + rivals:
        return pooled([], categories, batches)
    # A user's sampler sees every site, as it did for the first sample. It may give ties, which go to a rival.
    population = Population(study, sampler) if sampler else Population(with_only(study, is_open))
    on_offer = np.roll(np.append(open_sites, len(is_open) + np.arange(rivals)), rivals if sampler else 0)
    columns = on_offer if sampler else slice(len(on_offer))

    def count(block: Block) -> ExpectedDemand:
        utilities = population.market_utilities(block, contenders_only=True)
        offered = utilities[:, :, columns]
        best = offered.argmax(axis=2)
        leaves_home = np.take_along_axis(offered, best[:, :, None], 2)[:, :, 0] > utilities[:, :, -1]
        rival = on_offer[best] - len(is_open)
        row, scenario = np.nonzero(leaves_home & (rival < 0))
        best = best[row, scenario]
        zone = population.zone[block.rows][row].astype(np.int64)
        key, pair = np.unique(zone * len(is_open) + on_offer[best], return_inverse=True)
        each_customer = population.parcels[block.rows] / study.choice.scenarios
        parcels = each_customer[row]

        def table(column: Offsets, width: int) -> Floats:
            return np.bincount(pair * width + column, parcels, len(key) * width).reshape(-1, width).astype(np.float64)

        def destinations(served: ServedShares) -> Destinations:
            lost = np.nonzero(leaves_home & (rival >= 0))
            return Destinations(
                subzone=population.subzone[block.rows],
                served=each_customer * np.bincount(row, served.of(key)[pair], len(each_customer)),
                to_rivals=each_customer * np.bincount(lost[0], minlength=len(each_customer)),
                to_home=each_customer * (~leaves_home).sum(axis=1),
                by_rival=np.bincount(rival[lost], each_customer[lost[0]], rivals).astype(np.float64),
            )

        distance = population.distances(block.rows)[:, columns][row, best]
        return ExpectedDemand(
            key=key,
            by_category=table(population.category[block.rows][row], categories),
            by_batch=table((block.scenarios.start + scenario) % batches, batches),
            travelled=np.bincount(pair, parcels * distance, len(key)).astype(np.float64),
            destinations=() if served is None else (destinations(served),),
        )

    # A user's sampler need not be thread-safe.
    each = map if sampler else workers.map
    return pooled(each(count, population.blocks()), categories, batches)
