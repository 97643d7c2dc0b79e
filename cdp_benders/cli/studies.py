"""The commands that write a study."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..runtime.console import as_command
from .printing import conclude

NewFolder = Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.", show_default=False)]


def example(
    name: Annotated[str, Argument(metavar="NAME", help="paper-example, town, city or vans.", show_default=False)],
    folder: NewFolder,
) -> None:
    """Copy a bundled study, to run or to edit."""
    from ..study.synthetic.examples import copy_example

    copy_example(name, folder)
    _suggest_solving(folder)


def generate(
    folder: NewFolder,
    preset: Annotated[str | None, Option(help="uncertainty, s-class, z-class, a-class or d-class.")] = None,
    sites: Annotated[int | None, Option(help="A third each of stores, regular and modular lockers.")] = None,
    zones: int | None = None,
    subzones: Annotated[int | None, Option(help="In all zones together.")] = None,
    customers: int | None = None,
    distribution: Annotated[str | None, Option(help="uniform or centred.")] = None,
    capacity: Annotated[float | None, Option(help="The paper's u.")] = None,
    alpha: Annotated[float | None, Option(help="The first category's distance coefficient.")] = None,
    scale: Annotated[float | None, Option(help="The paper's beta.")] = None,
    scenarios: int | None = None,
    cost_rate: Annotated[float | None, Option(help="Home cost for each unit of distance; 0.1 by default.")] = None,
    seed: int | None = None,
) -> None:
    """Write one of the paper's synthetic studies. Options override the preset."""
    from ..study.synthetic.generator import generate_study

    generate_study(
        folder,
        preset=preset,
        sites=sites,
        zones=zones,
        subzones=subzones,
        customers=customers,
        distribution=distribution,
        capacity=capacity,
        alpha=alpha,
        scale=scale,
        scenarios=scenarios,
        cost_rate=cost_rate,
        seed=seed,
    )
    _suggest_solving(folder)


def _suggest_solving(folder: Path) -> None:
    command = as_command("cdp-benders", "solve", str(folder), "--out", "out")
    conclude(f"Wrote the study. Solve it with:\n  {command}")
