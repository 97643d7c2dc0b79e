"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..options import METHODS, SOLVERS

INTERRUPTED = 130

StudyPath = Annotated[Path, Argument(metavar="STUDY", help="A study's folder, or its TOML file.", show_default=False)]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
Method = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Solver = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(SOLVERS)}.")]
TimeLimit = Annotated[float, Option(min=0, metavar="SECONDS", help="For the whole run.")]
Gap = Annotated[float, Option(min=0, metavar="SHARE", help="Stop once the plan is proven within this share of cost.")]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="By default, one for each allocated CPU.")]
Scenarios = Annotated[int | None, Option(metavar="N", help="Draws for each subzone and category, if not the study's.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the draws, if not the study's.")]
SampleFile = Annotated[Path | None, Option("--sample", metavar="FILE.h5", help="Use a stored sample.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
