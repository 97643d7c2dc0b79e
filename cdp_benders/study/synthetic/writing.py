"""Writing a new study folder."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ...runtime.files import is_draft, write_folder
from ..reading import STUDY_FILE
from ..schema import STUDY_FORMAT


def study_files(settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], note: str) -> dict[str, bytes]:
    """The files of a study by name. `note` heads `study.toml` as a comment."""
    files = {f"{name}.csv": table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    document = {"format": STUDY_FORMAT, "data": {name: f"{name}.csv" for name in tables}, **settings}
    files[STUDY_FILE] = "".join(f"# {line}\n" for line in note.splitlines()) + as_toml(document)
    return {name: text.encode() for name, text in files.items()}


def as_toml(table: Mapping[str, Any], path: str = "") -> str:
    keys = {key: key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key) for key in table}
    inner = [key for key, value in table.items() if isinstance(value, Mapping)]
    text = "".join(f"{keys[key]} = {toml_value(table[key])}\n" for key in table if key not in inner)
    if path and (text or not inner):
        text = f"\n[{path[:-1]}]\n{text}"
    return text + "".join(as_toml(table[key], f"{path}{keys[key]}.") for key in inner)


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str | bool):
        # JSON spells these as TOML does, but for one control character.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return str(value)


def check_unused(folder: Path) -> None:
    try:
        if folder.exists() and (not folder.is_dir() or not all(map(is_draft, folder.iterdir()))):
            kind = "the folder is not empty" if folder.is_dir() else "it is a file"
            raise InputError(f"{folder}: {kind}, and nothing is overwritten; choose a new or empty folder")
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}") from error


def write_new_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files` to a folder that is new or empty, `study.toml` last so that no half study can be read."""
    check_unused(folder)
    names = sorted(files, key=lambda name: name == STUDY_FILE)
    write_folder(folder, {name: files[name] for name in names})
