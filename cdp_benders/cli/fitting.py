"""The `fit` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..runtime.console import as_command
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
    nest: Annotated[
        bool, Option("--nest", help="Also estimate site_nest: how far sites close together share their customers.")
    ] = False,
    classes: Annotated[
        int, Option(metavar="K", help="Find K latent classes of customers, in place of the study's categories.")
    ] = 1,
    settings: arguments.Overrides = None,
    threads: arguments.Threads = None,
    quiet: arguments.Quiet = False,
) -> None:
    """Estimate how customers choose, from past orders.

    Writes a study that is ready to solve, and a report on the fit. The given study needs no coefficients.
    """
    from ..fitting.files import check_fit_folder, write_fit
    from ..fitting.fit import fit as fit_study
    from ..results.words.summary import printable
    from .terminal import showing_progress

    overrides = arguments.overrides(settings)
    check_fit_folder(out, user_path(study))
    with showing_progress(quiet) as progress:
        fitted = fit_study(
            study,
            orders,
            volumes=volumes,
            nest=nest,
            classes=classes,
            overrides=overrides,
            threads=threads,
            progress=progress,
        )
    write_fit(fitted, out)
    alarm = fitted._alarm()
    for text in alarm:
        conclude(f"{text}\n")
    for warning in fitted.warnings[len(alarm) :]:
        tell(f"Warning: {printable(warning)}")
    next_step = "Solve with it:\n  " + as_command("cdp-benders", "solve", str(out), "--out", "plan")
    if alarm:
        next_step = "Before you plan, fit again with --nest, as shown above."
    elif fitted._fewer_classes() is not None:
        next_step = "Before you plan, fit again with fewer classes, as shown above."
    conclude(f"{fitted._account()}\n\nThe fit is in {out}. {next_step}")
