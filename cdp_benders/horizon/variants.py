"""The years or futures of a study, from its `[[years]]` or `[[futures]]`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from ..errors import InputError
from ..options import ABSENT
from ..results.costing import calibrated
from ..runtime.files import folder_name_fault
from ..study.faults import quoted, suggestion
from ..study.limits import MAX_NUMBER, MAX_VARIANTS
from ..study.reading import read_again
from ..study.schema import Section
from ..study.settings import flattened, plain
from ..study.study import Study

_SITE_FIELDS = {
    "the sites": ("ids", "types", "coordinates"),
    "the sites' statuses or their sizes today": ("kept", "ruled_out", "levels_today"),
    "the sites' levels": ("capacity", "compartments", "rented"),
}


class Entry(Section):
    name: str
    set: dict[str, Any] = Field(default_factory=dict)


class YearEntry(Entry):
    investment: Annotated[float, Field(ge=0, le=MAX_NUMBER)] | None = None


class FutureEntry(Entry):
    weight: Annotated[float, Field(ge=0, le=MAX_NUMBER)] = 1.0


AnyEntry = TypeVar("AnyEntry", bound=Entry)


class Variant(NamedTuple):
    name: str
    weight: float  # of its saving in the sum that is maximised
    study: Study


def stated_entries(study: Study, key: str) -> list[dict[str, Any]]:
    return plain(study.origin.settings.get(key, [])) if study.origin else []


def checked_entries(kind: type[AnyEntry], tables: Sequence[Mapping[str, Any]], key: str) -> list[AnyEntry]:
    check_count(len(tables), key)
    entries = []
    for number, table in enumerate(tables, 1):
        # A year's name is easily written as a number.
        as_text = {"name": str(table["name"])} if type(table.get("name")) is int else {}
        try:
            entries.append(kind.model_validate(plain(table) | as_text))
        except ValidationError as error:
            problem = error.errors()[0]
            field = str(problem["loc"][0])
            causes = {
                "missing": "it is missing",
                "extra_forbidden": f"unknown key{suggestion(field, kind.key_names())}",
            }
            cause = causes.get(problem["type"], problem["msg"].replace("Input should", "must"))
            raise InputError(f"{key}.{number}.{field}: {cause}") from error
        if fault := folder_name_fault(entries[-1].name):
            raise InputError(f"{key}.{number}: the name {quoted(entries[-1].name)} {fault}, since it may name a folder")
    name, amount = Counter(entry.name.casefold() for entry in entries).most_common(1)[0]
    if amount > 1:
        raise InputError(f"{key}: {amount} are named {quoted(name)}")
    return entries


def check_count(count: int, key: str) -> None:
    if not 1 <= count <= MAX_VARIANTS:
        raise InputError(f"there must be from 1 to {MAX_VARIANTS} {key}, not {count:,}")


def study_under(study: Study, entry: Entry, subject: str, threads: int | None) -> Study:
    """`subject` names the entry in messages."""
    keys = {key: None if value == ABSENT else value for key, value in flattened(entry.set).items()}
    try:
        own = read_again(study, keys) if keys else study
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
    for what, names in _SITE_FIELDS.items():
        if not all(is_same(getattr(study.sites, name), getattr(own.sites, name)) for name in names):
            raise InputError(f"{subject}: its `set` changes {what}, which must be the same throughout")
    return calibrated(replace(own, name=study.name), threads)


def is_same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    return type(first) is type(second) and bool(first == second)
