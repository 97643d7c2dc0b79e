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
    # Three passes: without a loop over items in between, the table's cache misses overlap.
    # Matches are compared in full, so a cheaper hash than `digest_lists` will do.
    candidates, digests = np.empty(len(parcels), np.int64), np.empty(len(parcels), np.uint64)
    count, half = 0, np.uint64(32)
    for q in range(len(parcels)):
        digest = np.uint64(group[q] + 1) * np.uint64(0xD6E8FEB86659FD93)
        for entry in range(start[q], start[q + 1]):
            digest = (digest ^ (digest >> half) ^ np.uint64(items[np.uint64(entry)])) * np.uint64(0x9E3779B97F4A7C15)
        candidates[count], digests[count] = q, digest
        count += (start[q + 1] > start[q]) & (parcels[q] > 0)

    bits = 2
    while (1 << bits) < 2 * count:
        bits += 1
    # A slot holds the upper half of a hash and a list's number + 1, so most mismatches never read the list.
    slots, new_parcels = np.zeros(1 << bits, np.uint64), np.empty(count, np.float64)
    originals = candidates  # the kept lists overwrite candidates that are already read
    kept = kept_items = 0
    for candidate in range(count):
        q, digest = candidates[candidate], digests[candidate]
        first, length = start[q], start[q + 1] - start[q]
        slot, tag = np.int64(digest >> np.uint64(64 - bits)), digest >> half << half
        while slots[slot] != 0:
            if slots[slot] >> half << half == tag:
                number = np.int64(slots[slot] - tag) - 1
                other = originals[number]
                same, i = group[other] == group[q] and start[other + 1] - start[other] == length, 0
                while same and i < length:
                    same = items[start[other] + i] == items[first + i]
                    i += 1
                if same:
                    new_parcels[number] += parcels[q]
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == 0:
            originals[kept], new_parcels[kept] = q, parcels[q]
            kept, kept_items = kept + 1, kept_items + length
            slots[slot] = tag + np.uint64(kept)

    new_group, new_start = np.empty(kept, np.int32), np.empty(kept + 1, np.int64)
    new_items = np.empty(kept_items, np.int32)
    new_start[0] = end = 0
    for new in range(kept):
        q = originals[new]
        for entry in range(start[q], start[q + 1]):
            new_items[np.uint64(end)] = items[np.uint64(entry)]
            end += 1
        new_group[new], new_start[new + 1] = group[q], end
    return new_group, new_parcels[:kept].copy(), new_start, new_items


def merged(lists: Rankings) -> Rankings:
    zone, parcels, start, sites = merge_equal(lists.zone, lists.parcels, lists.start, lists.sites)
    return Rankings(zone=zone, parcels=parcels, start=start, sites=sites)


def joined(parts: Sequence[Rankings]) -> Rankings:
    if len(parts) == 1:
        return parts[0]
    lengths = np.concatenate([np.zeros(1, np.int64), *(np.diff(part.start) for part in parts)])
    return Rankings(
        zone=np.concatenate([np.empty(0, np.int32), *(part.zone for part in parts)]),
        parcels=np.concatenate([np.empty(0), *(part.parcels for part in parts)]),
        start=np.cumsum(lengths),
        sites=np.concatenate([np.empty(0, np.int32), *(part.sites for part in parts)]),
    )
