"""The rows that `keep` and `keep_all` pick."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Flags
from ...errors import InputError
from ..faults import Faults, closest, listed, quoted, suggestion
from ..ids import as_text, as_word, loose, without_point_zero
from .grid import UNCALCULATED, Grid, as_cells, is_empty
from .layout import Layout, folded
from .table import Table, not_a_value
from .words import translated, with_empty_cells

Wanted = frozenset[str] | None  # in lower case; None for any value

# A list as JSON, Python or PostgreSQL writes it into one cell.
_BRACKETED = re.compile(r"\[.*\]|\{.*\}")


def wanted_values(stated: Mapping[str, Any]) -> dict[str, Wanted]:
    """`keep` or `keep_all`, by column."""
    lists = {key: one if isinstance(one, list) else [one] for key, one in stated.items()}
    return {
        key: None if any(value is True for value in values) else frozenset(as_word(one) for one in values)
        for key, values in lists.items()
    }


def is_kept(cell: str, values: Wanted) -> bool:
    """Whether a cell has one of these values."""
    return cell != "" if values is None else not values.isdisjoint(_items(cell))


def _items(cell: str) -> list[str]:
    """In lower case. OpenStreetMap lists several as a;b, and our readers as a|b."""
    parts = [cell, without_point_zero(cell), *re.split("[;|]", cell)]
    if _BRACKETED.fullmatch(cell):
        parts += [item.strip(" '\"") for item in cell[1:-1].split(",")]
    return [as_word(part) for part in parts]


def places_named(grid: Grid, layout: Layout, key: str) -> list[int]:
    """A column goes by its heading or by our name."""
    places = [place for place, heading in enumerate(grid.header) if heading == key]
    places = places or layout.match(grid.header).get(key, [])
    return places or [place for place, heading in enumerate(grid.header) if folded(heading) == folded(key)]


def kept_rows(grid: Grid, layout: Layout, faults: Faults) -> Flags:
    """The rows that match some column of `keep`, and every column of `keep_all`."""
    options = layout.options
    some = [_matches(grid, layout, *column, faults) for column in wanted_values(options.keep).items()]
    every = [_matches(grid, layout, *column, faults) for column in wanted_values(options.keep_all).items()]
    kept: Flags = np.all([np.any(some, axis=0), *every] if some else every, axis=0)
    keys = " with ".join(key for key in ("keep", "keep_all") if getattr(options, key))
    subject = f"{grid.source}: {keys} under [files.{layout.table}]"
    columns = {key: grid.columns[places_named(grid, layout, key)[0]] for key in (*options.keep, *options.keep_all)}
    if not kept.any():
        held = {key: dict.fromkeys(filter(None, map(as_text, pd.unique(cells)))) for key, cells in columns.items()}
        seen = "; ".join(f"{quoted(key)} holds {listed(texts) or 'nothing'}" for key, texts in held.items())
        raise InputError(f"{subject} leaves no row: {seen}")
    count = f"{subject} leaves {kept.sum():,} " + ("row(s)" if kept.all() else f"of {len(kept):,} rows")
    in_all = np.all([*some, *every], axis=0).sum()
    if not 0 < in_all < kept.sum():
        faults.note(count)
        return kept
    # Of a map's tags any one is meant to be enough, and there a feature mostly lacks the others.
    denials = [~matches & ~is_empty(columns[key]) for key, matches in zip(options.keep, some, strict=True)]
    denied = (np.any(denials, axis=0) & kept).sum()
    say = faults.warn if 2 * denied >= kept.sum() - in_all else faults.note
    say(f"{count}, which match in any one column; for the {in_all:,} that match in all, write keep_all in its place")
    return kept


def _matches(grid: Grid, layout: Layout, key: str, values: Wanted, faults: Faults) -> Flags:
    places = places_named(grid, layout, key)
    if not places:
        hint = suggestion(key, filter(None, grid.header))
        named_by = "keep" if key in layout.options.keep else "keep_all"
        raise InputError(f"{grid.source}: there is no column {quoted(key)}, which {named_by} names{hint}")
    codes, cells = pd.factorize(with_empty_cells(grid.columns[places[0]], layout), use_na_sentinel=False)
    texts = [as_text(cell) for cell in cells.tolist()]
    if UNCALCULATED in texts:
        table = Table(grid, layout, {key: places[0]}, faults)
        table.report(codes == texts.index(UNCALCULATED), key, not_a_value(UNCALCULATED, ""))
    column = next((name for name, found in layout.match(grid.header).items() if places[0] in found), "")
    meanings = translated(as_cells(texts), column, layout)
    # A value may be given in the file's word or in ours.
    matches = [
        is_kept(as_text(meaning), values) or (values is not None and is_kept(text, values))
        for text, meaning in zip(texts, meanings, strict=True)
    ]
    if values is not None:
        dropped = [text for text, match in zip(texts, matches, strict=True) if text and not match]
        unused = values.difference(*(_items(as_text(text)) for text in (*texts, *meanings)))
        _warn_of_near_misses(dropped, values, unused, key, grid.source, faults)
    elif denials := [text for text in texts if text.lower() == "false"]:
        faults.warn(
            f"{grid.source}: true under keep stands for any value, so rows whose {quoted(key)} is "
            f'{quoted(denials[0])} stay too; to leave them out, write "true" in quotes'
        )
    return np.array(matches, bool)[codes]


def _warn_of_near_misses(
    dropped: list[str], values: frozenset[str], unused: frozenset[str], key: str, source: str, faults: Faults
) -> None:
    spellings = {loose(folded(one)) for one in values}
    if near := [text for text in dropped if loose(folded(text)) in spellings]:
        faults.warn(f"{source}: keep does not list {listed(near)} for {quoted(key)}, only another spelling")
    # Codes that differ by a digit are neighbours, and no slips of the hand.
    elif slips := [(one, hit) for one in sorted(unused) if one.isalpha() and (hit := closest(one, dropped, 0.8))]:
        slip, meant = slips[0]
        faults.warn(f"{source}: keep lists {quoted(slip)} for {quoted(key)}, which no row has; is it {quoted(meant)}?")
    if lists := [text for text in dropped if "," in text and is_kept(text.replace(",", ";"), values)]:
        faults.warn(
            f"{source}: keep leaves out {listed(lists)} for {quoted(key)}, since a comma does not part values; "
            "to keep such a cell, list it whole"
        )
