"""What a batch can vary. The keys come from the signatures of `solve` and `generate_study`, and the study's schema."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..errors import InputError
from ..solvers.solve import solve
from ..study.faults import closest, quoted, suggestion
from ..study.schema import Category, Choice, Factors, Limits, Money, Operations, Rule, Settings, SiteType, Vans
from ..study.synthetic.generator import generate_study

GENERATE = "generate"
_TYPES_IN_A_FILE: dict[str, Any] = {"sample": str, "start": str}


def keyword_defaults(function: Callable[..., Any], *but: str) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY and one.name not in but}


SOLVE_DEFAULTS = keyword_defaults(solve, "progress", "stop")
_GENERATOR_KEYS = [f"{GENERATE}.{name}" for name in keyword_defaults(generate_study)]
_STUDY_KEYS = [
    f"{section}.{name}"
    for section, model in (
        ("choice", Choice),
        ("factors", Factors),
        ("limits", Limits),
        ("money", Money),
        ("operations", Operations),
        ("vans", Vans),
        ("rules.NAME", Rule),
        ("categories.NAME", Category),
        ("site_types.NAME", SiteType),
    )
    for name in model.key_names()
]


def check_key(key: str) -> None:
    """Refuse a key that belongs nowhere. The study's reader checks the rest of a study key."""
    head, _, rest = key.partition(".")
    if head in SOLVE_DEFAULTS or head in Settings.model_fields or key in _GENERATOR_KEYS:
        return
    known = [*SOLVE_DEFAULTS, *_GENERATOR_KEYS, *_STUDY_KEYS]
    if rest and (section := closest(head, Settings.model_fields, 0.75)):
        known = [f"{section}.{rest}"]
    elif homes := [other for other in known if other.endswith(f".{key}")]:
        raise InputError(f"unknown key {quoted(key)}; did you mean {' or '.join(map(quoted, homes))}?")
    hint = suggestion(key, known) or f"; give a solve option, a study key or {GENERATE}.OPTION"
    raise InputError(f"unknown key {quoted(key)}{hint}")


@cache
def _option_type(name: str) -> TypeAdapter[Any]:
    annotation = _TYPES_IN_A_FILE.get(name) or get_type_hints(solve)[name]
    return TypeAdapter(annotation, config=ConfigDict(strict=True, arbitrary_types_allowed=True))


def checked_option(name: str, value: Any) -> Any:
    """A solve option's value, in the type that `solve` declares."""
    if name in ("keep", "without"):
        return tuple(sorted({str(site) for site in (value if isinstance(value, list) else [value])}))
    try:
        return _option_type(name).validate_python(value)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].replace("Input should", "must")
        raise InputError(f"{name} = {value!r:.60}: {cause}") from error
