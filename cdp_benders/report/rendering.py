"""Pages from templates. A template extends `page.html`, which brings the stylesheet and the script for tables."""

import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..runtime.version import __version__
from . import wording


def _width(value: float, full: float) -> str:
    return f"{100 * min(abs(value) / full, 1) if full > 0 and not math.isnan(value) else 0:.1f}%"


class _Environment(Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """A row's cells come first. Jinja would raise and catch an error on its way to each."""
        return obj[attribute] if type(obj) is dict and attribute in obj else super().getattr(obj, attribute)


@cache
def _environment() -> Environment:
    environment = _Environment(
        loader=PackageLoader(__package__),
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
