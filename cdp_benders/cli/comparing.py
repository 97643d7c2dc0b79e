"""The `compare` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from . import arguments
from .printing import conclude


def compare(
    a: Annotated[Path, Argument(metavar="A", help="A result's folder.", show_default=False)],
    b: Annotated[Path, Argument(metavar="B", help="Another. Changes are B less A.", show_default=False)],
    out: arguments.OutFolder,
) -> None:
    """Put two results side by side: figures, sites, a map and assumptions."""
    from ..comparison.compare import compare as compare_results
    from ..comparison.files import write_comparison

    comparison = compare_results(a, b)
    write_comparison(comparison, out)
    conclude(f"{comparison.summary()}\n\nThe comparison is in {out / 'comparison.html'}")
