"""Shortest walks between points, in km.

A segment is a straight piece of a way, and an edge the run of segments between two junctions. Searches see only edges.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Offsets, spans
from .extracts import STEPS_A_DEGREE, Trace
from .systems import great_circle, in_space

# A part of the network is a stray fragment if it is shorter than this, and than this share of the longest part.
_FRAGMENT_KM = 5.0
_FRAGMENT_SHARE = 0.25
_BLOCK_CELLS = 1 << 21


class Joined(NamedTuple):
    """Points, and where each meets the network."""

    points: Floats
    edge: Offsets
    along: Floats  # from the edge's first junction
    leg: Floats  # from the point to the edge


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetNetwork:
    segments: Floats  # (S, 2, 2) the latitude and longitude of both ends, of those that points may join
    edge: Offsets  # (S,)
    along: Floats  # (S,) from the edge's first junction to the segment
    ends: Offsets  # (E, 2) junctions
    length: Floats  # (E,)
    junctions: Floats  # (N, 2)

    @cached_property
    def _index(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.linestrings(self._flat(self.segments)))

    def _flat(self, points: Floats) -> Floats:
        """In Mercator's projection, which keeps angles and so the nearest point of a street."""
        east = (points[..., 1] - self.segments[0, 0, 1] + 180) % 360 - 180
        return np.stack([np.radians(east), np.arcsinh(np.tan(np.radians(points[..., 0].clip(-89, 89))))], axis=-1)

    def join(self, points: Floats) -> Joined:
        """Join each point to the nearest point of a way."""
        import shapely

        flat = self._flat(points)
        segment = self._index.query_nearest(shapely.points(flat), all_matches=False)[1]
        ends = self.segments[segment]
        first, last = self._flat(ends).transpose(1, 0, 2)
        share = ((flat - first) * (last - first)).sum(axis=1) / np.maximum(((last - first) ** 2).sum(axis=1), 1e-300)
        step = (ends[:, 1] - ends[:, 0] + 180) % 360 - 180
        met = ends[:, 0] + share.clip(0, 1)[:, None] * step
        along = self.along[segment] + great_circle(ends[:, 0], met)
        edge = self.edge[segment]
        return Joined(points, edge, np.minimum(along, self.length[edge]), great_circle(points, met))

    def walks(self, homes: Joined, sites: Joined, reach: float) -> Iterator[tuple[Offsets, Offsets, Floats]]:
        """The home, site and length of each walk within `reach`, a few sites at a time."""
        from scipy.sparse.csgraph import dijkstra
        from scipy.spatial import KDTree

        graph = _graph(self.ends, self.length, len(self.junctions))
        junction_tree = KDTree(in_space(self.junctions))
        home_tree = KDTree(in_space(homes.points))
        # Sites of one tile search only their surroundings, so that time grows with the area and not with its square.
        places = in_space(sites.points)
        tile = np.unique(np.floor(places / max(reach, 1.0)) + 0.0, axis=0, return_inverse=True)[1].ravel()
        for members in np.split(np.argsort(tile, kind="stable"), np.cumsum(np.bincount(tile))[:-1]):
            centre = places[members].mean(axis=0)
            radius = 1.001 * reach + np.linalg.norm(places[members] - centre, axis=1).max()
            home = np.array(home_tree.query_ball_point(centre, radius), np.int64)
            around = np.array(junction_tree.query_ball_point(centre, radius), np.int64)
            near = np.unique(
                np.concatenate([around, *self.ends[sites.edge[members]].T, *self.ends[homes.edge[home]].T])
            )
            local = graph[near][:, near]
            home_ends = near.searchsorted(self.ends[homes.edge[home]])
            to_home = self._to_ends(homes, home)
            step = max(1, _BLOCK_CELLS // (2 * len(near) + len(home)))
            for site in np.split(members, range(step, len(members), step)):
                starts = near.searchsorted(self.ends[sites.edge[site]])
                found = dijkstra(local, indices=starts.ravel(), limit=reach).reshape(len(site), 2, -1)
                found = (found + self._to_ends(sites, site)[:, :, None]).min(axis=1)
                walk = np.minimum(found[:, home_ends[:, 0]] + to_home[:, 0], found[:, home_ends[:, 1]] + to_home[:, 1])
                beside = np.nonzero(sites.edge[site, None] == homes.edge[home])
                direct = np.abs(sites.along[site[beside[0]]] - homes.along[home[beside[1]]])
                walk[beside] = np.minimum(walk[beside], direct)
                walk += sites.leg[site, None] + homes.leg[home]
                down, across = np.nonzero(np.isfinite(walk) & (walk <= reach))
                yield home[across], site[down], walk[down, across]

    def nearest(self, homes: Joined, sites: Joined) -> tuple[Offsets, Floats]:
        """Each home's nearest site and the walk to it, infinite if there is none. It is one search from all sites."""
        from scipy.sparse.csgraph import dijkstra

        count = len(self.junctions)
        everyone = np.arange(len(sites.edge))
        # Each site becomes a junction, linked to the ends of its street.
        links = np.column_stack([np.repeat(count + everyone, 2), self.ends[sites.edge].ravel()])
        lengths = (self._to_ends(sites, everyone) + sites.leg[:, None]).ravel()
        graph = _graph(np.concatenate([self.ends, links]), np.append(self.length, lengths), count + len(everyone))
        found, _, source = dijkstra(graph, indices=count + everyone, min_only=True, return_predecessors=True)
        rows = np.arange(len(homes.edge))
        by_end = found[self.ends[homes.edge]] + self._to_ends(homes, rows)
        walk = by_end.min(axis=1)
        site = np.maximum(source[self.ends[homes.edge][rows, by_end.argmin(axis=1)]].astype(np.int64) - count, 0)
        order = np.argsort(sites.edge, kind="stable")
        beside, home = spans(*(sites.edge[order].searchsorted(homes.edge, side) for side in ("left", "right")))
        direct = np.abs(sites.along[order[beside]] - homes.along[home]) + sites.leg[order[beside]]
        np.minimum.at(walk, home, direct)
        site[home[direct == walk[home]]] = order[beside[direct == walk[home]]]
        return site, walk + homes.leg

    def _to_ends(self, joined: Joined, chosen: Offsets) -> Floats:
        along = joined.along[chosen]
        return np.column_stack([along, self.length[joined.edge[chosen]] - along])


def _graph(ends: Offsets, length: Floats, junctions: int) -> Any:
    """Both directions of the shortest edge between two junctions. A sparse matrix would add parallel ones up."""
    from scipy.sparse import csr_array

    order = np.argsort(np.tile(length, 2), kind="stable")
    tail, head = np.concatenate([ends, ends[:, ::-1]])[order].T
    first = np.unique(tail * junctions + head, return_index=True)[1]
    weight = np.maximum(np.tile(length, 2)[order[first]], 1e-12)
    return csr_array((weight, (tail[first].astype(np.int32), head[first].astype(np.int32))), (junctions, junctions))


def build_network(traces: Sequence[Trace], barriers: Sequence[int], joinable: Sequence[bool]) -> StreetNetwork:
    """The network of these ways without its stray fragments.

    Nobody passes the nodes that are `barriers`, and points join only the ways that are `joinable`, if there are any.
    """
    from scipy.sparse.csgraph import connected_components

    nodes = np.concatenate(traces)
    tails = np.delete(np.arange(len(nodes)), np.cumsum([len(trace) for trace in traces]) - 1)
    pairs = np.column_stack([tails, tails + 1])
    segments = nodes[pairs][:, :, :0:-1] / STEPS_A_DEGREE
    node = nodes[pairs, 0]
    # Each segment gets its own copy of a barrier, and so ends there.
    blocked = np.isin(node, barriers)
    node[blocked] = node.max() + 1 + np.arange(blocked.sum())
    node = np.unique(node.ravel(), return_inverse=True)[1].reshape(-1, 2)

    begins = np.bincount(node.ravel())[node[:, 0]] != 2
    begins[0], begins[1:] = True, begins[1:] | (node[1:, 0] != node[:-1, 1])
    edge = np.cumsum(begins) - 1
    first = np.flatnonzero(begins)
    last = np.append(first[1:], len(edge)) - 1
    size = great_circle(segments[:, 0], segments[:, 1])
    before = np.cumsum(size) - size
    length = np.bincount(edge, size).astype(np.float64)
    ends = np.unique(np.append(node[first, 0], node[last, 1]), return_inverse=True)[1].reshape(2, -1).T
    junctions = np.empty((ends.max() + 1, 2))
    junctions[ends[:, 0]] = segments[first, 0]
    junctions[ends[:, 1]] = segments[last, 1]

    part = connected_components(_graph(ends, length, len(junctions)), directed=False)[1][ends[:, 0]]
    extent = np.bincount(part, length)
    usable = (extent >= min(_FRAGMENT_KM, _FRAGMENT_SHARE * extent.max()))[part[edge]]
    if (beside := usable & np.repeat(joinable, [len(trace) - 1 for trace in traces])).any():
        usable = beside
    return StreetNetwork(
        segments=segments[usable],
        edge=edge[usable],
        along=(before - before[first][edge])[usable],
        ends=ends,
        length=length,
        junctions=junctions,
    )
