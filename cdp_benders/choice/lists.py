"""Joining preference lists, and merging the equal ones."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices, Offsets
from ..runtime.kernels import kernel
from ..study.study import Rankings


@kernel
def merge_equal(
    group: Indices, parcels: Floats, start: Offsets, items: Indices
) -> tuple[Indices, Floats, Offsets, Indices]:
    """Merge equal lists within a group, in order of first appearance. Drop those without items or parcels."""
    count = len(parcels)
    bits = 2
    while (1 << bits) < 2 * count:
        bits += 1
    # A slot holds the upper half of a hash and a list's number + 1, so most mismatches never read the list.
    slots = np.zeros(1 << bits, np.uint64)
    half = np.uint64(32)
    new_group, new_parcels = np.empty(count, np.int32), np.empty(count, np.float64)
    new_start, new_items = np.empty(count + 1, np.int64), np.empty(start[count] - start[0], np.int32)
    new_start[0] = kept = 0
    for q in range(count):
        first, length = start[q], start[q + 1] - start[q]
        if length == 0 or parcels[q] <= 0:
            continue
        end = new_start[kept]
        digest = np.uint64(group[q] + 1) * np.uint64(0xD6E8FEB86659FD93)
        for i in range(length):
            new_items[end + i] = items[first + i]
            digest = (digest ^ (digest >> half) ^ np.uint64(items[first + i])) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(digest >> np.uint64(64 - bits))
        tag = digest >> half << half
        while slots[slot] != 0:
            if slots[slot] >> half << half == tag:
                other = np.int64(slots[slot] - tag) - 1
                same = new_group[other] == group[q] and new_start[other + 1] - new_start[other] == length
                i = 0
                while same and i < length:
                    same = new_items[new_start[other] + i] == items[first + i]
                    i += 1
                if same:
                    new_parcels[other] += parcels[q]
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == 0:
            new_group[kept], new_parcels[kept] = group[q], parcels[q]
            kept += 1
            new_start[kept] = end + length
            slots[slot] = tag + np.uint64(kept)
    return (
        new_group[:kept].copy(),
        new_parcels[:kept].copy(),
        new_start[: kept + 1].copy(),
        new_items[: new_start[kept]].copy(),
    )


def merged(lists: Rankings) -> Rankings:
    zone, parcels, start, sites = merge_equal(lists.zone, lists.parcels, lists.start, lists.sites)
    return Rankings(zone=zone, parcels=parcels, start=start, sites=sites)


def joined(parts: Sequence[Rankings]) -> Rankings:
    lengths = np.concatenate([np.zeros(1, np.int64), *(np.diff(part.start) for part in parts)])
    return Rankings(
        zone=np.concatenate([np.empty(0, np.int32), *(part.zone for part in parts)]),
        parcels=np.concatenate([np.empty(0), *(part.parcels for part in parts)]),
        start=np.cumsum(lengths),
        sites=np.concatenate([np.empty(0, np.int32), *(part.sites for part in parts)]),
    )
