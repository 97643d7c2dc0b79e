"""A table's cells as its source holds them, with the row numbers that the user sees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .. import limits
from ..faults import listed
from ..ids import as_text
from .layout import TEXT_COLUMNS, Layout

Cells = NDArray[Any]  # numbers with NaN for an empty cell, or objects (text and numbers) with ""
Block = list[Sequence[Any]] | Cells  # consecutive records: a list, or a matrix if they are equally long

HEADER_SEARCH_ROWS = 50
# Few enough that their lists are freed before the garbage collector takes an interest.
_BLOCK_ROWS = 300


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


def in_blocks(records: Iterator[Sequence[Any]]) -> Iterator[Block]:
    while block := list(islice(records, _BLOCK_ROWS)):
        yield block


def grid_from_blocks(blocks: Iterator[Block], source: str, layout: Layout, *, separator: str | None = None) -> Grid:
    """Find the header in the first block, which begins with row 1, and gather the columns below it."""
    top = next(blocks, [])
    if not any(cell != "" for record in top for cell in record):
        raise InputError(f"{source}: there is no table here: it is empty")
    place, named = layout.find_header([*top[:HEADER_SEARCH_ROWS]])
    header = [as_text(cell) for cell in top[place]]
    width, is_matrix = len(header), layout.heads_matrix(header)
    # A long table repeats each id thousands of times, so equal ids share one object.
    pools: dict[int, dict[Any, Any]] = {at[0]: {} for name, at in layout.match(header).items() if name in TEXT_COLUMNS}
    parts: list[list[Cells]] = [[as_cells([])] for _ in header]
    numbers = [np.zeros(0, np.int32)]
    misfits: dict[int, int] = {}
    first, count = place + 2, 0
    for block in chain([top[place + 1 :]], blocks):
        rows = np.arange(first, first + len(block), dtype=np.int32)
        first += len(block)
        is_array = isinstance(block, np.ndarray)
        if separator and named > 1 and (lengths := set(map(len, block[:1] if is_array else block))) != {width}:
            for row, record in zip(rows.tolist(), block, strict=True):
                if _misfits(record, width, separator == "," and len(lengths - {0}) > 1, is_matrix):
                    misfits[row] = len(record)
        columns = _columns(block, width)
        filled = ~blank_rows(columns)
        for at, column in enumerate(columns):
            cells = column[filled]
            parts[at].append(as_cells([*map(pools[at].setdefault, cells, cells)]) if at in pools else cells)
        numbers.append(rows[filled])
        count += len(numbers[-1])
        limits.check_rows(source, count, layout.table)
        limits.check_cells(source, count * width)
    if misfits:
        raise _misfit_error(source, misfits, width)
    return Grid(
        source=source,
        header=header,
        columns=[np.concatenate(pieces) for pieces in parts],
        rows=np.concatenate(numbers),
        usual_decimal={",": ".", ";": ","}.get(separator or ""),
    )


def _columns(block: Block, width: int) -> list[Cells]:
    if isinstance(block, np.ndarray):
        columns = list(block.T[:width])
    else:
        columns = [as_cells(column) for column in islice(zip_longest(*block, fillvalue=""), width)]
    return columns + [np.full(len(block), "", object)] * (width - len(columns))


def blank_rows(columns: Sequence[Cells]) -> NDArray[np.bool_]:
    blank = is_empty(columns[0])
    for column in columns[1:]:
        blank[blank] = is_empty(column[blank])
    return blank


def _misfits(record: Sequence[str] | Cells, width: int, may_split_numbers: bool, is_matrix: bool) -> bool:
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
