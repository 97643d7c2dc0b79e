"""Each site's cluster of neighbours, and the cells that list entries read. Any layout gives a valid bound.

Bit j of a cell is set where member j of the cluster is closed. A free site is the top bit of its own cluster.
Shapes are those of `plan.problem`, with K members at most and E list entries.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Indices, Offsets
from ....plan.problem import Lists
from ....plan.state.lists import ListColumns
from ....runtime.kernels import kernel
from ....runtime.threads import Workers
from ...restricted.lists import ListSpace
from ...space import CLOSED, FREE

_PLACES_COMPARED = 24
_LEAST_DOUBT = 0.02
_MOST_OPTIONS = 32
PIECES = 4
LONG_LIST = 12


class Clusters(NamedTuple):
    members: Offsets  # (D, K), padded with -1
    size: Offsets  # (D,)
    is_free: Flags
    start: Offsets  # (D + 1,) of each cluster's cells; a closed site has none
    open_start: Offsets  # (D + 1,) of the cells in which the site itself is open


class Entries(NamedTuple):
    """The lists' entries (E,), and the cells in which each finds the earlier sites of its list closed."""

    site: Indices
    saving: Floats
    parcels: Floats
    is_last: Flags
    own: Indices  # among the open cells of its site's cluster
    before: Indices  # in the cluster that holds most of them
    through: Indices  # the same with its site closed too; the spare last cell if the site is sure to be open


class Links(NamedTuple):
    """Pairs of clusters that must agree on the members that they share."""

    ends: Offsets  # (links, 2)
    shared_bit: Offsets  # (links, 2, K) each member's bit among the shared ones, or 0


class ClusterLayout(NamedTuple):
    list_start: Offsets  # the short lists, then the long ones; each in the order of the map, to stay in cache
    clusters: Clusters
    entries: Entries
    pieces: list[Offsets]  # of the sites that aren't closed
    rounds: list[list[Links]]  # no cluster is in two parts of one round


