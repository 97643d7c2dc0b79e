"""From a batch file to its runs, all checked before any starts."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from ..choice.sample import check_fit, with_draws
from ..choice.store import read_sample
from ..errors import InputError, SolverError
from ..options import ABSENT
from ..results.stored_plans import stored_plan, with_sites_of
from ..runtime.files import user_path
from ..solvers.paper.cplex_options import CplexOptions
from ..solvers.revising.terms import revised_study
from ..solvers.solve import check_options
from ..study.faults import Faults, quoted, suggestion
from ..study.schema import Choice, Section, Settings
from ..study.settings import flattened, read_toml
from ..study.study import Study
from ..study.synthetic.examples import bundled_folder, example_names
from .frontier import with_neighbours
from .keys import GENERATE, SOLVE_DEFAULTS, check_key, checked_option, keyword_defaults
from .runs import GENERATED, Run, Source, digest, run_inputs, sample_digest, study_inputs

FILE_FORMAT = 1
MAX_RUNS = 100_000
BUNDLED = "example:"
_MOST_FAULTS = 10
# Keys that set one thing, the strongest first. `generate.seed` is not among them: it also moves the sites.
_SAME_SETTING = [
    *((name, f"choice.{name}") for name in SOLVE_DEFAULTS if name in Choice.model_fields and name != "scenarios"),
    ("scenarios", "choice.scenarios", f"{GENERATE}.scenarios"),
]


class _File(Section):
    format: int = FILE_FORMAT
    name: str = ""
    studies: list[str] = Field(default_factory=list)
    grid: dict[str, Any] = Field(default_factory=dict)
    cases: list[dict[str, Any]] = Field(default_factory=list)
    reports: bool = True
    inspect: bool = False
    slurm: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Batch:
    name: str
    rows: list[tuple[dict[str, Any], Run]]  # each combination of the grid, and the run that answers it
    slurm: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def runs(self) -> list[Run]:
        """Each run once: combinations with the same inputs share one."""
        runs = {run.key: run for _, run in self.rows}
        # The default gap shares its key with a looser one, and serves both.
        runs |= {run.key: run for _, run in self.rows if "gap" not in run.options}
        return list(runs.values())

    def shard(self, index: int, count: int) -> list[Run]:
        # Dealt in the order of the keys, which is as good as random, so that no shard gets all the hard runs.
        return sorted(self.runs, key=lambda run: run.key)[index::count]


def read_batch(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Batch:
    path = _locate(str(path))
    raw = read_toml(path)
    try:
        file = _checked_file(raw)
        return _Expansion(file, path, dict(overrides or {})).batch()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def bundled_batches() -> dict[str, Path]:
    home = bundled_folder()
    paths = (path for path in sorted(home.rglob("*.toml")) if path.name != "study.toml")
    return {path.relative_to(home).with_suffix("").as_posix(): path for path in paths}


def _locate(path: str) -> Path:
    if not path.startswith(BUNDLED):
        return user_path(path)
    name = path.removeprefix(BUNDLED)
    known = bundled_batches()
    if name not in known:
        raise InputError(f"there is no bundled batch {quoted(name)}{suggestion(name, known)}")
    return known[name]


def _checked_file(raw: dict[str, Any]) -> _File:
    if raw.get("format", FILE_FORMAT) != FILE_FORMAT:
        raise InputError(f"format = {raw['format']!r}, but this version reads batch files of format {FILE_FORMAT}")
    if "data" in raw:
        raise InputError('this is a study, not a batch file. A batch file names it, as in studies = ["my-study"]')
    try:
        return _File.model_validate(raw)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] != "extra_forbidden":
            raise InputError(f"{key}: {problem['msg'].replace('Input should', 'must')}") from error
        of_grid = key.partition(".")[0] in (GENERATE, *SOLVE_DEFAULTS, *Settings.model_fields)
        hint = "; it belongs under [grid]" if of_grid else suggestion(key, _File.model_fields)
        raise InputError(f"unknown key {quoted(key)}{hint}") from error


class _Expansion:
    def __init__(self, file: _File, path: Path, overrides: dict[str, Any]) -> None:
        self.file = file
        self.overrides = overrides
        self.path = path
        self.faults = Faults()
        self._of_study: dict[str, dict[str, Any]] = {}
        self._last: tuple[str, Study] | None = None
        self._faulty: set[str] = set()
        self._overruled: dict[str, Any] = {}
        self._sample_digest = cache(sample_digest)

    def batch(self) -> Batch:
        rows = []
        for values in self._combinations():
            with self.faults.gathering():
                if (run := self._run(values)) is not None:
                    rows.append((values, run))
            if len(set(self.faults.errors)) >= _MOST_FAULTS:
                break
        self._raise_faults()
        warnings = tuple(dict.fromkeys(self.faults.warnings))
        return Batch(
            name=self.file.name or self.path.stem, rows=with_neighbours(rows), slurm=self.file.slurm, warnings=warnings
        )

    def _raise_faults(self) -> None:
        if faults := list(dict.fromkeys(self.faults.errors)):
            raise InputError("\n  ".join(["the batch has several faults:", *faults]) if faults[1:] else faults[0])

    def _grids(self) -> Iterator[dict[str, list[Any]]]:
        """The values of each key, for each study and case."""
        shared = flattened(self.file.grid)
        cases = {}
        for number, case in enumerate(self.file.cases, 1):
            name = str(case.get("name", number))
            if name in cases:
                raise InputError(f"two cases are named {quoted(name)}")
            cases[name] = flattened({key: value for key, value in case.items() if key != "name"})
        for table in (shared, *cases.values()):
            for key, values in table.items():
                with self.faults.gathering():
                    check_key(key)
                if key in self.overrides:
                    self.faults.add(f"{key} is given both here and by --set. Keep one.")
                if values == []:
                    self.faults.add(f"{key} has no values")
        self._raise_faults()
        for name, case in (cases or {"": {}}).items():
            label = {"case": [name]} if cases else {}
            grid = {key: value if isinstance(value, list) else [value] for key, value in (shared | case).items()}
            of_files = {key: values for key, values in grid.items() if not key.startswith(f"{GENERATE}.")}
            if self.file.studies:
                yield {"study": list(self.file.studies), **label, **of_files}
            if len(of_files) < len(grid):
                yield {"study": [None], **label, **grid}
            elif not self.file.studies:
                raise InputError(f'nothing to run: give studies = ["FOLDER"], or a key such as {GENERATE}.preset')

    def _combinations(self) -> Iterator[dict[str, Any]]:
        grids = list(self._grids())
        if (count := sum(math.prod(map(len, grid.values())) for grid in grids)) > MAX_RUNS:
            raise InputError(f"the grid has {count:,} runs; the limit is {MAX_RUNS:,}")
        for grid in grids:
            for combination in product(*grid.values()):
                yield dict(zip(grid, combination, strict=True))

    def _run(self, values: dict[str, Any]) -> Run | None:
        """The run for one combination; None if its study's fault is already known."""
        recipe, overrides, options = _sorted_out(values)
        self._check_overruled(values)
        source = Source(path=self._study_path(values["study"]), recipe=recipe, overrides=self.overrides | overrides)
        values["study"] = GENERATED if source.path is None else values["study"]
        if repr(source) in self._faulty:
            return None
        if repr(source) not in self._of_study:
            self._faulty.add(repr(source))
            study = self._study(source)
            self._faulty.remove(repr(source))
            self._of_study[repr(source)] = study_inputs(study)
            self.faults.warnings += [f"{values['study']}: {warning}" for warning in study.warnings]
        assert self._last is not None
        scenarios = options.get("scenarios")
        seed = options.get("seed")
        with_draws(self._last[1], scenarios, seed)  # checks the two numbers, which any study serves for
        sample = None
        if "sample" in options:
            options["sample"] = str(self._beside(options["sample"]))
            sample = self._sample_digest(options["sample"])
            check_fit(read_sample(options["sample"]), self._study(source), scenarios, seed)
        if "start" in options:
            options["start"] = str(self._beside(options["start"]))
            stored_plan(with_sites_of(self._study(source), options["start"]), options["start"], "start")
        if options.keys() & {"keep", "without", "max_changes"}:
            study = with_sites_of(self._study(source), options.get("start"))
            revised_study(study, None, options.get("without", ()), options.get("max_changes"), options.get("keep", ()))
        inputs = run_inputs(self._of_study[repr(source)], options, sample)
        return Run(
            key=digest(inputs),
            source=source,
            options=options,
            inputs=inputs,
            reports=self.file.reports,
            inspect=self.file.inspect,
        )

    def _check_overruled(self, values: dict[str, Any]) -> None:
        """A key that another overrules has no effect, so varying it would give one run under several labels."""
        for keys in _SAME_SETTING:
            given = [key for key in keys if values.get(key, ABSENT) != ABSENT]
            for key in given[1:]:
                if self._overruled.setdefault(key, values[key]) != values[key]:
                    raise InputError(f"{given[0]} overrules {key}, so its values would all give one run. Keep one key.")
                self.faults.warnings.append(f"{key} has no effect beside {given[0]}")

    def _study(self, source: Source) -> Study:
        if self._last is None or self._last[0] != repr(source):
            self._last = repr(source), source.load()
        return self._last[1]

    def _study_path(self, entry: str | None) -> Path | None:
        if entry is None or not entry.startswith(BUNDLED):
            return None if entry is None else self._beside(entry)
        name = entry.removeprefix(BUNDLED)
        if name not in example_names():
            raise InputError(f"there is no example {quoted(name)}{suggestion(name, example_names())}")
        return bundled_folder() / name

    def _beside(self, entry: str) -> Path:
        return self.path.absolute().parent / os.path.expanduser(entry.replace("\\", "/"))


