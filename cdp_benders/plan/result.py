"""What `solve` and `evaluate` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from platform import python_version
from typing import Any, Literal

import pandas as pd

from .. import __version__
from ..choice.population import UtilitySampler
from ..choice.sample import with_draws
from ..runtime.threads import Workers
from ..study.study import Study
from . import flips, tables
from .customers import Clientele, clientele
from .outlook import Outlook, OutOfSample, fresh_scenarios, look_ahead
from .plan import Plan
from .problem import Problem
from .summary import out_of_sample_in_words, shortfalls_in_words, summarise

RESULT_FORMAT = 1
Status = Literal["optimal", "feasible", "evaluated"]


def relative_gap(total_cost: float, lower_bound: float | None, base: float) -> float | None:
    """The distance from the bound as a share of `base`; None without a bound or a positive base."""
    if lower_bound is None:
        return None
    if total_cost <= lower_bound:
        return 0.0
    return (total_cost - lower_bound) / base if base > 0 else None


@dataclass(frozen=True)
class Progress:
    """The state of a solve, `elapsed` seconds in."""

    stage: str
    elapsed: float
    total_cost: float | None = None
    lower_bound: float | None = None

    @property
    def gap(self) -> float | None:
        return None if self.total_cost is None else relative_gap(self.total_cost, self.lower_bound, self.total_cost)


@cache
def _versions(solver: str | None) -> dict[str, str]:
    versions = {"cdp_benders": __version__, "python": python_version()}
    of_solver = {"cplex": ("cplex", "docplex"), "scip": ("pyscipopt",)}.get(solver or "", ())
    for package in ("numpy", "numba", *of_solver):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a solver put on the path by hand
            versions[package] = "unknown"
    return versions


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """A plan, its exact cost on the sample, and what is proven about it. docs/results.md defines each field.

    Flips and out-of-sample figures are worked out when they are first asked for.
    """

    _problem: Problem
    _plan: Plan
    _sampler: UtilitySampler | None = None
    _threads: int | None = None
    status: Status
    method: str
    model: str | None = None  # as in `Sample.model`
    solver: str | None = None
    lower_bound: float | None = None
    seed: int | None = None
    scenarios: int | None = None
    interrupted: bool = False
    timings: Mapping[str, float] = field(default_factory=dict)
    statistics: Mapping[str, int | float | str | bool | None] = field(default_factory=dict)
    history: tuple[Progress, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.lower_bound is not None and self.lower_bound > self.total_cost:
            raise ValueError(f"the bound {self.lower_bound} exceeds the plan's cost {self.total_cost}")
        if self.status == "optimal" and self.lower_bound is None:
            raise ValueError("an optimal result needs a bound")

    def __repr__(self) -> str:
        return f"<Result {self.status}: {len(self.open_sites)} sites, total cost {self.total_cost:,.2f}>"

    @property
    def study(self) -> Study:
        return self._problem.study

    @property
    def baseline_cost(self) -> float:
        return self.study.baseline_cost

    @property
    def savings(self) -> float:
        return self._plan.savings

    @property
    def total_cost(self) -> float:
        return max(0.0, self.baseline_cost - self.savings)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.total_cost)

    @property
    def savings_gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.savings)

    @property
    def captured_share(self) -> float:
        parcels = float(self.study.zone_parcels.sum())
        return float(self.flows["parcels"].sum()) / parcels if parcels else 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.study.warnings, *shortfalls_in_words(self.study, self.out_of_sample))

    @property
    def out_of_sample(self) -> OutOfSample | None:
        """The saving of the same sites at the same levels, free of the sample's luck. None where there is none."""
        return None if self._outlook is None else self._outlook.figures

    @property
    def mean_distance(self) -> float | None:
        """From home to the chosen site, over the parcels served at sites."""
        return self._clientele.mean_distance

    @property
    def categories(self) -> pd.DataFrame:
        """A row for each category of customer; none where `out_of_sample` is None."""
        return self._clientele.categories

    @cached_property
    def _outlook(self) -> Outlook | None:
        # The study's own model says nothing about a sample from a sampler that is gone.
        if self.study.demand is None or (self._sampler is None and self.model != self.study.choice.model):
            return None
        study, hurried = with_draws(self.study, self.scenarios, self.seed), self.interrupted or self.method == "none"
        open_count = int(self._plan.is_open.sum())
        scenarios = 0 if self.method == "exact" else fresh_scenarios(study, open_count, self._sampler, hurried=hurried)
        if scenarios is None:
            return None
        with Workers(self._threads) as workers:
            return look_ahead(study, self._plan.levels, self._sampler, scenarios, workers)

    @cached_property
    def _clientele(self) -> Clientele:
        return clientele(self._problem, self._plan, None if self._outlook is None else self._outlook.turnout)

    @cached_property
    def _decisions(self) -> pd.DataFrame:
        return tables.site_table(self._problem, self._plan)

    def _flips(self) -> pd.DataFrame:
        if self.method == "none":
            return flips.unknown_flips(self.study, "unknown: the run stopped while sampling")
        closed_form = self.method == "exact" and self.study.demand is not None
        return (flips.exact_flips if closed_form else flips.sampled_flips)(self._problem, self._plan)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """A row for each open site and zone that sends it customers."""
        return tables.flow_table(self._problem, self._plan)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site, open or not."""
        return self._decisions.assign(mean_distance=self._clientele.site_distance).join(self._flips())

    @cached_property
    def zones(self) -> pd.DataFrame:
        return tables.zone_table(self._problem, self._plan)

    @property
    def open_sites(self) -> list[dict[str, Any]]:
        columns = ["site", "type", "capacity", "fixed_cost", "demand", "parcels"]
        rows = self._decisions.loc[self._decisions["open"], columns].itertuples(index=False)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def summary(self) -> str:
        """The decision, in a few lines of text."""
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        scalars = (
            *("status", "total_cost", "baseline_cost", "savings", "lower_bound", "gap", "savings_gap"),
            *("captured_share", "mean_distance", "method", "solver", "model", "seed", "scenarios", "interrupted"),
        )
        ahead = self.out_of_sample
        return {
            "format": RESULT_FORMAT,
            "name": self.study.name,
            **{key: getattr(self, key) for key in scalars},
            **{
                f"out_of_sample_{key}": getattr(ahead, key, None)
                for key in ("savings", "low", "high", "method", "scenarios")
            },
            "out_of_sample_feasible": None if ahead is None else not ahead.below_minimum,
            "out_of_sample_note": out_of_sample_in_words(self),
            "below_minimum": {} if ahead is None else dict(ahead.below_minimum),
            "open_sites": self.open_sites,
            "categories": self.categories.to_dict("records"),
            "versions": dict(_versions(self.solver)),
            "timings": {"read": 0.0, "sample": 0.0, "build": 0.0, "solve": 0.0, **self.timings},
            "statistics": dict(self.statistics),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "history": [
                {"elapsed": point.elapsed, "total_cost": point.total_cost, "lower_bound": point.lower_bound}
                for point in self.history
            ],
        }
