"""Pages from templates. A template extends `page.html`, which brings the stylesheet and the script for tables."""

import hashlib
import math
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from ..runtime.kernels import cache_folder
from ..runtime.version import __version__
from . import wording


def _width(value: float, full: float) -> str:
    return f"{100 * min(abs(value) / full, 1) if full > 0 and not math.isnan(value) else 0:.1f}%"


class _Environment(Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """A row's cells come first. Jinja would raise and catch an error on its way to each."""
        return obj[attribute] if type(obj) is dict and attribute in obj else super().getattr(obj, attribute)


class _CompiledTemplates(FileSystemBytecodeCache):
    """Compiling takes longer than rendering. A damaged file or a full disk only costs that time again."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _compiled_templates() -> _CompiledTemplates | None:
    if (folder := cache_folder()) is None:
        return None
    # Jinja checks a template's source, but not its own release or the options that this file sets.
    digest = hashlib.sha256(Path(__file__).read_bytes() + jinja2.__version__.encode()).hexdigest()[:12]
    return _CompiledTemplates(str(folder), f"{digest}-%s.template")


@cache
def _environment() -> Environment:
    environment = _Environment(
        loader=PackageLoader(__package__),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number,
        precise=wording.precise,
        exact=wording.exact,
        percent=wording.percent,
        share=wording.tenths,
        width=_width,
    )
    return environment


def render(template: str, **values: Any) -> str:
    """A page from a file of `templates/`. Users' text is escaped."""
    return _environment().get_template(template).render(version=__version__, **values)
