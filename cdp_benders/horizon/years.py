"""`years`: a network for each year, in which no site changes back."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Offsets
from ..errors import InputError
from ..options import DEFAULT_TIME_LIMIT
from ..results.figures.today import CHANGES
from ..results.progress import Progress
from ..results.result import Result
from ..results.words.money_units import money_units
from ..results.words.plans import changes_by_site
from ..results.words.printable import printable
from ..results.words.sizes import stated_sizes
from ..runtime.clock import Clock
from ..solvers.solve import check_options
from ..study.faults import quoted
from ..study.money import has_one_off_costs, periods_a_year
from ..study.rule_keys import ONE_OFF_COLUMNS
from ..study.settings import flattened
from ..study.study import Study, require_study
from .coupling import solve_coupled
from .outcome import TiedPlans, named_result, tied_problems
from .ties import OneDirection
from .variants import Variant, YearEntry, check_count, checked_entries, is_same, stated_entries, study_under

_DEFAULT_YEARS = 3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Years(TiedPlans):
    """A network for each year. docs/planning/years-and-futures.md defines each field."""

    results: Mapping[str, Result]  # by the year's name

    def __repr__(self) -> str:
        return f"<Years {self.status}: {len(self.results)} years save {self.total_savings:,.2f}>"

    @property
    def total_savings(self) -> float:
        return self._coupled.savings

    @property
    def _networks(self) -> list[Offsets]:
        """Today's levels, and then each year's."""
        return [self.study.sites.levels_today, *self._coupled.plans]

    @cached_property
    def cash_flow(self) -> pd.DataFrame:
        """A row for each year, against today's network."""
        results = self.results.values()
        spent = np.diff([0.0, *(result.investment for result in results)])
        running = np.array([result.yearly_savings for result in results], float)
        discount = np.array([variant.weight for variant in self._variants]) / self._variants[0].weight
        return pd.DataFrame(
            {
                "year": list(self.results),
                "sites": [int((levels >= 0).sum()) for levels in self._coupled.plans],
                "savings": [result.savings for result in results],
                "investment": spent,
                "running_savings": running,
                "cumulative": np.cumsum(running - spent),
                "present_value": discount * (running - spent),
            }
        )

    @property
    def net_present_value(self) -> float:
        return float(self.cash_flow["present_value"].sum())

    @property
    def payback_year(self) -> str | None:
        """The first from which the running savings so far cover the investments so far. None if the last doesn't."""
        behind = np.flatnonzero(self.cash_flow["cumulative"] < 0)
        names = [*self.results, None]
        return names[behind[-1] + 1 if len(behind) else 0]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """A row for each site that changes in a year."""
        sites = self.study.sites
        rows = [
            (year, sites.ids[site], sites.names[site], sites.types[site], words.split()[0], words)
            for year, (before, after) in zip(self.results, pairwise(self._networks), strict=True)
            for site, words in changes_by_site(self.study, before, after).items()
        ]
        return pd.DataFrame(rows, columns=["year", "site", "name", "type", "action", "change"])

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site, with the years in which it opens and closes, and its size in each."""
        columns: dict[str, Any] = {}
        for column, action in (("opens", "open"), ("closes", "close")):
            year_of = self.changes[self.changes["action"] == action].set_index("site")["year"].to_dict()
            columns[column] = [year_of.get(site, "") for site in self.study.sites.ids]
        for name, levels in zip(["now", *(f"in_{year}" for year in self.results)], self._networks, strict=True):
            columns[f"size_{name}"] = [size.amount for size in stated_sizes(self.study, levels)]
        return self._site_table(columns)

    def _changes_in_words(self, year: str) -> str:
        counts = self.changes.loc[self.changes["year"] == year, "action"].value_counts()
        return ", ".join(f"{action} {counts[action]:,}" for action in CHANGES if action in counts) or "no change"

    def _headline(self, figure: Callable[[float], str]) -> str:
        money = money_units(self.study)
        span = "the year" if len(self.results) == 1 else f"{len(self.results)} years"
        return f"Over {span}, the plan saves {money.amount(figure(self.total_savings))}"

    def _payback_in_words(self) -> str:
        if not self.cash_flow["investment"].any():
            return "It needs no investment."
        if self.payback_year is None:
            return "The investments are not paid back within these years."
        return f"The investments are paid back in {self.payback_year}."

    def summary(self) -> str:
        """The plan, in a few lines of text."""
        table = self.cash_flow.drop(columns=["savings", "present_value"])
        table.insert(1, "changes", table["year"].map(self._changes_in_words))
        lines = [
            *([printable(self.study.name)] if self.study.name else []),
            self._headline("{:,.2f}".format) + ", after the share of one-off costs that falls in that time.",
            self._proof_in_words(next(iter(self.results.values())).scenarios),
            f"{self._payback_in_words()} The net present value of the cash flow is "
            f"{money_units(self.study).amount(self.net_present_value)}.",
            "",
            table.to_string(index=False, float_format="{:,.0f}".format),
        ]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `years.json`."""
        figures = self.cash_flow[["savings", "investment", "running_savings", "cumulative"]].to_dict("records")
        return self._document(
            **{key: getattr(self, key) for key in ("total_savings", "net_present_value", "payback_year")},
            years=[
                {"name": name, **own, "coverage": result.coverage, "open_sites": result.open_sites}
                for (name, result), own in zip(self.results.items(), figures, strict=True)
            ],
        )


