"""Locate and size parcel lockers and pick-up stores for customers who choose for themselves.

The names in ``__all__`` are the public API. Submodules are internal unless the manual says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CdpError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from .analysis.batch.table import BatchResult
    from .analysis.export import export_model
    from .analysis.inspection import Inspection, inspect_study
    from .analysis.validation import validate
    from .analysis.verdict import Validation
    from .choice.full_store import write_full_sample
    from .choice.population import Customers
    from .choice.sample import Sample, draw_sample
    from .choice.store import read_sample, write_sample
    from .plan.evaluate import evaluate
    from .plan.outlook import OutOfSample
    from .plan.result import Progress, Result
    from .report.batch import run_batch
    from .report.files import write_result
    from .report.plots import plot_costs, plot_flips, plot_map, plot_progress, plot_utilisation
    from .report.validation_files import write_validation
    from .solvers.solve import solve
    from .study.examples import copy_example
    from .study.frames import study_from_frames
    from .study.generator import generate_study
    from .study.reading import read_study
    from .study.study import Study

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "CdpError",
    "Customers",
    "InfeasibleError",
    "InputError",
    "Inspection",
    "OutOfSample",
    "Progress",
    "Result",
    "Sample",
    "SolverError",
    "Study",
    "Validation",
    "copy_example",
    "draw_sample",
    "evaluate",
    "export_model",
    "generate_study",
    "inspect_study",
    "plot_costs",
    "plot_flips",
    "plot_map",
    "plot_progress",
    "plot_utilisation",
    "read_sample",
    "read_study",
    "run_batch",
    "solve",
    "study_from_frames",
    "validate",
    "write_full_sample",
    "write_result",
    "write_sample",
    "write_validation",
]

# Imported on first use, so that `--help` does not wait for pandas and Numba.
_HOMES = {
    "BatchResult": "analysis.batch.table",
    "Customers": "choice.population",
    "OutOfSample": "plan.outlook",
    "Inspection": "analysis.inspection",
    "Progress": "plan.result",
    "Result": "plan.result",
    "Sample": "choice.sample",
    "Study": "study.study",
    "Validation": "analysis.verdict",
    "copy_example": "study.examples",
    "draw_sample": "choice.sample",
    "evaluate": "plan.evaluate",
    "export_model": "analysis.export",
    "generate_study": "study.generator",
    "inspect_study": "analysis.inspection",
    "plot_costs": "report.plots",
    "plot_flips": "report.plots",
    "plot_map": "report.plots",
    "plot_progress": "report.plots",
    "plot_utilisation": "report.plots",
    "read_sample": "choice.store",
    "read_study": "study.reading",
    "run_batch": "report.batch",
    "solve": "solvers.solve",
    "study_from_frames": "study.frames",
    "validate": "analysis.validation",
    "write_full_sample": "choice.full_store",
    "write_result": "report.files",
    "write_sample": "choice.store",
    "write_validation": "report.validation_files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
