"""The command that writes a model for another machine."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..options import PAPER_METHODS
from . import arguments
from .printing import conclude


def export(
    study: arguments.StudyPath,
    method: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(PAPER_METHODS)}.")],
    out: Annotated[Path, Option("--out", metavar="FILE", help="Its suffix, .lp, .mps or .sav, sets the format.")],
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
    sample: arguments.SampleFile = None,
) -> None:
    """Write one of the paper's models, at any size, with its Benders annotations."""
    from ..solvers.paper.export import write_model
    from .terminal import compilation_notice, read_and_warn

    with compilation_notice():
        paths, description = write_model(read_and_warn(study, settings), out, method, scenarios, seed, sample, threads)
    conclude(f"{description}\nWrote {' and '.join(map(str, paths))}")
