"""A study from its folder."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runtime.files import user_path
from .building.added_sites import check_added_site
from .building.assembly import assemble
from .faults import Faults, quoted
from .settings import apply_overrides, plain, read_toml
from .study import AddedSite, Study
from .tables.grid import Grid
from .tables.layout import Layout
from .tables.sources import grid_from_file

STUDY_FILE = "study.toml"
FRAMES_SOURCE = "study_from_frames"


def read_study(path: str | Path, *, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study. Doubts about valid input are in `Study.warnings`.

    Args:
        path: Its folder, or its TOML file.
        overrides: Replaces keys of that file, as in `{"site_types.store.handling_cost": 0.5}`. None removes a key.

    Raises:
        InputError: With every fault found.
    """
    return study_from_settings(*read_settings(path, overrides or {}))


def read_settings(path: str | Path, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
    """A study's keys, unchecked, and its TOML file."""
    path = user_path(path)
    if os.path.isdir(path):
        path /= STUDY_FILE
    elif not os.path.exists(path):
        raise InputError(f"{path}: no such folder or file; a study is a folder with a {STUDY_FILE}")
    elif path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".geojson", ".json", ".h5", ".gpkg", ".shp", ".pbf", ".osm"):
        raise InputError(f"{path}: this is not a study; give the folder with its {STUDY_FILE}, or that file")
    raw = plain(read_toml(path))
    apply_overrides(raw, overrides, str(path))
    raw.setdefault("name", path.resolve().parent.name if path.name == STUDY_FILE else path.stem)
    return raw, path


def study_from_settings(
    raw: dict[str, Any], path: Path, *, unfitted: bool = False, added: tuple[AddedSite, ...] = ()
) -> Study:
    """The study that `raw` would be if it stood in the file `path`."""
    files = [path]

    def find(entry: str) -> Path:
        if re.match(r"[A-Za-z][\w+]+://|/vsi", entry):
            raise InputError(f"{path}: {quoted(entry)} is no local file; download it, and give its path under [data]")
        # A study written on Windows must also run on the cluster.
        files.append(path.parent / entry.replace("\\", "/"))
        return files[-1]

    def fetch(entry: str, layout: Layout, faults: Faults) -> Grid:
        return grid_from_file(find(entry), layout, faults)

    study = assemble(raw, str(path), fetch, find, unfitted=unfitted, added=added)
    assert study.origin is not None
    origin = replace(study.origin, path=path.absolute())
    return replace(study, files=tuple(file.resolve() for file in files), origin=origin)


def read_again(
    study: Study, overrides: Mapping[str, Any] | None = None, added: Sequence[AddedSite] | None = None
) -> Study:
    """The study as it was given, with these keys changed. `added` replaces the sites that were added to it."""
    origin = study.origin
    if origin is None:
        raise InputError("this study was not made by read_study or study_from_frames, so it can't be changed")
    raw = plain(origin.settings)
    apply_overrides(raw, overrides or {}, str(origin.path or FRAMES_SOURCE))
    added = origin.added_sites if added is None else tuple(added)
    if origin.path is not None:
        return study_from_settings(raw, origin.path, added=added)
    frames = origin.frames or {}

    def fetch(entry: str, layout: Layout, faults: Faults) -> Grid:
        grid: Grid = frames[entry] if entry in frames else grid_from_file(user_path(entry), layout, faults)
        return grid

    again = assemble(raw, FRAMES_SOURCE, fetch, user_path, added=added)
    assert again.origin is not None
    return replace(again, origin=replace(again.origin, frames=frames))


def with_added_sites(study: Study, added: Sequence[AddedSite]) -> Study:
    if not added:
        return study
    for site in added:
        check_added_site(study, site)
    return read_again(study, added=[*study.added_sites, *added])
