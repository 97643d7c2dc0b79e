"""A simulation as files. Their names differ from a result's, so both can share a folder."""

import json
from pathlib import Path

import pandas as pd

from ..report.files import protect_study
from ..report.spreadsheet import table_files
from ..results.stored_plans import RESIZED_PLAN
from ..runtime.files import check_writable, user_path, write_folder
from ..study.study import Study
from .outcome import Simulation
from .page import render_simulation

_NAMES = (
    *("simulation_sites.csv", "simulation_overflow.csv", "simulation_changes.csv", "simulation.xlsx"),
    *("simulation.html", RESIZED_PLAN, "simulation.json"),
)


def check_simulation_folder(folder: Path, study: Study) -> None:
    """Fail if the files can't be written to `folder`, or would replace one of the study's."""
    check_writable(folder, _NAMES)
    protect_study(folder, _NAMES, study)


def write_simulation(simulation: Simulation, folder: str | Path) -> None:
    """Write the simulation's files. Earlier ones in `folder` are replaced only once all new files are whole.

    Args:
        simulation: What `simulate` returned.
        folder: Where to write. It is made if it is missing.
    """
    folder = user_path(folder)
    protect_study(folder, _NAMES, simulation.study)
    sites, overflow = _with_ordinary(simulation)
    files = table_files(folder, "simulation", {"sites": sites, "overflow": overflow, "changes": simulation.changes})
    files["simulation.html"] = render_simulation(simulation)
    for name, document in ((RESIZED_PLAN, simulation.resized_plan()), ("simulation.json", simulation.to_dict())):
        files[name] = json.dumps(document, indent=2, allow_nan=False) + "\n"
    write_folder(folder, files)


def _with_ordinary(simulation: Simulation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of sites and of overflow, with an ordinary period's columns after the peak's."""
    sites = simulation.sites
    overflow = simulation.overflow
    ordinary = simulation.ordinary
    if ordinary is None:
        return sites, overflow
    theirs = ordinary.overflow.rename(columns={"parcels": "ordinary_parcels"})
    return (
        sites.join(ordinary.sites.loc[:, "demand":].add_prefix("ordinary_")),  # type: ignore[misc]
        overflow.merge(theirs, on=["site", "to_site"], how="outer").fillna(0.0),
    )
