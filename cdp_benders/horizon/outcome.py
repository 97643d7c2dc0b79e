"""What the outcomes of `years` and `futures` share, and the run that gives either."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..arrays import Offsets
from ..results.figures.figures import solution_of, with_solution
from ..results.progress import Progress
from ..results.result import Result
from ..results.words.money_units import money_units
from ..runtime.clock import Clock
from ..runtime.signals import stopping_on
from ..runtime.threads import Workers
from ..runtime.version import __version__
from ..study.naming import own_site_columns, with_own_columns
from ..study.study import Study
from .coupling import Coupled
from .problems import Problems
from .ties import Tie
from .variants import Variant

HORIZON_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TiedPlans:
    study: Study  # as it is written
    interrupted: bool
    _variants: Sequence[Variant]
    _coupled: Coupled

    @property
    def status(self) -> str:
        return self._coupled.status

    @property
    def upper_bound(self) -> float | None:
        return self._coupled.upper_bound

    @property
    def gap(self) -> float | None:
        """From the saving to its bound, as a share of the saving."""
        savings = self._coupled.savings
        if self.upper_bound is None or (self.upper_bound > savings and not savings):
            return None
        return (self.upper_bound - savings) / abs(savings) if self.upper_bound > savings else 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        of_studies = (warning for variant in self._variants for warning in variant.study.warnings)
        return tuple(dict.fromkeys([*self._coupled.warnings, *of_studies]))

    def _proof_in_words(self, scenarios: int | None) -> str:
        early = "The run was interrupted. " * self.interrupted
        if self.upper_bound is None:
            return f"{early}Nothing was proven, so a better plan may exist."
        on_sample = " on the sample of customers" * bool(scenarios)
        if self.gap == 0:
            return f"{early}It is proven that no plan saves more{on_sample}."
        room = money_units(self.study).amount(self.upper_bound - self._coupled.savings)
        share = "" if self.gap is None else f", which is {self.gap:.2%} of the saving"
        return f"{early}No plan saves over {room} more{on_sample}{share}."

    def _site_table(self, columns: dict[str, Any]) -> pd.DataFrame:
        """With these columns between a site's names and its place, and the study's own last."""
        sites = self.study.sites
        table = pd.DataFrame({"site": sites.ids, "name": sites.names, "type": sites.types, **columns})
        if sites.coordinates is not None:
            table[["lat", "lon"] if self.study.geographic else ["x", "y"]] = sites.coordinates
        return with_own_columns(table, own_site_columns(self.study))

    def _document(self, **own: Any) -> dict[str, Any]:
        return {
            "format": HORIZON_FORMAT,
            "name": self.study.name,
            **{key: getattr(self, key) for key in ("status", "upper_bound", "gap", "interrupted")},
            **own,
            "versions": {"cdp_benders": __version__},
            "warnings": list(self.warnings),
        }


@contextmanager
def tied_problems(
    variants: Sequence[Variant],
    tie: Tie,
    exact: bool | None,
    gap: float | None,
    threads: int | None,
    clock: Clock,
    progress: Callable[[Progress], None] | None,
) -> Iterator[Problems]:
    with stopping_on(clock.stop, signal.SIGINT), Workers(threads) as workers:
        yield Problems(variants, tie, exact, gap, workers, clock, progress)


def named_result(problems: Problems, index: int, levels: Offsets, name: str) -> Result:
    """With the variant's name in its notes."""
    result = problems.result(index, levels)
    solution = replace(solution_of(result), interrupted=problems.clock.stop.is_set())
    return with_solution(result, solution, notes=(*result.notes, name))
