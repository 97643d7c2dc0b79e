"""Closed-form logit: what a given set of open sites attracts, with no sampling."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats
from ..study.study import Rankings, Study
from .lists import joined, merged
from .population import Population

_BLOCK_CELLS = 1 << 20


def logit_shares(population: Population, is_open: Flags) -> Iterator[tuple[slice, Floats]]:
    """For each block of rows, the probability of choosing each open site, (rows, open sites)."""
    step = max(1, _BLOCK_CELLS // (len(is_open) + 1))
    for first in range(0, len(population.subzone), step):
        rows = slice(first, first + step)
        mean = population.mean_utilities(rows)[:, np.append(is_open, True)]
        odds = np.exp((mean - mean.max(axis=1, keepdims=True)) / population.study.choice.scale)
        yield rows, odds[:, :-1] / odds.sum(axis=1, keepdims=True)


def logit_lists(study: Study, is_open: Flags) -> Rankings:
    """The expected demand of each open site from each zone, as lists of one site. They hold for this plan alone."""
    population, open_sites = Population(study), np.flatnonzero(is_open).astype(np.int32)
    parts = []
    for rows, shares in logit_shares(population, is_open):
        zones, first_row = np.unique(population.zone[rows], return_index=True)
        demand = np.add.reduceat(shares * population.parcels[rows, None], first_row)
        zone, site = np.nonzero(demand)
        start = np.arange(len(zone) + 1, dtype=np.int64)
        parts.append(Rankings(zone=zones[zone], parcels=demand[zone, site], start=start, sites=open_sites[site]))
    return merged(joined(parts))
