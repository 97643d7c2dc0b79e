"""Array types shared by every layer."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]

# Casts for kernels, which mypy takes for plain integers. An unsigned index spares Numba a test for negative ones, and
# a counter that starts as int64(0) spares it a second compilation, for the literal 0.
boolean = cast(type[bool], np.bool_)
int64 = cast(type[int], np.int64)
uint32 = cast(type[int], np.uint32)
uint64 = cast(type[int], np.uint64)


def spans(first: Offsets, stop: Offsets) -> tuple[Offsets, Offsets]:
    """The numbers of all ranges from `first` to `stop`, and the range that each belongs to."""
    length = stop - first
    owner = np.repeat(np.arange(len(length)), length)
    return np.arange(len(owner)) + (stop - np.cumsum(length))[owner], owner


def sums_by(group: Offsets | Indices, values: Floats | Flags, count: int = 0) -> Floats:
    """The sum of the values of each group, for at least `count` groups. They are floats even if there is no value."""
    return np.bincount(group, values, count).astype(np.float64, copy=False)
