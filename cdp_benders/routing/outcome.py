"""What `route` returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..operations.intervals import CONFIDENCE, Interval, student_quantile
from ..results.figures.figures import van_figures_of
from ..results.figures.van_figures import VanFigures, with_emissions
from ..results.result import Result
from ..results.words.money_units import money_units
from ..results.words.printable import printable
from ..results.words.summary import count
from ..results.words.vans import work_lines, work_rows
from ..study.fleet import VanWork
from ..study.study import Study

ROUTING_FORMAT = 1
ROUTED_NETWORKS = "none", "plan"
# The search counts whole seconds.
_SHIFT_SLACK = 1.005


class Route(NamedTuple):
    day: int
    network: str
    depot: int
    parcels: int
    km: float
    hours: float
    coordinates: Floats  # from the depot to the depot


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Routing:
    """Routed days beside a plan's promise. Figures are for a period. docs/planning/vans.md defines them."""

    days: int
    seed: int
    interrupted: bool
    _days_asked: int
    _planned: Result
    _routes: tuple[Route, ...]

    def __repr__(self) -> str:
        return f"<Routing: {count(self.days, 'day')}, saving {self.savings:,.2f}>"

    @property
    def study(self) -> Study:
        return self._planned.study

    @cached_property
    def routes(self) -> pd.DataFrame:
        """A row for each route of each day, with no site and with the plan."""
        fleet = self._promise.fleet
        vans = fleet.stated
        rows = [
            (
                one.day + 1,
                one.network,
                fleet.depots[one.depot],
                len(one.coordinates) - 2,
                one.parcels,
                one.km,
                one.hours,
            )
            for one in self._routes
        ]
        table = pd.DataFrame(rows, columns=["day", "network", "depot", "stops", "parcels", "km", "hours"])
        return table.assign(
            cost=vans.cost_per_route + vans.cost_per_km * table["km"] + vans.cost_per_hour * table["hours"]
        )

    @property
    def van_savings(self) -> float:
        return self._van_savings.mean

    @property
    def savings(self) -> float:
        """`van_savings`, less the sites' own costs as they were planned."""
        return self.van_savings - self._site_costs

    @property
    def planned_savings(self) -> float:
        return self._planned.savings

    @property
    def warnings(self) -> tuple[str, ...]:
        vans = self._promise.fleet.stated
        words = list(self.study.warnings)
        if self.days < self._days_asked:
            cause = "The run was interrupted" if self.interrupted else "The time limit was short"
            words.append(f"{cause}, so the figures are for {self.days:,} of {self._days_asked:,} days.")
        if over := sum(one.hours > _SHIFT_SLACK * vans.shift_hours or one.parcels > vans.load for one in self._routes):
            words.append(
                f"The shift or the load is exceeded on {count(over, 'route')} of {len(self._routes):,}, so the costs "
                "are too low. Raise the time limit, and check that a van can reach every home."
            )
        return tuple(words)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `routing.json`."""
        intervals = {
            key + suffix: None if figure is None else figure - less
            for key, less in (("van_savings", 0.0), ("savings", self._site_costs))
            for suffix, figure in zip(("", "_low", "_high"), self._van_savings, strict=True)
        }
        return {
            "format": ROUTING_FORMAT,
            "name": self.study.name,
            **intervals,
            "planned_van_savings": self._promise.savings,
            "planned_savings": self.planned_savings,
            **{network: self._totals(network) for network in ROUTED_NETWORKS},
            **{f"planned_{network}": self._promise.totals(network) for network in ROUTED_NETWORKS},
            "days": self.days,
            "seed": self.seed,
            "interrupted": self.interrupted,
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """The routed saving beside the promise, in a few lines of text."""
        figures = self.to_dict()
        table = work_lines(work_rows(self.study, figures["none"], figures["plan"]), "No site")
        name = [self.study.name] * bool(self.study.name)
        own_warnings = self.warnings[len(self.study.warnings) :]
        return "\n".join(map(printable, [*name, *findings_in_words(self), "", *table, *own_warnings]))

    @property
    def _promise(self) -> VanFigures:
        figures = van_figures_of(self._planned)
        assert figures is not None
        return figures

    @property
    def _site_costs(self) -> float:
        return self._promise.savings - self.planned_savings

    @cached_property
    def _van_savings(self) -> Interval:
        routes = self.routes
        signed = routes["cost"].where(routes["network"] == "none", -routes["cost"]).to_numpy(np.float64)
        by_day = self._promise.fleet.stated.days * np.bincount(routes["day"].to_numpy(np.int64) - 1, signed, self.days)
        mean = float(by_day.mean())
        if self.days < 2:
            return Interval(mean, None, None)
        margin = student_quantile((1 + CONFIDENCE) / 2, self.days) * float(by_day.std(ddof=1)) / math.sqrt(self.days)
        return Interval(mean, mean - margin, mean + margin)

    def _totals(self, network: str) -> dict[str, float]:
        fleet = self._promise.fleet
        own = self.routes[self.routes["network"] == network].assign(routes=1.0)
        work = VanWork._make(own[name].to_numpy(np.float64) * fleet.stated.days / self.days for name in VanWork._fields)
        totals = VanWork._make(part.sum(keepdims=True) for part in work)
        figures = with_emissions(fleet, totals, self._promise.car_km(network).sum(keepdims=True))
        return {name: float(figure[0]) for name, figure in figures.items()}


def findings_in_words(routing: Routing) -> list[str]:
    money = money_units(routing.study)
    figures = routing.to_dict()

    def amount(figure: float) -> str:
        return money.amount(f"{figure:z,.0f}" if abs(figures["none"]["cost"]) >= 1000 else figure)

    interval = "One day gives no interval."
    if figures["savings_low"] is not None:
        low, high = (amount(figures[f"savings_{end}"]) for end in ("low", "high"))
        interval = f"Over {routing.days:,} days, its {CONFIDENCE:.0%} interval is {low} to {high}."
    return [
        f"When routed, the plan saves {amount(routing.savings)}{money.each_period}, against a promise of "
        f"{amount(routing.planned_savings)}.",
        interval,
        f"The vans alone save {amount(routing.van_savings)}, against a promise of "
        f"{amount(figures['planned_van_savings'])}.",
        f"With no site they cost {amount(figures['none']['cost'])}, against {amount(figures['planned_none']['cost'])} "
        "in the model.",
    ]
