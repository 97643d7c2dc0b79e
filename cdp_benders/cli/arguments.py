"""Arguments that several commands share."""

import csv
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from ..options import DEFAULT_GAP_OF_COST, DEFAULT_GAP_OF_SAVING, METHODS, SOLVERS
from ..runtime.files import user_path

INTERRUPTED = 130


def site_ids(text: str) -> list[str]:
    """Read as a CSV row, so that an id with a comma can be quoted."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [site.strip() for row in rows for site in row if site.strip()]


def output_path(text: str) -> Path:
    """An unset shell variable must not pass for the current folder."""
    if not text:
        raise BadParameter("it is empty; write . for the current folder")
    return user_path(text)


StudyPath = Annotated[Path, Argument(metavar="STUDY", help="A study's folder, or its TOML file.", show_default=False)]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", parser=output_path, help="The folder for the results.")]
Method = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Solver = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(SOLVERS)}.")]
TimeLimit = Annotated[float, Option(min=0, metavar="SECONDS", help="For the whole run.")]
Gap = Annotated[
    float | None,
    Option(
        min=0,
        metavar="SHARE",
        help="Stop once the plan is proven within this share of cost. By default, within both "
        f"{DEFAULT_GAP_OF_COST:.2%} of cost and {DEFAULT_GAP_OF_SAVING:.1%} of the saving.",
    ),
]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="By default, one for each allocated CPU.")]
Scenarios = Annotated[int | None, Option(metavar="N", help="Draws for each subzone and category, if not the study's.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the draws, if not the study's.")]
SampleFile = Annotated[Path | None, Option("--sample", metavar="FILE.h5", help="Use a stored sample.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
