"""`futures`: one network for several futures."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Offsets
from ..errors import InputError
from ..options import DEFAULT_TIME_LIMIT
from ..results.costing import calibrated
from ..results.progress import Progress
from ..results.result import Result
from ..results.words.money_units import money_units
from ..results.words.printable import printable
from ..results.words.sizes import stated_sizes
from ..results.words.summary import count
from ..runtime.clock import Clock
from ..solvers.solve import check_options
from ..study.faults import quoted
from ..study.study import Study, require_study
from .coupling import solve_coupled
from .outcome import TiedPlans, named_result, tied_problems
from .problems import Costing, Problems
from .ties import OnePlan
from .variants import FutureEntry, Variant, check_count, checked_entries, stated_entries, study_under

RECOMMENDED = "recommended"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Futures(TiedPlans):
    """One network for several futures. docs/planning/years-and-futures.md defines each field."""

    result: Result  # of that network, in the study as it is written
    _own_plans: Sequence[Offsets]
    _costings: Sequence[Sequence[Costing]]  # of the recommended plan and then of each future's own, in each future

    def __repr__(self) -> str:
        return f"<Futures {self.status}: {len(self.open_sites)} sites save {self.expected_savings:,.2f}>"

    @property
    def expected_savings(self) -> float:
        return self._coupled.savings

    @property
    def open_sites(self) -> list[dict[str, Any]]:
        return self.result.open_sites

    @cached_property
    def futures(self) -> pd.DataFrame:
        """A row for each future, with what the recommended plan and its own best plan save in it."""
        table = pd.DataFrame([variant[:2] for variant in self._variants], columns=["name", "weight"])
        table["savings"] = [costing.savings for costing in self._costings[0]]
        table["best_savings"] = [own[index].savings for index, own in enumerate(self._costings[1:])]
        return table.assign(regret=table["best_savings"] - table["savings"])

    @cached_property
    def plans(self) -> pd.DataFrame:
        """A row for each plan in each future."""
        names = [RECOMMENDED, *(f"best for {variant.name}" for variant in self._variants)]
        rows = [
            (name, future, one.savings, best - one.savings, one.missed_minima, one.other_breaches)
            for name, costings in zip(names, self._costings, strict=True)
            for future, best, one in zip(self.futures["name"], self.futures["best_savings"], costings, strict=True)
        ]
        return pd.DataFrame(rows, columns=["plan", "future", "savings", "regret", "missed_minima", "other_breaches"])

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site, with its size in each plan."""
        is_chosen = np.array(self._own_plans) >= 0
        levels = self._coupled.plans[0]
        columns: dict[str, Any] = {
            "open": levels >= 0,
            "chosen_in": np.select([is_chosen.all(axis=0), is_chosen.any(axis=0)], ["all", "some"], "none"),
        }
        names = ["size", *(f"size_for_{variant.name}" for variant in self._variants)]
        for name, own in zip(names, [levels, *self._own_plans], strict=True):
            columns[name] = [size.amount for size in stated_sizes(self.study, own)]
        return self._site_table(columns)

    def _headline(self, figure: Callable[[float], str]) -> str:
        saving = money_units(self.study).rate(figure(self.expected_savings))
        return f"One network of {count(len(self.open_sites), 'site')} saves {saving}, on average over the futures"

    def _advice(self) -> str:
        new = self.sites[self.sites["open"] & (self.study.sites.levels_today < 0)]
        sure = int((new["chosen_in"] == "all").sum())
        if new.empty:
            return "No new site is worth building."
        if sure == len(new):
            return f"Build {count(sure, 'new site')} now, since every future's own best plan agrees."
        if not sure:
            return f"No new site is in every future's own best plan, so all {len(new):,} can wait until you know more."
        return (
            f"Build now the {count(sure, 'new site')} that every future's own best plan has; "
            f"the other {len(new) - sure:,} can wait until you know more."
        )

    def summary(self) -> str:
        """The recommendation, in a few lines of text."""
        lines = [
            *([printable(self.study.name)] if self.study.name else []),
            self._headline("{:,.2f}".format) + ".",
            self._advice(),
            self._proof_in_words(self.result.scenarios),
            "",
            self.futures.to_string(index=False, float_format="{:,.2f}".format),
        ]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `futures.json`."""
        return self._document(
            expected_savings=self.expected_savings,
            futures=self.futures.to_dict("records"),
            plans=self.plans.to_dict("records"),
            open_sites=self.open_sites,
        )


def futures(
    study: Study,
    *,
    uptake: Sequence[float] | None = None,
    demand: Sequence[float] | None = None,
    exact: bool | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Futures:
    """Find the one network that saves most on average, and keeps the minima, limits and rules in every future.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        uptake: Factors on the odds of a site against home. With `demand`, they replace the study's `[[futures]]`.
        demand: Factors on all parcels. Each combination with `uptake` is a future, and all weigh the same.
        exact: Use the closed form in place of a sample. By default the study's `choice.exact` decides.
        time_limit: In seconds, for all futures together.
        gap: Stop once the plan is proven within this share of its cost, as in `solve`.
        threads: By default, one for each allocated CPU.
        progress: Is called at each new stage, plan and bound. Its costs are means over the futures.
        stop: Once it is set, or on Ctrl-C, the best plan so far is returned.

    Raises:
        InfeasibleError: If no network fits all futures.
    """
    require_study(study)
    check_options(method="auto", solver="auto", time_limit=time_limit, gap=gap)
    clock = Clock(time_limit, stop)
    entries = future_entries(study, uptake, demand)
    total = sum(entry.weight for entry in entries)
    variants = [
        Variant(one.name, one.weight / total, study_under(study, one, f"the future {quoted(one.name)}", threads))
        for one in entries
    ]
    with tied_problems(variants, OnePlan(), exact, gap, threads, clock, progress) as problems:
        # At the end one more study is prepared, and the plan is costed in it.
        clock.kept_back = 2 * clock.elapsed / len(variants)
        coupled = solve_coupled(problems, "future")
        levels = coupled.plans[0]
        found = [levels, *(own for own in coupled.own_plans if own is not None)]
        own_plans = [_best_in(problems, index, found) for index in range(len(variants))]
        costings = [[problems.cost(index, plan) for index in range(len(variants))] for plan in [levels, *own_plans]]
        as_written = [Variant("the study", 1.0, calibrated(study, threads))]
        written = Problems(as_written, OnePlan(), exact, gap, problems.workers, clock, None)
        result = named_result(
            written, 0, levels, "This network is for several futures. Here it is costed in the study as written."
        )
    return Futures(
        study=study,
        result=result,
        interrupted=clock.stop.is_set(),
        _variants=variants,
        _coupled=coupled,
        _own_plans=own_plans,
        _costings=costings,
    )


def _best_in(problems: Problems, index: int, plans: list[Offsets]) -> Offsets:
    """A future's own run may have been too short to match another plan. The first is feasible."""
    feasible = [levels for levels in plans if problems.cost(index, levels).is_feasible]
    return max(feasible, key=lambda levels: problems.cost(index, levels).savings)


def future_entries(study: Study, uptake: Sequence[float] | None, demand: Sequence[float] | None) -> list[FutureEntry]:
    stated = {"uptake": uptake, "demand": demand}
    factors = {key: np.atleast_1d(values).tolist() for key, values in stated.items() if values is not None}
    tables = stated_entries(study, "futures")
    for key, values in factors.items():
        if not all(isinstance(value, int | float) and 0 < value <= 1e6 for value in values):
            raise InputError(f"each factor on {key} must be a number above 0, not {values!r:.60}")
    if factors:
        check_count(math.prod(map(len, factors.values())), "futures")
        tables = [
            {
                "name": ", ".join(f"{key} {value:.10g}" for key, value in zip(factors, values, strict=True)),
                "set": {f"factors.{key}": value for key, value in zip(factors, values, strict=True)},
            }
            for values in product(*factors.values())
        ]
    if not tables:
        raise InputError("the study has no [[futures]]; add them, or give some, as in --uptake 0.6,1,1.5")
    entries = checked_entries(FutureEntry, tables, "futures")
    if not any(entry.weight for entry in entries):
        raise InputError("futures: some weight must be above 0")
    return entries
