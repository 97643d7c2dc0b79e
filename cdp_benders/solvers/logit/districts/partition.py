"""Districts of sites that share customers. They need no map, and each size of them merges the size before."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ....arrays import Floats, Offsets, sums_by
from ....plan.odds import Odds
from ....runtime.kernels import kernel

# A site that the relaxation leaves closed still counts as this far open, so that it joins its neighbours.
_LEAST_OPEN = 0.01
# A group ties a site to its main one only if the site's odds are over this share of those of its open sites.
_LEAST_ODDS = 5e-3


def shared_customers(odds: Odds, x: Floats) -> tuple[Offsets, sparse.csr_array]:
    """Each group's main site (G,), or -1 if it has none, and the parcels (D, D) that one site's groups send another.

    Sites are open as far as `x` (D,) says.
    """
    main_site = np.full(len(odds.parcels), -1)
    parcels = np.zeros(len(odds.site))
    _spread(odds, x + _LEAST_OPEN, main_site, parcels)
    entries = np.flatnonzero(parcels)
    groups = odds.start.searchsorted(entries, "right") - 1
    ties = sparse.csr_array((parcels[entries], (main_site[groups], odds.site[entries])), shape=(len(x), len(x)))
    return main_site, ties + ties.T


def partitions(ties: sparse.csr_array, size: Floats, most: float) -> Iterator[tuple[Offsets, float]]:
    """The district (D,) of each site, and the limit on their sizes, which starts at `most` and then doubles.

    This is average linkage: two districts merge if each is tied more closely to the other than to any third.
    """
    district = np.arange(len(size))
    while True:
        while (merged := _merged(ties, size, most)) is not None:
            members = sparse.csr_array((np.ones(len(merged)), (np.arange(len(merged)), merged)))
            ties = members.T @ ties @ members
            size = sums_by(merged, size)
            district = merged[district]
        yield district, most
        most *= 2


def _merged(ties: sparse.csr_array, size: Floats, most: float) -> Offsets | None:
    """The districts' new numbers after one round, or None if no two can merge."""
    links = ties.tocoo()
    may_merge = (links.row < links.col) & (size[links.row] + size[links.col] < most + 1)
    if not may_merge.any():
        return None
    first = links.row[may_merge]
    second = links.col[may_merge]
    rank = np.argsort(np.argsort(links.data[may_merge] / (size[first] * size[second]), kind="stable"))
    closest = np.zeros(len(size), np.int64)
    np.maximum.at(closest, first, rank)
    np.maximum.at(closest, second, rank)
    is_mutual = (closest[first] == rank) & (closest[second] == rank)
    leader = np.arange(len(size))
    leader[second[is_mutual]] = first[is_mutual]
    return np.unique(leader, return_inverse=True)[1]


@kernel
def _spread(odds: Odds, x: Floats, main_site: Offsets, parcels: Floats) -> None:
    for group in range(len(odds.parcels)):
        total = 0.0
        largest = -1.0
        for entry in range(odds.start[group], odds.start[group + 1]):
            expected = odds.odds[entry] * x[odds.site[entry]]
            total += expected
            if expected > largest:
                largest = expected
                main_site[group] = odds.site[entry]
        for entry in range(odds.start[group], odds.start[group + 1]):
            if odds.odds[entry] > _LEAST_ODDS * total:
                parcels[entry] = odds.parcels[group] * odds.odds[entry] * x[odds.site[entry]] / total
