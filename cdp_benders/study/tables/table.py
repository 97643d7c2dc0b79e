"""A grid's columns by our names, as checked text and numbers. Each fault names its file, row and column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Indices
from .. import limits
from ..faults import Faults, in_toml, quoted, suggestion
from ..ids import as_text, with_point_zero_spellings, without_zeros
from .grid import UNCALCULATED, Cells, Grid, as_cells
from .layout import ATTRIBUTE, COORDINATES, LEVEL_COLUMNS, TEXT_COLUMNS, Layout
from .numbers import NumberColumn

Rows = NDArray[np.integer]

ROWS_SHOWN = 10
# Spreadsheets translate their errors, but nearly all keep the form of #NULL! or #NAME?.
_SHEET_ERROR = re.compile(
    rf"#[¡¿]?[^\W\d_a-z][^\sa-z]*[!?]|#(?:N/[ABD]|NV|Н/Д|I/T|GETTING_DATA|##+)|Err:5[0-9][0-9]|{UNCALCULATED}"
)
_SIZES = ("capacity", "capacity_now", "compartments")  # which may be infinite
_NO_ROUTE_CURE = "if it means that there is no route, list it in missing under [files.distances]"
YES_OR_NO = dict.fromkeys(("true", "yes", "wahr", "ja", "vrai", "oui"), 1) | dict.fromkeys(
    ("false", "no", "falsch", "nein", "faux", "non"), 0
)


@dataclass(eq=False)
class Table:
    grid: Grid
    layout: Layout
    places: dict[str, int]  # our name -> its column of the grid
    faults: Faults
    peers: Sequence["Table"] = field(default=(), repr=False)  # the study's tables, which may settle a decimal mark

    def __post_init__(self) -> None:
        self.name = self.layout.table
        self.source = self.grid.source
        self.decimal = self.layout.options.decimal
        self.crs = self.grid.crs if self.layout.options.crs is None else self.layout.options.crs

    def __len__(self) -> int:
        return len(self.grid.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.places

    def cells(self, column: str) -> Cells:
        return self.grid.columns[self.places[column]]

    def heading(self, column: str) -> str:
        return self.grid.header[self.places[column]]

    def text(self, column: str, row: int) -> str:
        return as_text(self.cells(column)[row])

    def only(self, rows: Flags | slice) -> "Table":
        return replace(self, grid=self.grid.only(rows))

    def with_column(self, column: str, cells: Cells) -> "Table":
        heading = self.heading(column) if column in self else column.removeprefix(ATTRIBUTE)
        grid = replace(self.grid, header=[*self.grid.header, heading], columns=[*self.grid.columns, cells])
        return replace(self, grid=grid, places=self.places | {column: len(self.grid.header)})

    def quiet(self) -> "Table":
        """The same table, for a look that records no faults."""
        return replace(self, faults=Faults())

    def row_name(self, row: int) -> str:
        return f"{self.grid.row_word} {self.grid.rows[row]}"

    def place(self, row: int, column: str | None) -> str:
        if column is None:
            return f"{self.source}, {self.row_name(row)}"
        heading = self.heading(column) if column in self else column
        if self.grid.matrix_headings is not None and heading == "":
            heading = self.grid.matrix_headings[row]
        return f"{self.source}, {self.row_name(row)}, column {quoted(heading)}"

    def report(
        self, rows: Rows | Flags | Sequence[int], column: str | None, cause: str | Callable[[int], str], cure: str = ""
    ) -> None:
        """Record a fault for each of the first few `rows`, and count the rest. The first one names the `cure`."""
        rows = np.asarray(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        for row in rows[:ROWS_SHOWN].tolist():
            message = f"{self.place(row, column)}: {cause if isinstance(cause, str) else cause(row)}"
            if cure and row == rows[0]:
                message += f"{'' if message.endswith('?') else '.'} {cure[0].upper()}{cure[1:]}"
            self.faults.add(message)
        if len(rows) > ROWS_SHOWN:
            self.faults.add(f"{self.source}: {len(rows) - ROWS_SHOWN:,} more faults like the one above")

    def how_to_ignore(self, column: str) -> str:
        return f'to ignore the column, set {column} = "" under [columns.{self.name}]'

    def how_to_translate(self, column: str, word: str, meaning: str) -> str:
        example = f"{in_toml(word)} = {in_toml(meaning)}"
        return f"to say what your words mean, list them under [values.{self.name}.{column}], as in {example}"

    def _how_to_fill(self, column: str) -> str:
        if self.name == "orders" and column == "subzone":
            return "to skip orders that have no place, set skip_unknown = true under [files.orders]"
        if column == self.layout.id_column:
            return f'to number the rows instead, set {column} = "" under [columns.{self.name}]'
        return f"to fill empty cells, set {column.removeprefix(ATTRIBUTE)} under [defaults.{self.name}]"

    def labels(self, column: str, *, required: bool = True) -> tuple[Rows, list[str]]:
        """The column's distinct texts, and each row's position among them. An absent column is all ""."""
        if column not in self:
            return np.zeros(len(self), np.intp), [""]
        raw_codes, cells = pd.factorize(self.cells(column), use_na_sentinel=self.cells(column).dtype == object)
        position: dict[str, int] = {}
        merged = [position.setdefault(as_text(cell), len(position)) for cell in cells.tolist()]
        codes = np.array(merged, np.int32)[raw_codes]
        if required and "" in position:
            hint = "" if self.grid.from_file else " (pandas reads the name NA as missing unless keep_default_na=False)"
            self.report(codes == position[""], column, f"the cell is empty{hint}", self._how_to_fill(column))
        for error in sorted(filter(_SHEET_ERROR.fullmatch, position)):
            if column != "name" or error == UNCALCULATED:
                self.report(codes == position[error], column, not_a_value(error, "a name"))
        return codes, list(position)

    def texts(self, column: str, *, required: bool = True) -> list[str]:
        codes, names = self.labels(column, required=required)
        return [names[code] for code in codes.tolist()]

    def positions(
        self, column: str, known: Sequence[str] | None, home: str, *, required: bool = True, cure: str = ""
    ) -> Indices:
        """Each row's position among the `known` ids, which `home` lists; -1 where it has none.

        Where `known` could not be read, positions only tell the rows' ids apart.
        """
        codes, names = self.labels(column, required=required)
        position = {name: place for place, name in enumerate(names if known is None else known) if name}
        if not position.keys() >= set(filter(None, names)):
            position = with_point_zero_spellings(position, names)
        found = np.array([position.get(name, -1) for name in names], np.int32)
        unknown = [
            code for code in np.flatnonzero(found < 0) if names[code] and not _SHEET_ERROR.fullmatch(names[code])
        ]
        if unknown:
            first_rows = np.unique(codes, return_index=True)[1][unknown]
            if without_zeros(names[unknown[0]]) in map(without_zeros, known or ()):
                cure = ""  # The id is misspelt, and its rows are not spare.
            self.report(first_rows, column, lambda row: unknown_id(column, names[codes[row]], known or (), home), cure)
        return found[codes]

    def report_repeats(
        self, keys: NDArray[np.integer], column: str, what: Callable[[int], str], cure: str = ""
    ) -> Rows:
        """Record rows whose key an earlier row has, negative keys aside. Returns the order that sorts the keys."""
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
        again = np.sort(order[1:][(ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0)])

        def cause(row: int) -> str:
            return f"duplicate: {what(row)} is already in {self.row_name(order[np.searchsorted(ordered, keys[row])])}"

        self.report(again, column, cause, cure or self._how_to_fill(column) * (column == self.layout.id_column))
        return order

    @cached_property
    def _number_columns(self) -> dict[str, tuple[NumberColumn, Rows | None]]:
        """Each numeric column and, where a cell may hold several levels, the row of each number."""
        columns: dict[str, tuple[NumberColumn, Rows | None]] = {}
        for column in self.places:
            if column in TEXT_COLUMNS:
                continue
            cells = self.cells(column)
            rows = None
            if column in LEVEL_COLUMNS and cells.dtype == object:
                parts = [cell.split("|") if isinstance(cell, str) else [cell] for cell in cells]
                rows = np.repeat(np.arange(len(self)), [len(levels) for levels in parts])
                cells = as_cells([level for levels in parts for level in levels])
            elif column.startswith(ATTRIBUTE) and cells.dtype == object:
                cells = as_cells([YES_OR_NO.get(as_text(cell).lower(), cell) for cell in cells])
            columns[column] = NumberColumn(cells), rows
        return columns

    def numbers(self, column: str, *, required: bool = True, signed: bool = False, cure: str = "") -> Floats:
        """The column's numbers; NaN where a cell is empty or at fault, or the column absent."""
        return self._parse(column, required, signed, cure)[0] if column in self else np.full(len(self), np.nan)

    def levels(self, column: str) -> list[list[float]]:
        """The numbers in each cell, written as 148|296; none where it is empty, NaN where one is at fault."""
        levels: list[list[float]] = [[] for _ in range(len(self))]
        if column in self:
            values, empty, rows = self._parse(column, False, False)
            for row, value in zip(rows[~empty].tolist(), values[~empty].tolist(), strict=True):
                levels[row].append(value)
        return levels

    def _marks(self) -> set[str]:
        """The decimal marks that are stated, or that some number shows."""
        return {self.decimal} if self.decimal else {m for one, _ in self._number_columns.values() for m in one.marks}

    def _parse(self, column: str, required: bool, signed: bool, cure: str = "") -> tuple[Floats, Flags, Rows]:
        numbers, rows = self._number_columns[column]
        mark: str | None = self.decimal
        doubt = None
        if mark is None:
            others = {m for name, (other, _) in self._number_columns.items() if name != column for m in other.marks}
            mark, doubt = numbers.settle(self.grid.usual_decimal, others, is_angle=column in ("lat", "lon"))
            if doubt is not None and not others and self.grid.separator:
                alike = (peer for peer in self.peers if peer.grid.separator == self.grid.separator)
                others = {m for peer in alike for m in peer._marks()}
                mark, doubt = numbers.settle(self.grid.usual_decimal, others, is_angle=False)
        values, empty = numbers.values(mark)
        if rows is None:
            rows = np.arange(len(self))
            missing = empty & required
        else:
            missing = empty & (np.bincount(rows)[rows] > 1)

        def refuse(wrong: Flags, cause: Callable[[str], str], cure: str = "") -> None:
            if wrong.any():
                culprits = dict(zip(rows[wrong][:ROWS_SHOWN].tolist(), numbers.cells[wrong], strict=False))
                self.report(rows[wrong], column, lambda row: cause(as_text(culprits[row])), cure)
                values[wrong] = np.nan

        guessed = self.decimal is None and doubt is None and column not in COORDINATES
        if guessed and (odd := numbers.odd_fraction(mark)) is not None:
            self.faults.warn(
                f"{self.place(int(rows[odd]), column)}: {quoted(numbers.cells[odd])} is read as {values[odd]:g}, "
                f"though it stands among whole numbers; if its mark is a thousands separator, {self._remedy()}"
            )
        unreadable = np.isnan(values) & ~empty
        if doubt is not None:
            unreadable[doubt] = False
            refuse(np.arange(len(values)) == doubt, lambda cell: self._doubt(cell, mixed=len(numbers.marks) == 2))
        kind = "a number" if self.decimal is None else f'a number with decimal = "{self.decimal}"'
        other_way = f"if it stands for an empty cell, list it in missing under [files.{self.name}]"
        if column not in (*self.layout.required, *COORDINATES) and not column.startswith(ATTRIBUTE):
            other_way += f"; {self.how_to_ignore(column)}"
        refuse(missing, lambda _: "a number is missing", cure or self._how_to_fill(column))
        refuse(unreadable, lambda cell: not_a_value(cell, kind), other_way)
        if column not in _SIZES:
            refuse(np.isinf(values), lambda cell: f"{quoted(cell)} is not a finite number")
        if not signed and (negative := values < 0).any():
            cure = other_way
            if column == "distance":
                first = in_toml(as_text(numbers.cells[negative][0]))
                cure = f"{_NO_ROUTE_CURE}; if it stands for 0, set {first} = 0 under [values.distances.distance]"
            refuse(negative, lambda cell: f"{cell} is negative", cure)
        if column not in _SIZES:
            refuse(
                np.abs(values) > limits.MAX_NUMBER,
                lambda cell: f"{quoted(cell)} is over the limit of {limits.MAX_NUMBER:g}",
                _NO_ROUTE_CURE if column == "distance" else "",
            )
        return values, empty, rows

    def _doubt(self, cell: str, *, mixed: bool) -> str:
        if mixed:
            return f"{quoted(cell)} has another decimal mark than other rows; use either points or commas"
        readings = f"{cell.replace(',', '').replace('.', '')} or {cell.replace(',', '.')}"
        return (
            f"{quoted(cell)} is ambiguous: its mark may be a thousands separator or a decimal mark ({readings}); "
            f"{self._remedy()}"
        )

    def _remedy(self) -> str:
        if not self.grid.from_file:
            return "convert the column to numbers"
        return f'set decimal = "." or decimal = "," under [files.{self.name}] in study.toml'


def not_a_value(cell: str, kind: str) -> str:
    if cell == UNCALCULATED:
        return (
            "the formula was saved without its result; open the workbook in a spreadsheet program, "
            "recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it"
        )
    return f"{quoted(cell)} is {'a spreadsheet error, ' if _SHEET_ERROR.fullmatch(cell) else ''}not {kind}"


def unknown_id(kind: str, name: str, known: Sequence[str], home: str) -> str:
    cause = f"unknown {kind} {quoted(name)}: it is not in {home}"
    stem = without_zeros(name)
    if (twin := next((other for other in known if without_zeros(other) == stem), None)) is not None:
        change = "took the id for a number" if name.endswith(".0") or twin.endswith(".0") else "lost its leading zeros"
        return f"{cause}, which has {quoted(twin)}; one of the tables {change}, so keep the column as text"
    return cause + suggestion(name, known)
