"""One run: where its study comes from, and the key that its inputs give it."""

import dataclasses
import hashlib
import json
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..options import DEFAULT_GAP_OF_COST
from ..results.stored_plans import read_plan
from ..study.reading import STUDY_FILE, read_study
from ..study.study import Study
from ..study.synthetic.generator import generate_study
from .keys import SOLVE_DEFAULTS

GENERATED = "generated"


@dataclass(frozen=True, kw_only=True)
class Source:
    path: Path | None  # None for a generated study
    recipe: dict[str, Any]
    overrides: dict[str, Any]

    def load(self) -> Study:
        if self.path is not None:
            return read_study(self.path, overrides=self.overrides)
        if not self.overrides:
            return generate_study(**self.recipe)
        with tempfile.TemporaryDirectory(prefix="cdp_benders-") as folder:
            generate_study(folder, **self.recipe)
            try:
                return read_study(folder, overrides=self.overrides)
            except InputError as error:
                raise InputError(str(error).replace(str(Path(folder, STUDY_FILE)), "the generated study")) from error


@dataclass(frozen=True, kw_only=True)
class Run:
    key: str
    source: Source
    options: dict[str, Any]  # of `solve`
    inputs: dict[str, Any]  # what the key was made from
    reports: bool
    inspect: bool
    # On a frontier: the keys of its neighbours, the nearest first, and how many steps it is from the tightest run.
    tighter: tuple[str, ...] = ()
    looser: tuple[str, ...] = ()
    place: int = 0


def _content(value: Any) -> Any:
    """What JSON can't spell, in a form that it can. Defaults are left out, so that a key added later changes none."""
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256((value + 0.0).astype("<f8").tobytes()).hexdigest()]
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_defaults=True)
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {name: part for name, part in parts.items() if part is not None}
    return dict(value) if isinstance(value, Mapping) else value.item()


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_content).encode()).hexdigest()[:16]


def study_inputs(study: Study) -> dict[str, Any]:
    """A study's share in a key. Its name, its files' names and the order of their rows have none."""
    choice = study.choice.model_copy(update={"seed": 0, "scenarios": 1})
    # These only serve maps: walks are in the table of distances.
    study = dataclasses.replace(study, streets=None, projection=study.projection if study.geographic else None)
    content = digest(dataclasses.replace(study, name="", warnings=(), files=None, origin=None, choice=choice))
    return {"study": content, "seed": study.choice.seed, "scenarios": study.choice.scenarios}


def sample_digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"{path}: cannot read the sample: {error.strerror}") from error


def run_inputs(of_study: dict[str, Any], options: dict[str, Any], sample: str | None) -> dict[str, Any]:
    """Writing out a default, such as the study's own seed, leaves these as they were."""
    # Stored folders key this gap as they key none, and a run with none also meets it.
    defaults = SOLVE_DEFAULTS | {"gap": DEFAULT_GAP_OF_COST}
    chosen = {name: value for name, value in options.items() if value != defaults[name]}
    if "start" in chosen:
        chosen["start"] = digest(read_plan(Path(chosen["start"]))[0]["open_sites"])
    return of_study | chosen | ({"sample": sample} if sample else {})
