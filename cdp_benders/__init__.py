"""Locate and size parcel lockers and pick-up stores for customers who choose for themselves.

The names in ``__all__`` are the public API. Submodules are internal unless the manual says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CdpError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from .study.study import Study

__version__ = "0.1.0"

__all__ = [
    "CdpError",
    "InfeasibleError",
    "InputError",
    "SolverError",
    "Study",
]

# Imported on first use, so that `--help` does not wait for pandas and Numba.
_HOMES = {
    "Study": "study.study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
