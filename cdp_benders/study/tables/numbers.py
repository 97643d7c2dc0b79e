"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators.

A column is handled as one string with a line a cell, so that millions of cells take a few passes of `re`.
"""

import re
from collections.abc import Set

import numpy as np

from ...arrays import Floats
from .grid import Cells, is_empty

_OTHER = {".": ",", ",": "."}
_LEAD = r"[+-]?[1-9][0-9]{0,2}"
_EITHER_WAY = re.compile(rf"^{_LEAD}([.,])[0-9]{{3}}$", re.M)
_SMALL_WHOLE = re.compile(r"^[+-]?[0-9]{1,3}$", re.M)
_TENS_OR_HUNDREDS = re.compile(r"^[1-9][0-9]{1,2}$", re.M)
_SPACED = re.compile(rf"^{_LEAD}(?:[ '][0-9]{{3}})+(?:[.,][0-9]*)?$", re.M)
# Keyed by the decimal mark.
_GROUPED = {m: re.compile(rf"^{_LEAD}(?:[{o}][0-9]{{3}})+(?:[{m}][0-9]*)?$", re.M) for m, o in _OTHER.items()}
_SURELY_GROUPED = {
    m: re.compile(rf"^{_LEAD}[{o}][0-9]{{3}}(?=[.,])(?:[{o}][0-9]{{3}})*(?:[{m}][0-9]*)?$", re.M)
    for m, o in _OTHER.items()
}
_SURELY_DECIMAL = {
    m: re.compile(rf"^(?!{_LEAD}[{m}][0-9]{{3}}$)[+-]?[0-9]*[{m}][0-9]+(?:[eE][+-]?[0-9]+)?$", re.M) for m in _OTHER
}
_PLAIN_FORMS = {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)} | str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2009\t\r", " ") | {"−": "-", "’": "'", "_": "?"}
)
_MARGINS = re.compile(r"^ *(?:[$€£] *)?(?=\S)|(?<=[0-9]) *[$€£]? *$|^ +$", re.M)


class NumberColumn:
    """A column's cells, and what they show of their decimal mark."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._is_text = np.full(len(cells), cells.dtype == object)
        try:
            text = "\n".join(cells.tolist()) if cells.dtype == object else ""
        except TypeError:
            self._is_text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
            text = "\n".join(cells[self._is_text])
        if text.count("\n") >= max(self._is_text.sum(), 1):
            text = "\n".join(cell.replace("\n", " ") for cell in cells[self._is_text])
        if text.encode(errors="replace").translate(None, b"0123456789.,\neE+-"):
            text = _MARGINS.sub("", text.translate(_PLAIN_FORMS))
            text = _SPACED.sub(lambda n: re.sub("[ ']", "", n[0]), text)
        self._text = text
        self._grouped = {m for m in _OTHER if _OTHER[m] in text and _SURELY_GROUPED[m].search(text)}
        self.marks = self._grouped | {m for m in _OTHER if m in text and _SURELY_DECIMAL[m].search(text)}

    def _cell_at(self, match: re.Match[str]) -> int:
        return int(np.flatnonzero(self._is_text)[self._text.count("\n", 0, match.start())])

    def _either_way(self, mark: str) -> re.Match[str] | None:
        return next((m for m in _EITHER_WAY.finditer(self._text) if m[1] == mark), None) if mark in self._text else None

    def settle(self, usual: str | None, neighbours: Set[str], *, is_angle: bool) -> tuple[str, int | None]:
        """The decimal mark, and a cell that leaves it in doubt, if any.

        `usual` is the mark that goes with the file's separator, and `neighbours` those that other columns show.
        """
        if len(self.marks) == 2:
            odd = _OTHER[usual or "."]
            match = _SURELY_DECIMAL[odd].search(self._text) or _SURELY_GROUPED[odd].search(self._text)
            assert match is not None
            return _OTHER[odd], self._cell_at(match)
        if self.marks:
            (mark,) = self.marks
            # Beside 2,5 a cell 1.234 may be a slip of the hand, unless the column surely groups its thousands.
            match = None if self._grouped else self._either_way(_OTHER[mark])
            return mark, None if match is None else self._cell_at(match)
        doubts = {mark: match for mark in _OTHER if (match := self._either_way(mark))}
        if not doubts:
            return usual or ".", None
        seen, match = next(iter(doubts.items()))
        if len(doubts) == 1:
            if is_angle or (seen == usual == "." and "," not in neighbours):
                return seen, None
            if len(neighbours) == 1:
                (mark,) = neighbours
                looks_grouped = _SMALL_WHOLE.search(self._text) is not None
                if mark == usual or (usual != seen and looks_grouped == (mark != seen)):
                    return mark, None
        return seen, self._cell_at(match)

    def odd_fraction(self, mark: str) -> int | None:
        """A cell like 1.620 among cells like 540, in a column where nothing else shows `mark` to be a decimal mark."""
        match = None if self.marks else self._either_way(mark)
        return self._cell_at(match) if match and _TENS_OR_HUNDREDS.search(self._text) else None

    def values(self, mark: str) -> tuple[Floats, np.ndarray]:
        """The numbers, with NaN where a cell holds none, and which cells are empty."""
        values = np.full(len(self.cells), np.nan)
        empty = np.zeros(len(self.cells), bool)
        typed = ~self._is_text
        values[typed] = _floats(self.cells[typed])
        empty[typed] = is_empty(self.cells[typed])
        if self._is_text.any():
            text = self._text
            other = _OTHER[mark]
            if other in text:
                text = _GROUPED[mark].sub(lambda number: number[0].replace(other, ""), text).replace(other, "?")
            parsed = np.empty(self._is_text.sum())
            blank = np.zeros(len(parsed), bool)
            text = text.replace(",", ".")
            start = 0
            first = 0
            # A piece at a time, so that the cells are not all in memory twice.
            while first < len(parsed):
                stop = text.find("\n", start + 1_000_000)
                lines = np.array(text[start : stop if stop >= 0 else None].split("\n"), object)
                piece = slice(first, first + len(lines))
                blank[piece] = lines == ""
                lines[blank[piece]] = "nan"
                parsed[piece] = _floats(lines)
                start = stop + 1
                first = piece.stop
            values[self._is_text] = parsed
            empty[self._is_text] = blank
        return values + 0.0, empty  # adding 0 turns -0 into 0


def _floats(cells: Cells) -> Floats:
    try:
        return cells.astype(np.float64)
    except (ValueError, OverflowError):
        return np.array([_float(cell) for cell in cells])


def _float(cell: str | float) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
    except OverflowError:
        return np.inf
