"""What can be known of a study before solving it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...choice.full import FullSample
from ...choice.full_store import full_sample
from ...choice.patterns import find_patterns
from ...choice.sample import Sample, draw_sample
from ...results.evaluate import fitting_sample
from ...results.words.summary import printable
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.study import Study
from ..licence import cplex_accepts, cplex_limits, is_installed
from .formulations.methods import advise
from .formulations.models import AC, C, D, Formulation

INSPECTION_FORMAT = 1
_FIT_IN_WORDS = {True: "fits", False: "too large", None: "not installed"}


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """A study's sizes, its patterns and entropy, and the paper's advice. docs/research/paper.md defines each field."""

    name: str
    sites: int
    zones: int
    subzones: int | None
    categories: int | None
    scenarios: int | None
    seed: int | None
    parcels: float
    customers: int
    lists: int
    patterns: int
    entropy: float
    max_entropy: float
    formulations: Mapping[str, Mapping[str, int | bool | None]]
    cplex_limits: Mapping[str, int] | None
    paper_method: str
    advice: str

    def to_dict(self) -> dict[str, Any]:
        """What `inspect --json` prints."""
        return {"format": INSPECTION_FORMAT, **asdict(self)}

    def summary(self) -> str:
        counts = {key: getattr(self, key) for key in ("sites", "zones", "subzones", "categories", "scenarios")}
        lines = [
            *([printable(self.name)] if self.name else []),
            ", ".join(f"{count:,} {key}" for key, count in counts.items() if count is not None)
            + f"; {self.parcels:,.0f} parcels.",
            f"{self.customers:,} customers show {self.patterns:,} patterns, and merge into {self.lists:,} preference "
            "lists for the default method.",
            f"Entropy {self.entropy:.2f}, of a maximum of {self.max_entropy:.2f}.",
            "",
            f"{'Formulation':<12}{'variables':>15}{'rows':>15}{'nonzeros':>18}  This CPLEX",
        ]
        for name, size in self.formulations.items():
            fit = _FIT_IN_WORDS[None if size["fits_cplex"] is None else bool(size["fits_cplex"])]
            lines.append(f"{name:<12}{size['variables']:>15,}{size['rows']:>15,}{size['nonzeros']:>18,}  {fit}")
        if self.cplex_limits is not None:
            lines.append(
                "The installed CPLEX allows {variables:,} variables and {rows:,} rows.".format(**self.cplex_limits)
            )
        return "\n".join([*lines, "", self.advice])


def customers_of(
    study: Study, sample: Sample | str | Path | None, scenarios: int | None, seed: int | None, workers: Workers
) -> FullSample:
    """The full sample behind a given or stored sample, or else behind a new one."""
    if sample is None:
        drawn = draw_sample(study, scenarios=scenarios, seed=seed, threads=workers.count)
        return FullSample(study, drawn, workers, Clock())
    full = full_sample(study, fitting_sample(sample, study, scenarios, seed), workers, Clock())
    full.check_against_lists()
    return full


def inspect_study(
    study: Study,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    threads: int | None = None,
) -> Inspection:
    """Count a study's customers and patterns, and size the paper's formulations without building them.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        threads: By default, one for each allocated CPU.
    """
    with Workers(threads) as workers:
        full = customers_of(study, sample, scenarios, seed, workers)
        patterns = find_patterns(full)
    sizes = {formulation.name: _size(formulation) for formulation in (C(full), AC(patterns), D(full))}
    limits = cplex_limits() if is_installed("cplex") else None
    method, reason = advise(patterns)
    advice = f"Of the paper's methods, use {method}: {reason}."
    if not sizes["AC" if method == "ac-ap" else "C"]["fits_cplex"]:
        advice += " It needs a licensed CPLEX, or `--solver scip` without decomposition."
    return Inspection(
        name=study.name,
        sites=len(study.sites),
        zones=len(study.zones),
        subzones=None if study.demand is None else len(study.demand.subzones),
        categories=None if study.demand is None else len(study.categories),
        scenarios=full.sample.scenarios,
        seed=full.sample.seed,
        parcels=float(study.zone_parcels.sum()),
        customers=len(full),
        lists=len(full.sample.lists),
        patterns=len(patterns),
        entropy=patterns.entropy,
        max_entropy=patterns.max_entropy,
        formulations=sizes,
        cplex_limits=None if limits is None else {"variables": limits[0], "rows": limits[1]},
        paper_method=method,
        advice=f"{advice}\nThe default method builds none of these models, and needs no licence.",
    )


def _size(formulation: Formulation) -> dict[str, int | bool | None]:
    size = formulation.size
    return {**size._asdict(), "fits_cplex": cplex_accepts(size.variables, size.rows) if is_installed("cplex") else None}
