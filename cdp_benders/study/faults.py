"""Faults and warnings gathered while a study is read, so that the user sees them all at once."""

import difflib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from ..errors import InputError, harmless


class Faults:
    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def add(self, message: str) -> None:
        self.errors.append(message)

    def warn(self, message: str) -> None:
        self.warnings.append(harmless(message))

    def note(self, message: str) -> None:
        """Record what was done as asked, for the user to check."""
        self.notes.append(harmless(message))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Record an `InputError` that ends the block, and go on."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def error(self) -> InputError:
        errors = list(dict.fromkeys(self.errors))
        if len(errors) == 1:
            return InputError(errors[0])
        return InputError("\n  ".join(["The study has several faults:", *errors]))

    def raise_any(self) -> None:
        if self.errors:
            raise self.error()


def quoted(value: object) -> str:
    """A user's value for a message: short, on one line and without control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def in_toml(text: str) -> str:
    """Text as the user would type it in `study.toml`, as a key or a value."""
    return json.dumps(text, ensure_ascii=False)


def listed(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    word = word.casefold()
    if word in by_folded:
        return by_folded[word]
    matches = difflib.get_close_matches(word[:100], list(islice(by_folded, 5000)), 1, cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them if they are few."""
    known = list(known)
    if (match := closest(word, known)) is not None:
        return f"; did you mean {quoted(match)}?"
    return f"; choose from {listed(known, 12)}" if 0 < len(known) <= 12 else ""
