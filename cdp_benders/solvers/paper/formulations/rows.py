"""Constraints in batches, in a form that both solvers read."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....arrays import Floats, Offsets

Sense = Literal["<=", ">=", "=="]
Term = tuple[ArrayLike, ArrayLike]
# A batch this large takes a small part of a second to load, so a build can stop promptly.
BATCH_CELLS = 1 << 17


class ConstraintRows(NamedTuple):
    """Row i is `values[start[i]:start[i + 1]]` times those `columns`, against `limit`."""

    family: str
    start: Offsets
    columns: Offsets
    values: Floats
    sense: Sense
    limit: float

    @property
    def size(self) -> int:
        return len(self.start) - 1

    def per(self, unit: float) -> "ConstraintRows":
        return self._replace(values=self.values / unit, limit=self.limit / unit)

    def sides(self) -> Iterator[tuple[list[int], list[float]]]:
        columns = self.columns.tolist()
        values = self.values.tolist()
        return ((columns[first:stop], values[first:stop]) for first, stop in pairwise(self.start.tolist()))


def rows(family: str, terms: Sequence[Term], sense: Sense, limit: float) -> ConstraintRows:
    """The rows Σ coefficient × column `sense` `limit`, without their zero coefficients.

    Each term is (coefficients, columns), which broadcast together. The last axis is summed over; the other axes,
    which broadcast across terms, index the rows.
    """
    pairs = [np.broadcast_arrays(np.asarray(values, np.float64), np.asarray(columns)) for values, columns in terms]
    shape = np.broadcast_shapes(*(values.shape[:-1] for values, _ in pairs))
    values, columns = (
        np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)
        for parts in zip(*pairs, strict=True)
    )
    present = values != 0
    start = np.append(0, present.sum(axis=-1).ravel().cumsum())
    return ConstraintRows(family, start, columns[present], values[present], sense, limit)


def each(array: np.ndarray) -> np.ndarray:
    """One row for each element, in place of a sum over the last axis."""
    return array[..., None]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Loading rows makes millions of small lists and no cycles; Python's collector would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
