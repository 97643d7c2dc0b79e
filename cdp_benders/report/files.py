"""A result as a folder of files."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..results.result import Result
from ..runtime.files import Content, check_writable, user_path, write_folder
from ..study.naming import own_site_columns, with_own_columns
from ..study.study import Study
from . import background
from .gis import geojson
from .gis.geopackage import is_foreign_geopackage, why_it_must_stay, write_geopackage
from .page import render_pages
from .spreadsheet import write_csv
from .terms import term_sheets
from .workbook import is_foreign_workbook, workbook

# The user may have files of the same names; these beginnings tell ours from theirs.
# Each table is written as NAME.csv, and is in the workbook.
_TABLES = {
    "sites": b"site,name,type,status,open,",
    "zones": b"zone,parcels,demand,",
    "flows": b"site,zone,demand,",
    "subzones": b"subzone,zone,parcels,nearest_site,",
    "depots": b"depot,routes,hours,",
    "rules": b"name,area,value,limit,met",
}
_HEADERS = {
    **{f"{name}.csv": header for name, header in _TABLES.items()},
    "plan.geojson": geojson.HEADER.encode(),
    **dict.fromkeys(("report.html", "board.html"), b"<!doctype html>\n<!-- cdp_benders report"),
    background.MAP_FILE: background.HEADER,
}
_WORKBOOK = "result.xlsx"
_GEOPACKAGE = "result.gpkg"
RESULT_NAMES = (*_HEADERS, _WORKBOOK, _GEOPACKAGE, "result.json")


def holds_result(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return {"format", "total_cost", "open_sites"} <= set(json.loads((folder / "result.json").read_bytes()))
    return False


def check_result_folder(folder: Path, study: Study) -> None:
    """Fail if results can't be written to `folder`, or would replace a file that isn't a result."""
    check_writable(folder, RESULT_NAMES)
    if cause := why_it_must_stay(folder / _GEOPACKAGE):
        raise InputError(f"{folder / _GEOPACKAGE}: {cause}.")
    _protect_users_files(folder, study)


def protect_study(folder: Path, names: Iterable[str], study: Study) -> None:
    for path in (folder / name for name in names):
        if path.resolve() in (study.files or ()):
            raise InputError(f"{path}: the study reads this file, and it would be replaced. Use another folder.")


def protect_other_files(folder: Path, marks: Mapping[str, bytes], what: str) -> None:
    """Fail if a file of one of these names is the user's own: near its beginning, ours has that mark."""
    check_writable(folder, marks)
    for name, mark in marks.items():
        with suppress(OSError), (folder / name).open("rb") as file:
            if mark not in file.read(400):
                raise InputError(f"{folder / name}: this is no {what}, and would be replaced. Use another folder.")


def _protect_users_files(folder: Path, study: Study) -> None:
    names = _names(folder, study)
    protect_study(folder, names, study)
    if is_foreign_workbook(folder / _WORKBOOK):
        raise _foreign(folder / _WORKBOOK)
    if is_foreign_geopackage(folder / _GEOPACKAGE):
        raise _foreign(folder / _GEOPACKAGE)
    # A spreadsheet program may have saved a result's tables in its own way.
    if holds_result(folder) and not any(folder.glob("*.toml")):
        return
    for name in names:
        if name in _HEADERS and (folder / name).exists() and not _is_ours(folder / name):
            raise _foreign(folder / name)


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HEADERS[path.name])) == _HEADERS[path.name]


def _names(folder: Path, study: Study) -> list[str]:
    """Those that the result writes or removes. A user's own file stays, if the result has no table of its name."""
    absent = (folder / f"{name}.csv" for name in _absent_tables(study))
    theirs = [path.name for path in absent if not (path.is_file() and _is_ours(path))]
    # Earlier releases wrote no such page, so one beside their result is the user's own.
    if (folder / "board.html").is_file() and not _is_ours(folder / "board.html"):
        theirs.append("board.html")
    return [name for name in RESULT_NAMES if name not in theirs]


def _absent_tables(study: Study) -> list[str]:
    return ["depots"] * (study.vans is None) + ["rules"] * (study.rules is None)


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: this is not a result, and would be replaced. Use another folder.")


def result_files(result: Result, *, reports: bool = True, copies: bool = True) -> dict[str, Content]:
    """What `write_folder` takes. A file that this result lacks is None, since an earlier plan's must not stay."""
    files: dict[str, Content] = dict.fromkeys(RESULT_NAMES)
    if reports:
        names = (name for name in _TABLES if name not in _absent_tables(result.study))
        tables = {name: result.rule_areas if name == "rules" else getattr(result, name) for name in names}
        files |= {f"{name}.csv": partial(write_csv, table) for name, table in tables.items()}
        if copies:
            tables["sites"] = with_own_columns(result.sites, own_site_columns(result.study))
            files[_WORKBOOK] = workbook(
                {name: table for name, table in tables.items() if name != "rules"} | term_sheets(result)
            )
            files[_GEOPACKAGE] = partial(write_geopackage, result)
        files |= {"plan.geojson": geojson.plan_geojson(result), **render_pages(result)}
    return files | {"result.json": json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"}


def write_result(result: Result, folder: str | Path) -> None:
    """Write the result's files. An earlier result in `folder` is replaced only once all new files are whole.

    Args:
        result: What `solve` or `evaluate` returned.
        folder: Where to write. It is made if it is missing.
    """
    write_result_files(result, user_path(folder), copies=True)


def write_result_files(result: Result, folder: Path, *, copies: bool) -> None:
    """The `copies` are the workbook and the GeoPackage."""
    check_writable(folder)
    _protect_users_files(folder, result.study)
    files = result_files(result, copies=copies)
    if cause := why_it_must_stay(folder / _GEOPACKAGE):
        # A GIS may have opened it during a long run.
        write_folder(rescue := Path(tempfile.mkdtemp(prefix="cdp_benders-")), files)
        raise InputError(f"{folder / _GEOPACKAGE}: {cause}. The new files are in {rescue}")
    write_folder(folder, {name: files[name] for name in _names(folder, result.study)})