def lay_out(space: ListSpace, x: Floats, size: int, workers: Workers) -> ClusterLayout:
    """`x` is how far a relaxation opens each site. Sites that it leaves in doubt make the best members."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pair_site = space.problem.economics.pair_site
    is_free = space.states == FREE
    sites = len(x)
    doubt = (x * (1 - x) + _LEAST_DOUBT) * is_free
    columns = ListColumns.of(space.problem.economics, space.customers.lists)
    members = _choose_members(pair_site, space.customers.lists, columns, x, doubt, size)
    counts = (members >= 0).sum(axis=1)
    cell_counts = np.where(space.states == CLOSED, 0, 1 << counts)
    clusters = Clusters(
        members, counts, is_free, np.append(0, cell_counts.cumsum()), np.append(0, (cell_counts >> is_free).cumsum())
    )
    cluster, place = np.nonzero(members >= 0)
    holders = csr_array((np.ones(len(cluster)), (members[cluster, place], cluster)), shape=(sites, sites))
    order = reverse_cuthill_mckee(holders + holders.T, symmetric_mode=True).astype(np.int64)
    pieces = np.array_split(order[cell_counts[order] > 0], PIECES)
    lead = pair_site[space.customers.lists.pair[space.customers.lists.start[:-1]]]
    length = np.diff(space.customers.lists.start)
    lists = _reordered(space.customers.lists, np.lexsort((np.argsort(order)[lead], length > LONG_LIST)))
    columns = ListColumns.of(space.problem.economics, lists)
    is_last = np.zeros(len(lists.pair), bool)
    is_last[lists.start[1:] - 1] = True
    saving = space.problem.economics.saving[lists.pair]
    parcels = np.repeat(lists.parcels, np.diff(lists.start))
    entries = Entries(pair_site[lists.pair], saving, parcels, is_last, *np.empty((3, len(saving)), np.int32))
    holder_start = holders.indptr.astype(np.int64)
    holder = holders.indices.astype(np.int64)

    def find(piece: Offsets) -> None:
        _find_cells(piece, pair_site, lists, columns, clusters, holder_start, holder, doubt, entries)

    list(workers.map(find, pieces))
    return ClusterLayout(lists.start, clusters, entries, pieces, _rounds(members, pieces))


def _reordered(lists: Lists, order: Offsets) -> Lists:
    length = np.diff(lists.start)[order]
    start = np.append(0, length.cumsum())
    entries = np.repeat(lists.start[order] - start[:-1], length) + np.arange(start[-1])
    return Lists(lists.parcels[order], start, lists.pair[entries])


def _rounds(members: Offsets, pieces: list[Offsets]) -> list[list[Links]]:
    """Link each cluster with those of its members. Links between different pieces can run at once."""
    order = np.concatenate(pieces)
    rank = np.zeros(len(members), np.int64)
    piece = np.repeat(np.arange(PIECES), [len(sites) for sites in pieces])
    rank[order] = np.arange(len(order))
    site, place = np.nonzero(members >= 0)
    ranks = np.unique(np.sort(rank[np.column_stack([site, members[site, place]])], axis=1), axis=0)
    ranks = ranks[ranks[:, 0] != ranks[:, 1]]
    rounds: list[tuple[set[int], list[Links]]] = []
    for joined in sorted(np.unique(piece[ranks], axis=0).tolist(), key=lambda pair: pair[1] - pair[0]):
        ends = order[ranks[(piece[ranks] == joined).all(axis=1)]]
        one = members[ends[:, 0]]
        other = members[ends[:, 1]]
        same = (one[:, :, None] == other[:, None, :]) & (one >= 0)[:, :, None]
        bit = (1 << same.any(axis=2).cumsum(axis=1)) // 2 * same.any(axis=2)
        if not (fitting := [found for found in rounds if found[0].isdisjoint(joined)]):
            rounds += (fitting := [(set(), [])])
        fitting[0][0].update(joined)
        fitting[0][1].append(Links(ends, np.stack([bit, (same * bit[:, :, None]).sum(axis=1)], axis=1)))
    return [parts for _, parts in rounds]


@kernel
def _choose_members(
    pair_site: Indices, lists: Lists, columns: ListColumns, x: Floats, doubt: Floats, size: int
) -> Offsets:
    """The free sites that most often stand before each site, the closest first, and last the site if it is free."""
    members = np.full((len(x), size), -1)
    weight = np.zeros(len(x))
    earlier = np.empty(len(x) + 1, np.int64)
    for site in range(len(x)):
        found = 0
        count = 0
        for listing in range(columns.start[site], columns.start[site + 1]):
            q = columns.list[listing]
            place = columns.place[listing]
            if place < _PLACES_COMPARED:
                # The LP errs most on short lists, since a long one finds an open site in any plan.
                first = lists.start[q]
                reached = lists.parcels[q] / (lists.start[q + 1] - lists.start[q])
                for entry in range(first, first + place):
                    reached *= 1 - 0.8 * x[pair_site[lists.pair[entry]]]
                for entry in range(first, first + place):
                    other = earlier[found] = pair_site[lists.pair[entry]]
                    found += weight[other] == 0 and reached * doubt[other] > 0
                    weight[other] += reached * doubt[other]
        while count < min(found, size - (doubt[site] > 0)):
            best = earlier[0]
            for other in earlier[:found]:
                best = other if weight[other] > weight[best] else best
            members[site, count] = best
            weight[best] = 0.0
            count = count + 1
        if doubt[site] > 0:
            members[site, count] = site
        for other in earlier[:found]:
            weight[other] = 0.0
    return members


@kernel
def _find_cells(
    sites: Offsets,
    pair_site: Indices,
    lists: Lists,
    columns: ListColumns,
    clusters: Clusters,
    holder_start: Offsets,
    holder: Offsets,
    doubt: Floats,
    entries: Entries,
) -> None:
    """Find the cells of these sites' entries. Clusters `holder[holder_start[d]:holder_start[d + 1]]` hold site d."""
    bits = np.zeros((len(doubt), _MOST_OPTIONS), np.int32)
    options = np.empty(_MOST_OPTIONS, np.int64)
    cover = np.empty(_MOST_OPTIONS)
    cell = np.empty(_MOST_OPTIONS, np.int32)
    for site in sites:
        options[0] = site
        count = 1
        for cluster in holder[holder_start[site] : holder_start[site + 1]]:
            if cluster != site and count < _MOST_OPTIONS:
                options[count] = cluster
                count = count + 1
        for option in range(count):
            for place in range(clusters.size[options[option]]):
                bits[clusters.members[options[option], place], option] = 1 << place
        for listing in range(columns.start[site], columns.start[site + 1]):
            first = lists.start[columns.list[listing]]
            place = columns.place[listing]
            cover.fill(0.0)
            cell.fill(0)
            for entry in range(first, first + min(place, _PLACES_COMPARED)):
                earlier = pair_site[lists.pair[entry]]
                for option in range(count):
                    cell[option] |= bits[earlier, option]
                    cover[option] += doubt[earlier] * (bits[earlier, option] > 0)
            best = cover.argmax()
            for entry in range(first + _PLACES_COMPARED, first + place):
                cell[0] |= bits[pair_site[lists.pair[entry]], 0]
                cell[best] |= bits[pair_site[lists.pair[entry]], best]
            entry = first + place
            before = clusters.start[options[best]] + cell[best]
            entries.own[entry] = clusters.open_start[site] + cell[0]
            entries.before[entry] = before
            entries.through[entry] = before + bits[site, best] if clusters.is_free[site] else clusters.start[-1]
        for option in range(count):
            for place in range(clusters.size[options[option]]):
                bits[clusters.members[options[option], place], option] = 0
