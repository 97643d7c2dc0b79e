"""The paper's patterns Q, their frequencies ν (Algorithm 1), and their entropy.

A pattern is a full ranking, except that all rankings with home first are one pattern.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Offsets
from ..runtime.memory import require_memory
from .full import FullSample
from .ranking import Ranks, digest_lists

_BYTES_A_CUSTOMER = 100


@dataclass(frozen=True, eq=False)
class Patterns:
    """Patterns are numbered in order of their first customer."""

    full: FullSample
    of_customer: Offsets  # (N,)
    first_customer: Offsets  # (Q,)

    def __len__(self) -> int:
        return len(self.first_customer)

    @property
    def counts(self) -> Offsets:
        return np.bincount(self.of_customer, minlength=len(self))

    @property
    def entropy(self) -> float:
        """H = -Σ v_q ln v_q, where v_q is the share of customers in pattern q, whatever their parcels."""
        shares = self.counts / max(1, len(self.of_customer))
        return max(0.0, float(-(shares * np.log(shares)).sum()))

    @property
    def max_entropy(self) -> float:
        return math.log(max(1, len(self)))

    def frequencies(self) -> tuple[Offsets, Offsets, Floats]:
        """The nonzero ν_qak as (row, pattern, share of the row's scenarios), sorted by row and pattern."""
        row = np.arange(len(self.of_customer)) // self.full.scenarios
        pairs, counts = np.unique(row * len(self) + self.of_customer, return_counts=True)
        return pairs // max(1, len(self)), pairs % max(1, len(self)), counts / self.full.scenarios

    def rankings(self) -> Iterator[tuple[int, Ranks]]:
        """Each pattern's ranking, which is its first customer's, in blocks with the number of their first pattern."""
        for block in self.full.blocks():
            first, stop = self.first_customer.searchsorted([block.first, block.first + len(block.rankings)])
            if stop > first:
                yield int(first), block.rankings[self.first_customer[first:stop] - block.first]


def find_patterns(full: FullSample) -> Patterns:
    work = f"finding the patterns of {len(full):,} customers"
    require_memory(_BYTES_A_CUSTOMER * len(full), work, "Use fewer scenarios or subzones.")
    digests = np.empty((len(full), 2), np.uint64)
    for block in full.blocks():
        count = len(block.rankings)
        start = np.arange(count + 1) * full.width
        items = block.rankings.astype(np.int32).ravel()
        found = digest_lists(np.zeros(count, np.int32), start, items)
        found[block.rankings[:, 0] == full.width - 1] = 0
        digests[block.first : block.first + count] = found
    _, first, inverse = np.unique(digests.view("V16").ravel(), return_index=True, return_inverse=True)
    first_customer = np.sort(first)
    return Patterns(full, first_customer.searchsorted(first)[inverse], first_customer)
