"""The commands that look at customers' choices without solving."""

import json
from pathlib import Path
from typing import Annotated

import typer

from . import arguments
from .printing import conclude


def sample(
    study: arguments.StudyPath,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE.h5", parser=arguments.output_path, help="The HDF5 file to write.")
    ],
    full: Annotated[
        bool, typer.Option("--full", help="Add utilities, full rankings, patterns and the dominance tensor.")
    ] = False,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
) -> None:
    """Draw a sample and store it, for `solve --sample`."""
    from ..choice.full_store import write_full_sample
    from ..choice.sample import draw_sample
    from ..choice.store import check_sample_path, write_sample
    from .terminal import compilation_notice, read_and_warn

    check_sample_path(out)
    loaded = read_and_warn(study, settings)
    with compilation_notice():
        if full:
            drawn = write_full_sample(loaded, out, scenarios=scenarios, seed=seed, threads=threads)
        else:
            drawn = draw_sample(loaded, scenarios=scenarios, seed=seed, threads=threads)
            write_sample(drawn, out)
    more = ", with utilities, full rankings, patterns and the dominance tensor," if full else ""
    conclude(f"Wrote {len(drawn.lists):,} preference lists{more} to {out}")


def inspect(
    study: arguments.StudyPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")] = False,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    scenarios: arguments.Scenarios = None,
    seed: arguments.Seed = None,
    sample: arguments.SampleFile = None,
) -> None:
    """Show sizes, patterns, entropy and advice, before solving."""
    from ..solvers.paper.inspection import inspect_study
    from .terminal import compilation_notice, read_and_warn

    with compilation_notice():
        found = inspect_study(
            read_and_warn(study, settings), scenarios=scenarios, seed=seed, sample=sample, threads=threads
        )
    print(json.dumps(found.to_dict(), indent=2) if as_json else found.summary())
