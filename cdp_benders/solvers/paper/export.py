"""Writing a paper's model to a file, to solve it on another machine."""

from pathlib import Path

import numpy as np

from ...choice.sample import Sample
from ...errors import InputError, SolverError
from ...options import PAPER_METHODS
from ...plan.plan import kept_plan
from ...plan.problem import build_problem
from ...runtime.files import Content, check_writable, user_path, write_folder
from ...runtime.threads import Workers
from ...study.study import Study
from ..licence import is_installed
from .formulations.methods import paper_method
from .formulations.units import Units
from .inspection import customers_of
from .scope import require_capacities

_FORMATS = ("lp", "mps", "sav")


def export_model(
    study: Study,
    path: str | Path,
    *,
    method: str,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    threads: int | None = None,
) -> tuple[Path, ...]:
    """Write the model of one of the paper's methods, whose objective is the total cost.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        path: An LP, MPS or SAV file, by its suffix.
        method: One of the paper's.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        threads: By default, one for each allocated CPU.

    Returns:
        The model's file and, unless the method is "d-bb", that of its Benders annotations, with the suffix `.ann`.
    """
    return write_model(study, user_path(path), method, scenarios, seed, sample, threads)[0]


def write_model(
    study: Study,
    path: Path,
    name: str,
    scenarios: int | None,
    seed: int | None,
    sample: Sample | str | Path | None,
    threads: int | None,
) -> tuple[tuple[Path, ...], str]:
    """The files written, and what they hold in words."""
    kind = _check_request(path, name)
    require_capacities(study)
    from cplex.exceptions import CplexError

    from .formulations.docplex_model import annotated_model

    with Workers(threads) as workers:
        full = customers_of(study, sample, scenarios, seed, workers)
        kept_plan(build_problem(study, full.sample.lists))  # names the cause if no plan exists
        method = paper_method(name, full)
        paths = (path,) if method.partition is None else (path, path.with_suffix(".ann"))
        with annotated_model(method, Units(), named=True) as engine:
            # CPLEX 22.1.1 writes no bounds for a binary in MPS, which would free the sites that have a status.
            for site in np.flatnonzero(study.sites.kept | study.sites.ruled_out).tolist():
                engine.variables.set_types(site, engine.variables.type.integer)
            files: dict[str, Content] = {
                other.name: lambda draft: engine.write_annotations(str(draft)) for other in paths[1:]
            }
            try:
                write_folder(path.parent, files | {path.name: lambda draft: engine.write(str(draft), kind)})
            except CplexError as error:
                raise InputError(f"{path}: cannot write here: {str(error).strip()}") from error
    size = method.formulation.size
    advice = f"The paper advises {method.name}: {method.reason}.\n" if method.reason else ""
    return paths, (
        f"{advice}Formulation {method.formulation.name} for {method.name}: {size.variables:,} variables, "
        f"{size.rows:,} rows, {size.nonzeros:,} nonzeros."
    )


def _check_request(path: Path, method: str) -> str:
    """Refuse before any work, or return the file's format."""
    if method not in PAPER_METHODS:
        raise InputError(f"method {method!r} has no model to export; choose from {', '.join(PAPER_METHODS)}")
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: the file's name must end in .lp, .mps or .sav")
    check_writable(path.parent)
    if not is_installed("cplex"):
        raise SolverError("CPLEX writes the model, and is not installed. Run `pip install cplex docplex`.")
    return kind
