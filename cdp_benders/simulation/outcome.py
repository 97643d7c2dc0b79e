"""What `simulate` returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..choice.population import UtilitySampler
from ..operations.intervals import CONFIDENCE, Interval
from ..report.wording import count
from ..results.figures.tables import added_sites_entry, json_rows
from ..results.result import RESULT_FORMAT
from ..results.words.assumptions import assumptions
from ..results.words.money_units import MoneyUnits, money_units
from ..results.words.sizes import StatedSize, stated_sizes
from ..results.words.summary import printable
from ..runtime.version import __version__
from ..study.compartments import rented_by_site
from ..study.faults import listed
from ..study.schema import Operations
from ..study.study import Study
from .figures import PeriodFigures
from .network import Network
from .sizing import Resizing

SIMULATION_FORMAT = 1
_HEADLINE = ("savings", "savings_low", "savings_high", "demand", "turned_away_share", "overflow_share")
_MOST_ROWS = 10
_ALIKE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation(PeriodFigures):
    """A plan's mean period at `peak` times the study's demand. docs/planning/simulation.md defines each field."""

    ordinary: PeriodFigures | None  # the same figures at the study's own demand, where `peak` is not 1
    seasons: Mapping[str, PeriodFigures]  # by name; none where the study has none
    periods: int
    seed: int
    warnings: tuple[str, ...]
    promised_savings: float | None  # by the plan's own result
    _changed_keys: tuple[str, ...]  # of the study, since that result
    _network: Network
    _resizing: Resizing | None
    _sampler: UtilitySampler | None

    def __repr__(self) -> str:
        return f"<Simulation of {self.periods} periods: {len(self.sites)} sites save {self.savings:,.2f}>"

    @property
    def study(self) -> Study:
        return self._network.study

    @property
    def operations(self) -> Operations:
        return self.study.operations or Operations()

    @property
    def interrupted(self) -> bool:
        return self._resizing is None

    @property
    def planned_savings(self) -> float:
        """What the planning model expects of the same sites and levels with overflow going home."""
        return self._network.planned_savings

    @property
    def _as_planned(self) -> PeriodFigures:
        """The figures that belong beside the planned ones. Only a plan for days knows of the peak."""
        return self if self.study.plans_for_days else self.ordinary or self

    @property
    def _was_promised_otherwise(self) -> bool:
        promised = self.promised_savings
        return promised is not None and not math.isclose(promised, self.planned_savings, rel_tol=_ALIKE, abs_tol=0.005)

    def _promise_in_words(self, figure: Callable[[float], str]) -> list[str]:
        """Why the plan's own result gave another saving than the planning model does now."""
        if self.promised_savings is None or not self._was_promised_otherwise:
            return []
        money = money_units(self.study)
        cause = "It was costed in another way, such as on a sample of customers"
        if self._changed_keys:
            cause = f"The study has changed since then, in {listed(self._changed_keys, 4)}"
        return [
            f"The plan promised a saving of {money.rate(figure(self.promised_savings))}.",
            f"{cause}.",
            f"For the study as it is now, the planning model expects {money.amount(figure(self.planned_savings))}.",
        ]

    def _sizes(self, network: Network) -> dict[str, StatedSize]:
        sizes = stated_sizes(self.study, network.plan_levels(network.levels), on_days=True)
        return dict(zip(self.study.sites.ids, sizes, strict=True))

    @property
    def planned_turned_away_share(self) -> float:
        demand = self._network.planned_demand.sum()
        return max(0.0, float(1 - self._network.planned_parcels.sum() / demand)) if demand else 0.0

    @property
    def resizing_gain(self) -> float | None:
        """What all of `changes` add to the saving together; None if the run was interrupted."""
        return None if self._resizing is None else self._resizing.gain.mean

    @cached_property
    def changes(self) -> pd.DataFrame:
        """A row for each change of level that pays. Each gain is on top of the rows above it."""
        changes = [] if self._resizing is None else self._resizing.changes
        rows = [change.site for change in changes]
        sizes = ["level", "capacity", "compartments", "fixed_cost", *self.sites.filter(regex="^rented_")]
        old, new = (network.table().iloc[rows].reset_index(drop=True) for network in (self._network, self._resized))
        gains = np.array([change.gain for change in changes], np.float64).reshape(-1, 3)
        table = old[["site", "name", "type", *sizes]].join(new[sizes].add_prefix("new_"))
        return table.assign(gain=gains[:, 0], gain_low=gains[:, 1], gain_high=gains[:, 2])

    @property
    def _resized(self) -> Network:
        return self._network if self._resizing is None else replace(self._network, levels=self._resizing.levels)

    def resized_plan(self) -> dict[str, Any]:
        """The contents of `resized_plan.json`: the plan with `changes` made, in the keys of `result.json`."""
        network = self._resized
        sites = network.table()[["site", "type", "capacity", "compartments", "fixed_cost"]]
        if self.study.sites.rented is not None:
            rented = rented_by_site(self.study, network.plan_levels(network.levels))
            sites = sites.assign(rented=[rented[site] for site in network.sites])
        return {
            "format": RESULT_FORMAT,
            "name": self.study.name,
            "baseline_cost": self.study.baseline_cost,
            "assumptions": assumptions(self.study),
            **({"model": "custom"} if self._sampler else {}),
            "open_sites": json_rows(sites),
            **added_sites_entry(self.study, set(sites["site"])),
        }

    def to_dict(self) -> dict[str, Any]:
        """The contents of `simulation.json`."""
        resizing = self._resizing
        return {
            "format": SIMULATION_FORMAT,
            "name": self.study.name,
            **{
                key: getattr(self, key)
                for key in (*_HEADLINE, "promised_savings", "planned_savings", "planned_turned_away_share")
            },
            "ordinary": self.ordinary and {key: getattr(self.ordinary, key) for key in _HEADLINE},
            "seasons": [
                {"name": name, **{key: getattr(season, key) for key in _HEADLINE}}
                for name, season in self.seasons.items()
            ],
            "resizing": resizing
            and {
                **dict(zip(("gain", "gain_low", "gain_high"), resizing.gain, strict=True)),
                "ordinary_gain": resizing.ordinary_gain.mean,
                "periods": resizing.periods,
                "over_budget": resizing.over_budget,
                "changes": json_rows(self.changes),
            },
            **{key: getattr(self, key) for key in ("periods", "seed", "interrupted")},
            "operations": self.operations.model_dump(),
            "versions": {"cdp_benders": __version__, "numpy": np.__version__},
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """The findings, in a few lines of text."""
        money = money_units(self.study)
        lines = [printable(self.study.name)] * bool(self.study.name)
        lines += [printable(" ".join(promise))] if (promise := self._promise_in_words("{:,.2f}".format)) else []
        lines.append(
            f"Planned{planned_for(self.study)}: a saving of {money.amount(self.planned_savings)} "
            f"a {money.period_name}, with {self.planned_turned_away_share:.1%} of the sites' parcels turned away."
        )
        if self.ordinary is not None:
            lines.append(f"An ordinary {money.period_name}: {self._in_words(self.ordinary)}")
        subject = "Day by day" if self.ordinary is None else f"At the peak of {self.operations.peak:g} times the demand"
        lines.append(f"{subject}{', over all seasons' * bool(self.seasons)}: {self._in_words(self)}")
        lines += [f"In {printable(name)}: {self._in_words(season)}" for name, season in self.seasons.items()]
        lines.append(self._resizing_in_words())
        if len(self.changes):
            changes = self.changes.head(_MOST_ROWS)
            shown = changes[["site"]].map(printable)
            for column, network in (("size", self._network), ("new_size", self._resized)):
                sizes = self._sizes(network)
                shown[column] = [printable(sizes[site].cell) for site in changes["site"]]
            shown["gain"] = changes["gain"].map("{:,.2f}".format)
            lines += ["", shown.to_string(index=False)]
            lines += [f"... and {len(self.changes) - _MOST_ROWS:,} more."] * (len(self.changes) > _MOST_ROWS)
        lines += ["", f"{count(len(self.sites), 'site')}, {count(self.periods, money.period_name)}, seed {self.seed}."]
        return "\n".join([*lines, *map(printable, self.warnings[len(self.study.warnings) :])])

    def _in_words(self, figures: PeriodFigures) -> str:
        interval = Interval(figures.savings, figures.savings_low, figures.savings_high)
        saving = _with_interval(interval, money_units(self.study))
        passed_on = f" and {figures.overflow_share:.1%} passed on" * (self.operations.overflow == "next")
        return f"a saving of {saving}, with {figures.turned_away_share:.1%} turned away{passed_on}."

    def _resizing_in_words(self) -> str:
        resizing = self._resizing
        if resizing is None:
            return "Interrupted, so no other sizes were tried."
        words = "No change of size clearly pays."
        if resizing.changes:
            money = money_units(self.study)
            gain = _with_interval(resizing.gain, money)
            words = f"Changing the size of {count(len(resizing.changes), 'site')} adds {gain}"
            usual = resizing.ordinary_gain.mean
            ordinarily = (
                f"{'loses' if usual < 0 else 'adds'} {money.amount(abs(usual))} in an ordinary {money.period_name}"
            )
            words += f" at the peak, and {ordinarily}." if self.ordinary else "."
        return " ".join([words, *held_back_in_words(self.study, resizing)])


def planned_for(study: Study) -> str:
    """What sets the planned figures apart from the simulated ones, as words to follow "Planned"."""
    operations = study.running
    if study.plans_for_days:
        terms = {"at the peak": operations.peak != 1}
    else:
        terms = {
            "without seasons": bool(operations.seasons),
            "with no cost of turning away": operations.turn_away_cost > 0,
        }
    terms["as if overflow went home"] = operations.overflow == "next"
    return "".join(f", {term}" for term, applies in terms.items() if applies)


def held_back_in_words(study: Study, resizing: Resizing) -> list[str]:
    limits = {"the budget": study.limits.budget, "the limit on investment": study.limits.investment}
    cause = " or ".join(name for name, limit in limits.items() if limit is not None).capitalize()
    return [f"{cause} holds back {count(resizing.over_budget, 'change')}."] * bool(resizing.over_budget)


def _with_interval(figure: Interval, money: MoneyUnits) -> str:
    interval = "" if figure.low is None else f" ({CONFIDENCE:.0%} interval {figure.low:,.2f} to {figure.high:,.2f})"
    return f"{money.rate(figure.mean)}{interval}"
