"""A table's cells as its source holds them, with the row numbers that the user sees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from .. import limits
from ..faults import listed
from ..ids import as_text
from .layout import Layout

Cells = NDArray[Any]  # numbers with NaN for an empty cell, or objects (text and numbers) with ""

HEADER_SEARCH_ROWS = 50
_BLOCK_ROWS = 2000


@dataclass(frozen=True, kw_only=True)
class Grid:
    source: str
    header: list[str]
    columns: list[Cells]
    rows: NDArray[Any]  # what the user calls each row
    row_word: str = "row"
    usual_decimal: str | None = None  # the decimal mark that goes with this kind of source
    from_file: bool = True
    matrix_headings: Cells | None = None  # for a wide matrix made long, the column each value stood in


def as_cells(values: Sequence[object]) -> Cells:
    return np.fromiter(values, object, len(values))


def is_empty(cells: Cells) -> NDArray[np.bool_]:
    return np.asarray(cells == "" if cells.dtype == object else cells != cells)


def grid_from_records(
    records: Iterator[Sequence[Any]], source: str, layout: Layout, *, separator: str | None = None
) -> Grid:
    """Find the header among `records`, the first of which is row 1, and gather the columns below it."""
    top = list(islice(records, HEADER_SEARCH_ROWS))
    if not any(cell != "" for record in top for cell in record):
        raise InputError(f"{source}: there is no table here: it is empty")
    place, _ = layout.find_header(top)
    header = [as_text(cell) for cell in top[place]]
    is_matrix = layout.heads_matrix(header)
    blocks: list[list[Cells]] = [[as_cells([])] for _ in header]
    numbers = [np.zeros(0, np.int32)]
    misfits: dict[int, int] = {}
    body, first, count = chain(top[place + 1 :], records), place + 2, 0
    while block := list(islice(body, _BLOCK_ROWS)):
        rows = np.arange(first, first + len(block), dtype=np.int32)
        first += len(block)
        if separator and (lengths := set(map(len, block))) != {len(header)}:
            for row, record in zip(rows.tolist(), block, strict=True):
                if _misfits(record, len(header), separator == "," and len(lengths - {0}) > 1, is_matrix):
                    misfits[row] = len(record)
        columns = [as_cells(column) for column in islice(zip_longest(*block, fillvalue=""), len(header))]
        columns += [np.full(len(block), "", object)] * (len(header) - len(columns))
        filled = ~blank_rows(columns)
        for parts, column in zip(blocks, columns, strict=True):
            parts.append(_shared(column[filled]))
        numbers.append(rows[filled])
        count += len(numbers[-1])
        limits.check_rows(source, count, layout.table)
        limits.check_cells(source, count * len(header))
    if misfits and layout.find_header([header])[1] > 1:
        raise _misfit_error(source, misfits, len(header))
    return Grid(
        source=source,
        header=header,
        columns=[np.concatenate(parts) for parts in blocks],
        rows=np.concatenate(numbers),
        usual_decimal={",": ".", ";": ","}.get(separator or ""),
    )


def blank_rows(columns: Sequence[Cells]) -> NDArray[np.bool_]:
    blank = is_empty(columns[0])
    for column in columns[1:]:
        blank[blank] = is_empty(column[blank])
    return blank


def _shared(column: Cells) -> Cells:
    """Let equal cells share one object: a long table repeats each id thousands of times."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return values[codes]


def _misfits(record: Sequence[str], width: int, may_split_numbers: bool, is_matrix: bool) -> bool:
    """Whether a record's cells may have slipped out of their columns."""
    if len(record) <= width:
        return is_matrix and len(record) < width and any(record)
    if any(record[width:]):
        return True
    return (
        may_split_numbers
        and record[width - 1] != ""
        and any(one.lstrip("-").isdigit() and other.isdigit() for one, other in pairwise(record))
    )


def _misfit_error(source: str, misfits: dict[int, int], width: int) -> InputError:
    (row, length), *others = misfits.items()
    advice = "; put a number or text that holds the separator in double quotes" if length > width else ""
    also = "; rows like it: " + listed(row for row, _ in others).replace("'", "") if others else ""
    return InputError(f"{source}, row {row}: {length} cells, but the header has {width}{advice}{also}")
