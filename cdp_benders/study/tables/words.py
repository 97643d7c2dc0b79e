"""The user's words in our terms: those that `missing` lists, and those that [values] translates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..ids import as_text
from .grid import Cells, as_cells
from .layout import ATTRIBUTE, TEXT_COLUMNS, Layout
from .table import Table

_FRACTION_OR_POWER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+(?:[eE][+-]?[0-9]+)?|[eE][+-][0-9]+)")


def in_our_words(table: Table) -> Table:
    layout = table.layout
    for column in table.places:
        if layout.options.missing or column.removeprefix(ATTRIBUTE) in layout.words:
            cells = translated(table.cells(column), column, layout)
            table = table.with_column(column, with_empty_cells(cells, layout))
    return table


def with_empty_cells(cells: Cells, layout: Layout) -> Cells:
    """The cells with those that `missing` lists made empty."""
    if not layout.options.missing:
        return cells
    marks = {as_text(mark) for mark in layout.options.missing}
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = map(as_text, distinct.tolist())
    missing = np.array([text in marks or _plain(text) in marks for text in texts], bool)[codes]
    return np.where(missing, "" if cells.dtype == object else np.nan, cells)


def translated(cells: Cells, column: str, layout: Layout) -> Cells:
    """The cells of our `column`, with the words under [values] replaced. The exact spelling wins over another case."""
    words = layout.words.get(column.removeprefix(ATTRIBUTE))
    if not words:
        return cells
    exact = {as_text(word): _as_cell(value, column) for word, value in words.items()}
    loose = {_plain(word).casefold(): value for word, value in exact.items()}
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return as_cells([_meaning(cell, exact, loose) for cell in distinct.tolist()])[codes]


def _as_cell(value: str | float, column: str) -> str | float:
    return as_text(value) if column in TEXT_COLUMNS or isinstance(value, str) else float(value)


def _meaning(cell: Any, exact: Mapping[str, Any], loose: Mapping[str, Any]) -> Any:
    text = as_text(cell)
    return exact.get(text, loose.get(_plain(text).casefold(), cell if text else ""))


def _plain(text: str) -> str:
    """One spelling for a number, so that 9999.0 and 9.999e3 are 9999."""
    return as_text(float(text)) if _FRACTION_OR_POWER.fullmatch(text) else text
