"""The `fit` command."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from ..runtime.files import user_path
from . import arguments
from .printing import conclude, tell


def fit(
    study: arguments.StudyPath,
    out: arguments.OutFolder,
    orders: Annotated[
        Path | None, Option(metavar="FILE", help="A row an order: subzone or coordinates, and choice: a site, or home.")
    ] = None,
    volumes: Annotated[
        Path | None, Option(metavar="FILE", help="In place of orders, a row a site: site, parcels.")
    ] = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Estimate how customers choose, from past orders.

    Writes a study that is ready to solve, and a report on the fit. The given study needs no coefficients.
    """
    from ..fitting.files import check_fit_folder, write_fit
    from ..fitting.fit import fit as fit_study
    from ..results.summary import printable
    from .terminal import showing_progress

    check_fit_folder(out, user_path(study))
    with showing_progress(quiet) as progress:
        fitted = fit_study(study, orders, volumes=volumes, threads=threads, progress=progress)
    for warning in fitted.warnings:
        tell(f"Warning: {printable(warning)}")
    write_fit(fitted, out)
    next_step = f"cdp-benders solve {shlex.quote(str(out))} --out plan"
    conclude(f"{fitted.summary()}\n\nThe fit is in {out}. Solve with it:\n  {next_step}")
