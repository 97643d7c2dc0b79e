"""A table's cells as its source holds them, with the row numbers that the user sees."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Flags, Floats
from ...errors import InputError
from .. import limits
from ..faults import listed
from ..ids import as_text
from .layout import COORDINATES, TEXT_COLUMNS, Layout

Cells = NDArray[Any]  # numbers with NaN for an empty cell, or objects (text and numbers) with ""
Block = list[Sequence[Any]] | Cells  # consecutive records: a list, or a matrix if they are equally long

HEADER_SEARCH_ROWS = 50
UNCALCULATED = "#UNCALCULATED"  # a formula that was saved without its result
# Few enough that their lists are freed before the garbage collector takes an interest.
_BLOCK_ROWS = 300
_DECIMAL_POINT = re.compile(r"[+-]?[0-9]+\.[0-9]+")


@dataclass(frozen=True, kw_only=True)
class Grid:
    source: str
    header: list[str]
    columns: list[Cells]
    rows: NDArray[Any]  # what the user calls each row
    row_word: str = "row"
    usual_decimal: str | None = None  # the decimal mark that goes with this kind of source
    separator: str | None = None
    from_file: bool = True
    matrix_headings: Cells | None = None  # for a wide matrix made long, the column each value stood in
    has_geometry: bool = False  # whether its coordinates come from shapes
    crs: str | None = None  # of those shapes
    waypoints: tuple[Floats, Floats] | None = None  # of a router's rows and columns: lat, lon, and metres moved
    estimated_pairs: int = 0  # for which the router found no route, and gave a straight line

    def only(self, rows: Flags | slice) -> "Grid":
        headings = None if self.matrix_headings is None else self.matrix_headings[rows]
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows], matrix_headings=headings)


def as_cells(values: Sequence[object]) -> Cells:
    return np.fromiter(values, object, len(values))


def cells_of(column: Any, joint: str = "|") -> Cells:
    """A pandas column. The items of a list are joined by `joint`."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return np.asarray(column, np.float64 if column.dtype.kind == "f" else None)
    cells = np.where(np.asarray(column.isna()), "", column.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(cells) == "string":
        return cells
    return as_cells([_cell(value, joint) for value in cells])


def _cell(value: object, joint: str) -> object:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return joint.join(as_text(item) for item in value)
    if isinstance(value, bytes):  # text, in Parquet files of older writers
        return value.decode(errors="backslashreplace")
    return value if type(value) in (int, float) else str(value)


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
    place, header, named = layout.find_header([*top[:HEADER_SEARCH_ROWS]])
    width = len(header)
    is_matrix = layout.heads_matrix(header)
    # A long table repeats each id thousands of times, so equal ids share one object.
    found = layout.match(header)
    pools: dict[int, dict[Any, Any]] = {at[0]: {} for name, at in found.items() if name in TEXT_COLUMNS}
    # A split number pushes cells past the last column that every row fills.
    last_filled = max((found[name][0] for name in (*layout.required, *COORDINATES) if name in found), default=width)
    may_split = separator == "," and layout.options.decimal != "."
    parts: list[list[Cells]] = [[as_cells([])] for _ in header]
    numbers = [np.zeros(0, np.int32)]
    misfits: dict[int, int] = {}
    first = place + 2
    count = 0
    for block in chain([top[place + 1 :]], blocks):
        rows = np.arange(first, first + len(block), dtype=np.int32)
        first += len(block)
        if not (lengths := set(map(len, block[:1] if isinstance(block, np.ndarray) else block)) - {0}):
            continue
        if (
            separator
            and (named > 1 or layout.options.header is False)
            and (lengths != {width} or (may_split and not header[-1]))
        ):
            for row, record in zip(rows.tolist(), block, strict=True):
                # Between spaces an empty cell leaves no trace, so those after it would slip into its column.
                if _misfits(record, width, is_matrix or separator == " ") or (
                    may_split and _splits_a_number(record, header, last_filled, ragged=len(lengths) > 1)
                ):
                    misfits[row] = len(record)
        columns = _columns(block, width)
        filled = ~blank_rows(columns)
        for at, column in enumerate(columns):
            cells = column[filled]
            parts[at].append(as_cells([*map(pools[at].setdefault, cells, cells)]) if at in pools else cells)
        numbers.append(rows[filled])
        count += len(numbers[-1])
        layout.check_rows(source, count)
        limits.check_cells(source, count * width)
    if misfits:
        raise _misfit_error(source, misfits, width, layout)
    return Grid(
        source=source,
        header=header,
        columns=[np.concatenate(pieces) for pieces in parts],
        rows=np.concatenate(numbers),
        usual_decimal={",": ".", ";": ","}.get(separator or ""),
        separator=separator,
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


def _misfits(record: Sequence[str] | Cells, width: int, needs_all: bool) -> bool:
    """Whether a record has cells beyond the header, or too few where it `needs_all`."""
    return any(record[width:]) if len(record) >= width else needs_all and any(record)


def _splits_a_number(record: Sequence[str] | Cells, header: list[str], last_filled: int, *, ragged: bool) -> bool:
    """Whether an unquoted decimal comma may have pushed cells into columns that should be empty."""
    width = len(header)
    pushed = [at for at in range(last_filled + 1, min(width, len(record))) if record[at] != ""]
    if ragged and len(record) > width:
        suspect = bool(pushed) or record[width - 1] != ""
    else:
        # All rows may end in a spare comma, and a decimal point shows that commas are no decimal marks.
        suspect = bool(pushed) and (len(record) > width or not header[pushed[-1]])
        suspect = suspect and not any(_DECIMAL_POINT.fullmatch(cell) for cell in record)
    return suspect and any(one.lstrip("-").isdigit() and other.isdigit() for one, other in pairwise(record))


def _misfit_error(source: str, misfits: dict[int, int], width: int, layout: Layout) -> InputError:
    (row, length), *others = misfits.items()
    cause = f"{length} cells, but the header has {width}" if length != width else "a cell stands under no heading"
    if length >= width:
        cause += (
            "; put a number or text that holds the separator in double quotes. "
            f'If the spare cells are meant, and none is past the header, set decimal = "." under [files.{layout.table}]'
        )
    else:
        cause += '; give the row all its cells, with "" for an empty one'
    also = "; rows like it: " + listed(row for row, _ in others).replace("'", "") if others else ""
    return InputError(f"{source}, row {row}: {cause}{also}")
