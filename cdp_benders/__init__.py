"""Locate and size parcel lockers and pick-up stores for customers who choose for themselves.

The names in ``__all__`` are the public API. Submodules are internal unless the manual says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CdpError, InfeasibleError, InputError, SolverError
from .runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from .batch.run_batch import run_batch
    from .batch.table import BatchResult
    from .choice.full_store import write_full_sample
    from .choice.population import Customers
    from .choice.sample import Sample, draw_sample
    from .choice.store import read_sample, write_sample
    from .comparison.compare import Comparison, compare
    from .comparison.files import write_comparison
    from .exploring.explore import explore
    from .fitting.files import write_fit
    from .fitting.fit import fit
    from .fitting.outcome import Fit
    from .horizon.files import write_futures, write_years
    from .horizon.futures import Futures, futures
    from .horizon.years import Years, years
    from .report.files import write_result
    from .report.plots import (
        plot_costs,
        plot_coverage,
        plot_flips,
        plot_map,
        plot_progress,
        plot_rollout,
        plot_utilisation,
    )
    from .results.evaluate import evaluate
    from .results.figures.out_of_sample import OutOfSample
    from .results.progress import Progress
    from .results.result import Result
    from .routing.files import write_routing
    from .routing.outcome import Routing
    from .routing.route import route
    from .simulation.files import write_simulation
    from .simulation.outcome import Simulation
    from .simulation.simulate import simulate
    from .solvers.paper.export import export_model
    from .solvers.paper.inspection import Inspection, inspect_study
    from .solvers.solve import solve
    from .study.frames import study_from_frames
    from .study.reading import read_study
    from .study.study import Study
    from .study.synthetic.examples import copy_example
    from .study.synthetic.generator import generate_study
    from .validation.files import write_validation
    from .validation.replications import validate
    from .validation.verdict import Validation

__all__ = [
    "BatchResult",
    "CdpError",
    "Comparison",
    "Customers",
    "Fit",
    "Futures",
    "InfeasibleError",
    "InputError",
    "Inspection",
    "OutOfSample",
    "Progress",
    "Result",
    "Routing",
    "Sample",
    "Simulation",
    "SolverError",
    "Study",
    "Validation",
    "Years",
    "compare",
    "copy_example",
    "draw_sample",
    "evaluate",
    "explore",
    "export_model",
    "fit",
    "futures",
    "generate_study",
    "inspect_study",
    "plot_costs",
    "plot_coverage",
    "plot_flips",
    "plot_map",
    "plot_progress",
    "plot_rollout",
    "plot_utilisation",
    "read_sample",
    "read_study",
    "route",
    "run_batch",
    "simulate",
    "solve",
    "study_from_frames",
    "validate",
    "write_comparison",
    "write_fit",
    "write_full_sample",
    "write_futures",
    "write_result",
    "write_routing",
    "write_sample",
    "write_simulation",
    "write_validation",
    "write_years",
    "years",
]

# Imported on first use, so that `--help` does not wait for pandas and Numba.
_HOMES = {
    "BatchResult": "batch.table",
    "Comparison": "comparison.compare",
    "Customers": "choice.population",
    "Fit": "fitting.outcome",
    "OutOfSample": "results.figures.out_of_sample",
    "Inspection": "solvers.paper.inspection",
    "Progress": "results.progress",
    "Result": "results.result",
    "Sample": "choice.sample",
    "Routing": "routing.outcome",
    "Simulation": "simulation.outcome",
    "Study": "study.study",
    "Validation": "validation.verdict",
    "compare": "comparison.compare",
    "copy_example": "study.synthetic.examples",
    "draw_sample": "choice.sample",
    "evaluate": "results.evaluate",
    "explore": "exploring.explore",
    "export_model": "solvers.paper.export",
    "fit": "fitting.fit",
    "generate_study": "study.synthetic.generator",
    "inspect_study": "solvers.paper.inspection",
    "plot_costs": "report.plots",
    "plot_coverage": "report.plots",
    "plot_flips": "report.plots",
    "plot_map": "report.plots",
    "plot_progress": "report.plots",
    "plot_rollout": "report.plots",
    "plot_utilisation": "report.plots",
    "read_sample": "choice.store",
    "read_study": "study.reading",
    "run_batch": "batch.run_batch",
    "route": "routing.route",
    "simulate": "simulation.simulate",
    "solve": "solvers.solve",
    "study_from_frames": "study.frames",
    "validate": "validation.replications",
    "write_comparison": "comparison.files",
    "write_fit": "fitting.files",
    "write_full_sample": "choice.full_store",
    "write_result": "report.files",
    "write_sample": "choice.store",
    "write_routing": "routing.files",
    "write_simulation": "simulation.files",
    "write_validation": "validation.files",
    "Futures": "horizon.futures",
    "Years": "horizon.years",
    "futures": "horizon.futures",
    "years": "horizon.years",
    "write_futures": "horizon.files",
    "write_years": "horizon.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
