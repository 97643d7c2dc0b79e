"""The outcomes of `years` and `futures` as files."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..report.files import (
    RESULT_NAMES,
    check_result_folder,
    holds_result,
    protect_other_files,
    protect_study,
    write_result_files,
)
from ..report.gis.geopackage import is_foreign_geopackage, why_it_must_stay, write_site_layer
from ..report.reserve import Reserve
from ..report.spreadsheet import table_files
from ..results.result import Result
from ..runtime.clock import Clock
from ..runtime.files import folder_name_fault, user_path, write_folder
from ..study.study import Study
from .futures import Futures
from .pages import render_futures, render_years
from .years import Years

_HEADINGS = {
    "years": {"sites": b"site,name,type,opens,", "changes": b"year,site,", "cash_flow": b"year,sites,"},
    "futures": {"sites": b"site,name,type,open,", "plans": b"plan,future,"},
}


def write_years(years: Years, folder: str | Path) -> None:
    """Write `years.html`, `years.json`, their tables, and a result folder `years/NAME` for each year.

    Args:
        years: What `years` returned.
        folder: Where to write. It is made if it is missing.
    """
    write_outcome(years, user_path(folder), None)


def write_futures(futures: Futures, folder: str | Path) -> None:
    """Write `futures.html`, `futures.json`, their tables, and the result folder `plan`.

    Args:
        futures: What `futures` returned.
        folder: Where to write. It is made if it is missing.
    """
    write_outcome(futures, user_path(folder), None)


def check_folder(folder: Path, stem: str, result_folders: list[str], study: Study) -> None:
    """Fail if the files can't be written, or would replace one of the user's own."""
    marks = {f"{stem}_{table}.csv": heading for table, heading in _HEADINGS[stem].items()}
    marks |= {f"{stem}.html": f"<!-- cdp_benders {stem}".encode(), f"{stem}.json": b'{\n  "format": '}
    package = folder / f"{stem}.gpkg"
    protect_study(folder, [*marks, package.name, f"{stem}.xlsx"], study)
    protect_other_files(folder, marks, f"file of `{stem}`")
    if cause := "this is not ours, and would be replaced" * is_foreign_geopackage(package) or why_it_must_stay(package):
        raise InputError(f"{package}: {cause}.")
    for name in result_folders:
        check_result_folder(folder / name, study)


def write_outcome(outcome: Years | Futures, folder: Path, clock: Clock | None) -> None:
    """With a `clock`, the result folders go without what there is no time for."""
    stem = "years" if isinstance(outcome, Years) else "futures"
    if isinstance(outcome, Years):
        results = {f"years/{name}": result for name, result in outcome.results.items()}
        page = render_years(outcome)
    else:
        results = {"plan": outcome.result}
        page = render_futures(outcome)
    check_folder(folder, stem, list(results), outcome.study)
    earlier = _earlier_years(folder) if isinstance(outcome, Years) else []
    tables: Mapping[str, pd.DataFrame] = {name: getattr(outcome, name) for name in _HEADINGS[stem]}
    files = table_files(folder, stem, tables)
    files[f"{stem}.gpkg"] = partial(write_site_layer, outcome.sites, outcome.study)
    files[f"{stem}.html"] = page
    files[f"{stem}.json"] = json.dumps(outcome.to_dict(), indent=2, allow_nan=False) + "\n"
    # An earlier run's figures must not stand beside this run's folders.
    (folder / f"{stem}.json").unlink(missing_ok=True)
    for name in earlier:
        if name not in results and holds_result(folder / name):
            _remove_result(folder / name)
    for number, (name, result) in enumerate(results.items()):
        _write_in_time(result, folder / name, clock and clock.share(1 / (len(results) + 1 - number)))
    write_folder(folder, files)


def _write_in_time(result: Result, folder: Path, clock: Clock | None) -> None:
    result, has_copies = (result, True) if clock is None else Reserve.measured(result.study).fitted(result, clock)
    write_result_files(result, folder, copies=has_copies)


def _earlier_years(folder: Path) -> list[str]:
    try:
        names = [year["name"] for year in json.loads((folder / "years.json").read_bytes())["years"]]
        return [f"years/{name}" for name in names if not folder_name_fault(name)]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


def _remove_result(folder: Path) -> None:
    """The folder stays if the user has put files of their own in it."""
    with suppress(OSError):
        for name in reversed(RESULT_NAMES):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
