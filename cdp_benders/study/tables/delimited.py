"""Text tables, separated by commas, semicolons or tabs."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ...errors import InputError
from .. import limits
from .grid import HEADER_SEARCH_ROWS, Grid, grid_from_records
from .layout import Layout

_SEPARATORS = ",;\t"
# Excel can save a whole sheet's worth of empty rows below a table.
_SHEET_ROWS = 2**20
# Room for a polygon that a GIS wrote into one cell.
_LONGEST_CELL = 50_000_000


def read_delimited(utf8: bytes, source: str, layout: Layout) -> Grid:
    limits.check_rows(source, max(utf8.count(b"\n"), utf8.count(b"\r")) - _SHEET_ROWS, layout.table)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    utf8 = utf8.removesuffix(b"\x1a")
    separator = _separator(utf8, source, layout)
    if b'" ' in utf8:
        utf8 = _without_padding(utf8, separator)
    return grid_from_records(_records(utf8, source, separator), source, layout, separator=separator)


def _without_padding(utf8: bytes, separator: str) -> bytes:
    """Drop spaces after a closing quote, which the strict parser would refuse."""
    return re.sub(rb'("[^"]*")(?: +(?=[%b\r\n]|\Z))?' % separator.encode(), rb"\1", utf8)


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
    if stated := re.match(rb'"?sep=([,;\t|])"?[,;\t]*[\r\n]', utf8):
        return stated[1].decode()

    def fit(separator: str) -> tuple[int, int]:
        with suppress(InputError):
            if top := list(islice(_records(utf8, source, separator, strict=False), HEADER_SEARCH_ROWS)):
                place, named = layout.find_header(top)
                return named, len(top[place])
        return 0, 0

    present = [separator for separator in _SEPARATORS if separator.encode() in utf8] or [","]
    return present[0] if len(present) == 1 else max(present, key=fit)
