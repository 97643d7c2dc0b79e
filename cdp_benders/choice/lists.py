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
    candidates = np.empty(len(parcels), np.int64)
    digests = np.empty(len(parcels), np.uint64)
    count = 0
    half = np.uint64(32)
    for q in range(len(parcels)):
        digest = np.uint64(group[q] + 1) * np.uint64(0xD6E8FEB86659FD93)
        for entry in range(start[q], start[q + 1]):
            digest = (digest ^ (digest >> half) ^ np.uint64(items[np.uint64(entry)])) * np.uint64(0x9E3779B97F4A7C15)
        candidates[count] = q
        digests[count] = digest
        count += (start[q + 1] > start[q]) & (parcels[q] > 0)

    bits = 2
    while (1 << bits) < 2 * count:
        bits += 1
    # A slot holds the upper half of a hash and a list's number + 1, so most mismatches never read the list.
    slots = np.zeros(1 << bits, np.uint64)
    new_parcels = np.empty(count, np.float64)
    originals = candidates  # the kept lists overwrite candidates that are already read
    kept = kept_items = 0
    for candidate in range(count):
        q = candidates[candidate]
        digest = digests[candidate]
        first = start[q]
        length = start[q + 1] - start[q]
        slot = np.int64(digest >> np.uint64(64 - bits))
        tag = digest >> half << half
        while slots[slot] != 0:
            if slots[slot] >> half << half == tag:
                number = np.int64(slots[slot] - tag) - 1
                other = originals[number]
                same = group[other] == group[q] and start[other + 1] - start[other] == length
                i = 0
                while same and i < length:
                    same = items[start[other] + i] == items[first + i]
                    i += 1
                if same:
                    new_parcels[number] += parcels[q]
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == 0:
            originals[kept] = q
            new_parcels[kept] = parcels[q]
            kept = kept + 1
            kept_items = kept_items + length
            slots[slot] = tag + np.uint64(kept)

    new_group = np.empty(kept, np.int32)
    new_start = np.empty(kept + 1, np.int64)
    new_items = np.empty(kept_items, np.int32)
    new_start[0] = end = 0
    for new in range(kept):
        q = originals[new]
        for entry in range(start[q], start[q + 1]):
            new_items[np.uint64(end)] = items[np.uint64(entry)]
            end += 1
        new_group[new] = group[q]
        new_start[new + 1] = end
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
