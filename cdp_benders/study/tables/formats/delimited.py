"""Text tables, separated by commas, semicolons, tabs or another mark."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, repeat
from typing import NamedTuple

from ....errors import InputError
from ... import limits
from ...faults import Faults, quoted
from ..grid import HEADER_SEARCH_ROWS, Block, Grid, as_cells, grid_from_blocks, in_blocks
from ..layout import Layout

_SEPARATORS = ",;\t"
# These also stand within cells, so they count only where the usual ones give no table.
_RARE_SEPARATORS = "| "
# Excel can save a whole sheet's worth of empty rows below a table.
_SHEET_ROWS = 2**20
# Room for a polygon that a GIS wrote into one cell.
_LONGEST_CELL = 50_000_000
_LINES_AT_ONCE = 5000
_BYTES_A_CELL = 16
_BYTES_A_NUMBER = 110
# The header and the first row, as R's write.table and NumPy's savetxt write them.
_R_TOP = re.compile(rb'("[^"\n]*"(?:([ \t;])"[^"\n]*")+)\r?\n("[^\r\n]*)')
_NUMPY_TOP = re.compile(rb"(?:#[^\n]*\n){0,50}# ([^\r\n,;]+)\r?\n([^\r\n,;#]+)(?:\r?\n|\Z)")


def read_delimited(utf8: bytes, source: str, layout: Layout, faults: Faults) -> Grid:
    lines = max(utf8.count(b"\n"), utf8.count(b"\r"))
    layout.check_rows(source, lines - _SHEET_ROWS)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    utf8 = _with_header_in_line(utf8.removesuffix(b"\x1a"))
    separator = _separator(utf8, source, layout)
    if separator == " ":
        utf8 = _with_single_spaces(utf8)
    cells = lines + utf8.count(separator.encode())
    filled = cells - 2 * utf8.count(2 * separator.encode())
    # Two cells of a line are ids, which take little room: they repeat.
    limits.check_memory(source, 2 * len(utf8) + _BYTES_A_CELL * cells + _BYTES_A_NUMBER * max(filled - 2 * lines, 0))
    if b'"' not in utf8:
        blocks = _unquoted_blocks(utf8, source, separator)
    else:
        blocks = in_blocks(_records(_without_padding(utf8, separator) if b'" ' in utf8 else utf8, source, separator))
    grid = grid_from_blocks(blocks, source, layout, separator=separator)
    if b'"' in utf8 and len(grid.rows) and lines >= grid.rows[-1]:
        _warn_of_merged_rows(grid, separator, faults)
    return grid


def _with_header_in_line(utf8: bytes) -> bytes:
    """R gives its row names no heading, and NumPy puts a # before the header. Either would shift every column."""
    if top := _R_TOP.match(utf8):
        header, row = (re.sub(rb'"[^"]*"', b"_", line).split(top[2]) for line in (top[1], top[3]))
        if len(row) == len(header) + 1 and all(row):
            return b'""' + top[2] + utf8
    if (top := _NUMPY_TOP.match(utf8)) and len(top[1].split()) == len(top[2].split()):
        return utf8[: top.start(1) - len(b"# ")] + utf8[top.start(1) :]
    return utf8


def _warn_of_merged_rows(grid: Grid, separator: str, faults: Faults) -> None:
    """Two stray quotes in one column make a valid cell of all that lies between them."""
    for cells in grid.columns:
        if not re.search("[\r\n]", "".join(cells.tolist())):
            continue
        for row, cell in zip(grid.rows.tolist(), cells.tolist(), strict=True):
            breaks = len(re.findall(r"\r\n?|\n", cell))
            if breaks and cell.count(separator) == breaks * (len(grid.header) - 1):
                faults.warn(
                    f"{grid.source}, row {row}: the cell {quoted(cell)} seems to have swallowed {breaks} row(s); "
                    "look for stray double quotes"
                )


def _unquoted_blocks(utf8: bytes, source: str, separator: str) -> Iterator[Block]:
    """Without quotes a line is a record, and lines of equal length can be split many at a time."""
    stream = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8")
    while lines := list(islice(stream, _LINES_AT_ONCE)):
        text = "".join(lines).removesuffix("\n").replace("\n", separator)
        if len(set(map(str.count, lines, repeat(separator)))) == 1 and f"{separator} " not in separator + text:
            yield as_cells(text.split(separator)).reshape(len(lines), -1)
        else:
            yield from in_blocks(_records("".join(lines).encode(), source, separator))


def _without_padding(utf8: bytes, separator: str) -> bytes:
    """Drop spaces after a closing quote, which the strict parser would refuse."""
    return re.sub(rb'("[^"]*")(?: +(?=%b|[\r\n]|\Z))?' % re.escape(separator.encode()), rb"\1", utf8)


def _with_single_spaces(utf8: bytes) -> bytes:
    """Columns may be lined up by any run of spaces and tabs, outside quotes."""
    pieces = utf8.split(b'"')
    pieces[::2] = [re.sub(rb" (?=[\r\n])", b"", re.sub(rb"[ \t]{2,}|\t", b" ", piece)) for piece in pieces[::2]]
    return b'"'.join(pieces).rstrip(b" ")


def _records(utf8: bytes, source: str, separator: str, *, strict: bool = True) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8", newline="")
    row = 1
    try:
        # Strict, because a quote that never closes would otherwise swallow the rows below it.
        for record in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
            yield record
            row += 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {row}: a double quote opens a cell but does not close at its end ({error})"
        ) from error


def _separator(utf8: bytes, source: str, layout: Layout) -> str:
    if layout.options.separator is not None:
        return layout.options.separator
    if stated := re.match(rb'"?sep=([,;\t|])"?[,;\t]*[\r\n]', utf8):
        return stated[1].decode()
    present = [separator for separator in _SEPARATORS if separator.encode() in utf8] or [","]
    fits = {separator: _fit(utf8, source, separator, layout) for separator in present}
    if layout.options.header is False:
        # With no names to go by, commas come last: they may be decimal marks.
        even = (mark for mark in "\t;|, " if _fit(utf8, source, mark, layout).is_even)
        return next(even, max(fits, key=lambda separator: fits[separator].width))
    best = max(fits, key=lambda separator: (fits[separator].named, fits[separator].width))
    for separator in _RARE_SEPARATORS if not fits[best].named else "":
        fit = _fit(utf8, source, separator, layout)
        # Where nothing else could part the columns, uneven rows are a fault to report.
        if fit.named > 1 and (fit.is_even or fits[best].width == 1):
            return separator
    return best


class _SeparatorFit(NamedTuple):
    named: int = 0  # of our columns
    width: int = 0
    is_even: bool = False  # whether it parts every row alike


def _fit(utf8: bytes, source: str, separator: str, layout: Layout) -> _SeparatorFit:
    """How well a separator suits the file's first records."""
    try:
        top = list(islice(_records(utf8, source, separator, strict=False), HEADER_SEARCH_ROWS))
    except InputError:
        return _SeparatorFit()
    if separator == " ":
        top = [[cell for cell in record if cell] for record in top]
    header = layout.find_header(top)
    width = len(header.headings)
    lengths = {len(record) for record in top[header.place + 1 :] if any(record)}
    return _SeparatorFit(header.named, width, width > 1 and lengths == {width})
