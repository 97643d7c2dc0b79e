"""The sites' attributes. One that is named COLUMN=WORD is 1 where that column has the word, and 0 elsewhere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..faults import in_toml, quoted, suggestion
from ..ids import as_word, natural_order
from ..schema import Category
from ..tables.layout import ATTRIBUTE, Layout
from ..tables.table import Table

# A column with more words than this is rather one of names, or of numbers with a unit.
_MOST_WORDS = 20


def with_word_columns(layout: Layout, header: Sequence[str]) -> Layout:
    """It asks for COLUMN in place of COLUMN=WORD, unless that is itself a heading."""
    found = layout.match(header)
    names = (
        name if ATTRIBUTE + name in found or name in layout.defaults else name.partition("=")[0]
        for name in layout.attributes
    )
    return replace(layout, attributes=tuple(dict.fromkeys(names)))


def attribute_values(table: Table, name: str) -> Floats:
    if words := _words(table, name):
        table.faults.add(
            f"{table.source}: the attribute {quoted(name)} has words, and no numbers; to give a word a utility, "
            f"name the attribute {in_toml(f'{name}={words[-1]}')}"
        )
        return np.zeros(len(table))
    if ATTRIBUTE + name in table or "=" not in name:
        return table.numbers(ATTRIBUTE + name, signed=True)
    column, _, word = name.partition("=")
    texts = table.texts(ATTRIBUTE + column, required=False)
    has_word = np.array([as_word(text) == as_word(word) for text in texts], np.float64)
    if not has_word.any():
        table.faults.warn(
            f"{table.source}: no site has {quoted(word)} as its {quoted(column)}{suggestion(word, texts)}"
        )
    return has_word


def words_as_constants(category: Category, table: Table) -> Category:
    """For a fit: a column of words gets an attribute for each but the first, against which the others count."""
    attributes: dict[str, float] = {}
    for name, weight in category.attributes.items():
        words = _words(table, name)
        attributes |= dict.fromkeys((f"{name}={word}" for word in words[1:] or words), weight) or {name: weight}
    return category.model_copy(update={"attributes": attributes})


def _words(table: Table, name: str) -> tuple[str, ...]:
    """Those of a column that has no number at all."""
    column = ATTRIBUTE + name
    quiet = table.quiet()
    if column not in table or not np.isnan(quiet.numbers(column, signed=True)).all():
        return ()
    texts = quiet.texts(column, required=False)
    words = natural_order({as_word(text): text for text in reversed(texts) if text}.values())
    return words if len(words) <= _MOST_WORDS and not any(word[0].isdigit() for word in words) else ()
