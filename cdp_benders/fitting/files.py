"""A fit as a folder: a study that is ready to solve, a page and the figures."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runtime.files import Content, check_writable, user_path, write_folder
from ..study.reading import STUDY_FILE
from ..study.rule_keys import values_of
from ..study.schema import STUDY_FORMAT
from ..study.synthetic.writing import as_toml
from .outcome import Fit
from .page import render_fit

_PAGE = "report.html"
_FIGURES = "fit.json"
_NOTE = """\
# The tables stay where they were. [fitted] says how sure the coefficients are, for the range of a plan's saving.
"""


def _stamped(text: str) -> str:
    """A checksum tells this file from one that the user wrote or edited, which must never be replaced."""
    checksum = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:12]
    return f"# Written by cdp-benders fit, checksum {checksum}.\n{text}"


def _is_ours(path: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        text = path.read_text(encoding="utf-8")
        if path.name == _FIGURES:
            return {"format", "log_likelihood", "categories"} <= set(json.loads(text))
        if path.name == _PAGE:
            return text.startswith("<!doctype html>\n<!-- cdp_benders fit ")
        return text == _stamped(text.partition("\n")[2])
    return False


def check_fit_folder(folder: Path, study: Path | None) -> None:
    """Fail if a fit can't be written to `folder`, or would replace anything but an earlier fit."""
    names = STUDY_FILE, _PAGE, _FIGURES
    check_writable(folder, names)
    if study is not None and (folder / STUDY_FILE).resolve() in (study.resolve(), (study / STUDY_FILE).resolve()):
        raise InputError(f"{folder / STUDY_FILE}: this is the study to fit, and would be replaced. Use another folder.")
    for path in (folder / name for name in names):
        if path.exists() and not _is_ours(path):
            raise InputError(f"{path}: this is not as a fit left it, and would be replaced. Use another folder.")


def _path_from(folder: Path, file: Path) -> str:
    # Through a link, `..` would lead elsewhere.
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()


def _rule_as_toml(rule: dict[str, Any]) -> str:
    keys = {key: value for key, value in rule.items() if key != "where"}
    where = as_toml(rule["where"], "rules.where.") if rule.get("where") else ""
    return f"\n[[rules]]\n{as_toml(keys)}{where}"


def write_fit(fit: Fit, folder: str | Path) -> None:
    """Write `study.toml`, `report.html` and `fit.json`. A study from DataFrames has no files, so no `study.toml`.

    Args:
        fit: What `fit` returned.
        folder: Where to write. It is made if it is missing.
    """
    assert fit._given.origin is not None
    folder = user_path(folder)
    source = fit._given.origin.path
    check_fit_folder(folder, source)
    files: dict[str, Content] = {_PAGE: render_fit(fit), STUDY_FILE: None}
    if source is not None:
        settings = {"format": STUDY_FORMAT, **fit._settings()}
        rules = settings.pop("rules", [])
        for table, entry in settings["data"].items():
            moved = [_entry_from(folder, source, one) for one in values_of(entry)]
            settings["data"][table] = moved if isinstance(entry, list) else moved[0]
        for options in settings.get("files", {}).values():
            options |= {"join": _entry_from(folder, source, options["join"])} if "join" in options else {}
        files[STUDY_FILE] = _stamped(_NOTE + as_toml(settings) + "".join(map(_rule_as_toml, rules)))
    write_folder(folder, files | {_FIGURES: json.dumps(fit.to_dict(), indent=2, allow_nan=False) + "\n"})


def _entry_from(folder: Path, source: Path, entry: str) -> str:
    """A file that the study `source` names, as a study in `folder` must name it."""
    file = Path(entry.replace("\\", "/"))
    return entry if file.is_absolute() else _path_from(folder, source.parent / file)
