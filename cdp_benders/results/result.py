"""What `solve` and `evaluate` return."""

from dataclasses import dataclass
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

from ..options import SCIP_SOLVERS
from ..runtime.version import __version__
from .figures.figures import Figures
from .figures.tables import added_sites_entry
from .words.assumptions import assumptions
from .words.days import ignored_keys_in_words, promise_misses_in_words
from .words.plans import out_of_sample_beyond_breaches
from .words.rules import one_place_in_words
from .words.summary import (
    all_notes,
    luck_in_words,
    out_of_sample_in_words,
    rough_quadrature_in_words,
    shortfalls_in_words,
    summarise,
    unknown_sizes_in_words,
)

RESULT_FORMAT = 1


@cache
def _versions(solver: str | None) -> dict[str, str]:
    versions = {"cdp_benders": __version__, "python": python_version()}
    used = {"cplex": ("cplex", "docplex"), **dict.fromkeys(SCIP_SOLVERS, ("pyscipopt",))}.get(solver or "", ())
    for package in ("numpy", "numba", "cplex", "docplex", "pyscipopt"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            if package in used:  # a solver put on the path by hand
                versions[package] = "unknown"
    return versions


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Figures):
    """A plan, its exact cost, and what is proven about it. docs/planning/results.md defines each field."""

    def __repr__(self) -> str:
        return f"<Result {self.status}: {len(self.open_sites)} sites, total cost {self.total_cost:,.2f}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *filter(None, [self._solution.false_proof]),
            *luck_in_words(self),
            *rough_quadrature_in_words(self),
            *promise_misses_in_words(self),
            *self.study.warnings,
            *ignored_keys_in_words(self.study),
            *one_place_in_words(self),
            *unknown_sizes_in_words(self.study),
            *shortfalls_in_words(self.study, out_of_sample_beyond_breaches(self)),
        )

    def summary(self) -> str:
        """The decision, in a few lines of text."""
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        scalars = (
            *("status", "total_cost", "baseline_cost", "savings", "lower_bound", "gap", "savings_gap"),
            *("captured_share", "mean_distance", "method", "solver", "model", "seed", "scenarios", "interrupted"),
        )
        network = "current_savings", "added_savings", "out_of_sample_added_savings", "rival_share"
        estimate = self.out_of_sample
        return {
            "format": RESULT_FORMAT,
            "name": self.study.name,
            **{key: getattr(self, key) for key in scalars},
            **{
                f"out_of_sample_{key}": getattr(estimate, key, None)
                for key in ("savings", "low", "high", "method", "scenarios")
            },
            "out_of_sample_feasible": None if estimate is None else not estimate.below_minimum,
            "out_of_sample_note": out_of_sample_in_words(self),
            "quadrature_error": self.quadrature_error,
            "below_minimum": {} if estimate is None else dict(estimate.below_minimum),
            **{key: getattr(self, key) for key in (*network, "coverage", "current_coverage")},
            "fit_savings_range": self.fit_savings_range and list(self.fit_savings_range),
            "fit_added_savings_range": self.fit_added_savings_range and list(self.fit_added_savings_range),
            **{key: getattr(self, key) for key in ("investment", "yearly_savings", "payback_years", "rules", "limits")},
            "van_savings": self.van_savings,
            "vans": self.vans,
            "breaches": self.breaches,
            "plan_for": self.study.running.plan_for,
            "seasons": self.seasons,
            "open_sites": (open_sites := self.open_sites),
            **added_sites_entry(self.study, {site["site"] for site in open_sites}),
            "categories": self.categories.to_dict("records"),
            "assumptions": assumptions(self.study),
            "versions": dict(_versions(self.solver)),
            "timings": {"read": 0.0, "sample": 0.0, "build": 0.0, "solve": 0.0, "compile": 0.0, **self.timings},
            "stages": dict(self.stages),
            "statistics": dict(self.statistics),
            "notes": all_notes(self),
            "warnings": list(self.warnings),
            "history": [
                {"elapsed": point.elapsed, "total_cost": point.total_cost, "lower_bound": point.lower_bound}
                for point in self.history
            ],
        }