def _sorted_out(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The generator's settings, the study's keys and the checked options of `solve`."""
    recipe: dict[str, Any] = {}
    overrides: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for key, value in values.items():
        head, _, rest = key.partition(".")
        if head == GENERATE:
            recipe[rest] = str(value) if rest == "preset" else value
        elif head in SOLVE_DEFAULTS:
            if value == ABSENT:
                continue
            given = {rest: value} if rest else flattened(value) if isinstance(value, dict) else value
            if head in options and not (isinstance(given, dict) and isinstance(options[head], dict)):
                raise InputError(f"{head} is given both as a value and as a table")
            options[head] = options[head] | given if head in options else given
        elif key not in ("study", "case"):
            overrides[key] = None if value == ABSENT else value
    options = {name: checked_option(name, value) for name, value in options.items()}
    if options.get("exact"):
        # It draws nothing, so the rows of all seeds and sample sizes share one run.
        options = {name: value for name, value in options.items() if name not in ("seed", "scenarios", "sample")}
    if options.get("threads", 1) < 1:
        raise InputError(f"threads must be at least 1, not {options['threads']}")
    # A missing solver fails its own runs, and no others.
    with suppress(SolverError):
        wanted = SOLVE_DEFAULTS | options
        check_options(**{name: wanted[name] for name in keyword_defaults(check_options) if name in wanted})
        CplexOptions(wanted["cplex_parameters"] or {}, wanted["cplex_log"]).check(wanted["method"], wanted["solver"])
    return recipe, overrides, options