def years(
    study: Study,
    *,
    years: int | None = None,
    growth: float | None = None,
    investment: Sequence[float] | None = None,
    exact: bool | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Years:
    """Plan a network for each year. What was opened or enlarged never closes or shrinks.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it. It must name its period.
        years: How many to plan. By default, the study's `[[years]]`.
        growth: The share by which demand grows in each year after the first.
        investment: The most to invest in each year, or one amount for every year. What is left carries over.
        exact: Use the closed form in place of a sample. By default the study's `choice.exact` decides.
        time_limit: In seconds, for all years together.
        gap: Stop once the plan is proven within this share of its cost, as in `solve`.
        threads: By default, one for each allocated CPU.
        progress: Is called at each new stage, plan and bound. Its costs are sums over the years.
        stop: Once it is set, or on Ctrl-C, the best plan so far is returned.

    Raises:
        InfeasibleError: If no networks keep the minima, limits and rules of all years.
    """
    require_study(study)
    check_options(method="auto", solver="auto", time_limit=time_limit, gap=gap)
    clock = Clock(time_limit, stop)
    variants = _variants(study, year_entries(study, years, growth, investment), threads)
    with tied_problems(variants, OneDirection(study.sites), exact, gap, threads, clock, progress) as problems:
        coupled = solve_coupled(problems, "year")
        results = {
            variant.name: named_result(problems, index, coupled.plans[index], f"This is the network of {variant.name}.")
            for index, variant in enumerate(variants)
        }
    return Years(study=study, results=results, interrupted=clock.stop.is_set(), _variants=variants, _coupled=coupled)


def year_entries(
    study: Study, count: int | None, growth: float | None, investment: Sequence[float] | None
) -> list[YearEntry]:
    """The study's own, unless another number is asked for. The other arguments replace their keys."""
    tables = stated_entries(study, "years")
    amounts = [] if investment is None else np.atleast_1d(investment).tolist()
    if count is None and not tables and growth is None and not amounts:
        raise InputError("the study has no [[years]]; add them, or give --years, as in --years 3 --growth 0.1")
    if count is not None and not isinstance(count, Integral):
        raise InputError(f"years must be a whole number, not {count!r}")
    if not tables or count not in (None, len(tables)):
        count = (len(amounts) if len(amounts) > 1 else _DEFAULT_YEARS) if count is None else count
        check_count(count, "years")
        tables = [{"name": f"year-{number + 1}"} for number in range(count)]
    if len(amounts) not in (0, 1, len(tables)):
        raise InputError(f"there are {len(tables)} years, but {len(amounts)} amounts of investment; give one for each")
    for table, amount in zip(tables, amounts * (len(tables) if len(amounts) == 1 else 1), strict=False):
        table["investment"] = amount
    entries = checked_entries(YearEntry, tables, "years")
    if growth is None:
        return entries
    if not isinstance(growth, Real) or not -1 < growth <= 10:
        raise InputError(f"the growth must be a share above -1 and at most 10, such as 0.12, not {growth!r}")
    first = study.factors.demand if study.factors else 1.0
    return [
        entry.model_copy(update={"set": flattened(entry.set) | {"factors.demand": first * (1 + growth) ** number}})
        for number, entry in enumerate(entries)
    ]


def _variants(study: Study, entries: list[YearEntry], threads: int | None) -> list[Variant]:
    """A network's one-off costs count from today, so each year's limit is all that was allowed up to it."""
    periods = periods_a_year(study)
    if periods is None or study.money is None:
        raise InputError('years needs the period of the study; set it under [money], such as period = "week"')
    allowed = accumulate(math.inf if entry.investment is None else entry.investment for entry in entries)
    variants = []
    for number, (entry, total) in enumerate(zip(entries, allowed, strict=True)):
        subject = f"the year {quoted(entry.name)}"
        own = study_under(study, entry, subject, threads)
        if periods_a_year(own) != periods:
            raise InputError(f"{subject}: its `set` changes the period, which must be the same throughout")
        if not all(is_same(getattr(study.sites, key), getattr(own.sites, key)) for key in ONE_OFF_COLUMNS):
            raise InputError(
                f"{subject}: its `set` changes the sites' one-off costs, which must be the same throughout"
            )
        if total < (math.inf if own.limits.investment is None else own.limits.investment):
            own = replace(own, limits=own.limits.model_copy(update={"investment": total}))
            if not has_one_off_costs(own):
                own = replace(
                    own, warnings=(*own.warnings, "The investment has no effect: no site has an opening_cost")
                )
        variants.append(Variant(entry.name, periods / (1 + study.money.interest) ** number, own))
    return variants
