"""Locate and size parcel lockers and pick-up stores for customers who choose for themselves.

The names in ``__all__`` are the public API. Submodules are internal unless the manual says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CdpError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from .choice.population import Customers
    from .choice.sample import Sample, draw_sample
    from .choice.store import read_sample, write_sample
    from .plan.evaluate import evaluate
    from .plan.result import Progress, Result
    from .report.files import write_result
    from .solvers.solve import solve
    from .study.examples import copy_example
    from .study.frames import study_from_frames
    from .study.generator import generate_study
    from .study.reading import read_study
    from .study.study import Study

__version__ = "0.1.0"

__all__ = [
    "CdpError",
    "Customers",
    "InfeasibleError",
    "InputError",
    "Progress",
    "Result",
    "Sample",
    "SolverError",
    "Study",
    "copy_example",
    "draw_sample",
    "evaluate",
    "generate_study",
    "read_sample",
    "read_study",
    "solve",
    "study_from_frames",
    "write_result",
    "write_sample",
]

# Imported on first use, so that `--help` does not wait for pandas and Numba.
_HOMES = {
    "Customers": "choice.population",
    "Progress": "plan.result",
    "Result": "plan.result",
    "Sample": "choice.sample",
    "Study": "study.study",
    "copy_example": "study.examples",
    "draw_sample": "choice.sample",
    "evaluate": "plan.evaluate",
    "generate_study": "study.generator",
    "read_sample": "choice.store",
    "read_study": "study.reading",
    "solve": "solvers.solve",
    "study_from_frames": "study.frames",
    "write_result": "report.files",
    "write_sample": "choice.store",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
