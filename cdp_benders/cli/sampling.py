"""The commands that look at customers' choices without solving."""

from pathlib import Path
from typing import Annotated

import typer

from . import arguments


def sample(
    study: arguments.StudyPath,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.h5", help="The HDF5 file to write.")],
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
) -> None:
    """Draw a sample and store it, for `solve --sample`."""
    from ..choice.sample import draw_sample
    from ..choice.store import write_sample
    from ..runtime.files import check_writable
    from .terminal import compilation_notice, read_and_warn

    check_writable(out.parent)
    with compilation_notice():
        drawn = draw_sample(read_and_warn(study), scenarios=scenarios, seed=seed, threads=threads)
    write_sample(drawn, out)
    print(f"Wrote {len(drawn.lists):,} preference lists to {out}")
