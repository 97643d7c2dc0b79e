"""What `validate` returns: its figures, tables and advice."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Offsets
from ..results.figures.figures import solution_of
from ..results.figures.out_of_sample import OutOfSample
from ..results.result import Result
from ..results.words.money_units import money_units
from ..results.words.summary import printable, shortfalls_in_words
from ..study.faults import listed

VALIDATION_FORMAT = 1
# A gap below this share of the saving is not worth a larger sample.
_NEGLIGIBLE = 0.01
_MOST_ROWS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Replication:
    seed: int
    status: str
    plan_savings: float  # of the plan under test, on this sample
    bound: float | None = None  # on the saving of any plan, under lenient minima
    unproven: float | None = None  # the part of the bound that a finished search might have removed
    best_savings: float | None = None  # of this sample's own plan
    levels: Offsets | None = None
    out_of_sample: OutOfSample | None = None
    leniency: float = 0.0  # what the lenient minima add to the best saving
    short_sites: tuple[str, ...] = ()  # that are open under the lenient minima, and miss their real one

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else max(0.0, self.bound - self.plan_savings)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Validation:
    """A plan, and how much more the truly best plan may save. docs/planning/results.md defines each field."""

    result: Result
    out_of_sample: OutOfSample | None
    confidence: float
    gap_estimate: float | None
    gap_low: float
    gap_high: float | None
    interrupted: bool = False
    _runs: tuple[Replication, ...] = ()
    _asked: int = 0

    def __repr__(self) -> str:
        high = "unknown" if self.gap_high is None else f"{self.gap_high:,.2f}"
        return f"<Validation: gap {self.gap_low:,.2f} to {high}, {len(self._runs)} replications>"

    @property
    def savings(self) -> float:
        """What the plan can be expected to save."""
        return self.result.savings if self.out_of_sample is None else self.out_of_sample.savings

    @cached_property
    def replications(self) -> pd.DataFrame:
        columns = "seed", "status", "plan_savings", "best_savings", "bound", "gap"
        table = pd.DataFrame({"replication": range(1, len(self._runs) + 1)})
        return table.assign(
            **{name: [getattr(run, name) for run in self._runs] for name in columns},
            out_of_sample_savings=pd.Series(
                [run.out_of_sample.savings if run.out_of_sample else None for run in self._runs]
            ),
            out_of_sample_feasible=pd.Series(
                [not run.out_of_sample.below_minimum if run.out_of_sample else None for run in self._runs]
            ),
        )

    @cached_property
    def sites(self) -> pd.DataFrame:
        """How often each site is in a replication's own plan."""
        plans = [run.levels >= 0 for run in self._runs if run.levels is not None]
        times = sum(plans, np.zeros(len(self.result.study.sites), np.int64))
        table = solution_of(self.result).decisions[["site", "name", "type", "open"]]
        return table.assign(times_chosen=times, frequency=times / len(plans) if plans else np.nan)

    @property
    def better_plan(self) -> list[str] | None:
        """The sites of the best plan that a replication found, if it surely saves more."""
        if self.gap_low <= 1e-9 * self.result.baseline_cost:
            return None
        rivals = [(run.out_of_sample, run.levels) for run in self._runs if run.out_of_sample and run.levels is not None]
        feasible = [
            (out_of_sample.savings, levels) for out_of_sample, levels in rivals if not out_of_sample.below_minimum
        ]
        if not feasible:
            return None
        levels = max(feasible, key=lambda rival: rival[0])[1]
        return [self.result.study.sites.ids[site] for site in np.flatnonzero(levels >= 0)]

    @property
    def more_scenarios_help(self) -> bool | None:
        """None where the run can't tell."""
        return self._advise()[0]

    @property
    def advice(self) -> str:
        return self._advise()[1]

    def _advise(self) -> tuple[bool | None, str]:
        scenarios = self.result.scenarios
        bounded = [run for run in self._runs if run.unproven is not None]
        if self.result.model == "nearest":
            return False, "Everyone takes the nearest open site, so there is no sampling error and no replication."
        if scenarios is None:
            return False, "The study gives its customers' rankings, so there is no sampling error and no replication."
        money = money_units(self.result.study)
        larger = f"try --scenarios {4 * scenarios}"
        if self.out_of_sample and self.out_of_sample.below_minimum:
            return True, f"The sample was lucky about a minimum. More scenarios make that less likely: {larger}."
        if self.gap_high is None and sum(run.status != "infeasible" for run in self._runs) < 2 <= len(self._runs):
            return True, f"Sites with status `open` miss their minimum on nearly every other sample: {larger}."
        if self.gap_high is None:
            return None, "There is no upper limit without a proven bound from each of two or more replications."
        negligible = max(_NEGLIGIBLE * abs(self.savings), 1e-9 * self.result.baseline_cost)
        if self.gap_high <= negligible:
            return False, f"More scenarios would not help: they could gain {money.rate(self.gap_high)} at most."
        unproven = sum(run.unproven or 0.0 for run in bounded) / len(bounded)
        if self.gap_low > negligible and self.result.status != "optimal":
            return None, "A replication found a clearly better plan. Take that one, or solve for longer."
        if self.gap_low <= negligible and unproven > self.gap_high / 2:
            finished = all(run.status == "optimal" for run in bounded)
            remedy = "a smaller --gap" if finished else "a longer --time-limit"
            lead = max([0.0, *(run.best_savings - run.plan_savings for run in bounded if run.best_savings is not None)])
            return None, (
                f"Most of the upper limit ({money.amount(unproven)}) is what the searches left unproven, so {remedy} "
                f"would narrow it, and more scenarios would not. On its own sample, no replication's plan led by more "
                f"than {money.amount(lead)}."
            )
        if self.gap_low <= negligible and (near := self._near_minimum()):
            return True, (
                f"Most of the upper limit comes from plans that just miss a min_demand, at {listed(near, 4)}. Samples "
                f"of this size can't rule those out, and larger ones may: {larger}."
            )
        return True, f"More scenarios would help, since other samples favour other plans or sizes: {larger}."

    def _near_minimum(self) -> list[str]:
        """The sites that lenient minima let open, if that is where most of the gap comes from."""
        runs = [run for run in self._runs if run.gap is not None]
        if sum(run.leniency for run in runs) <= sum(run.gap or 0.0 for run in runs) / 2:
            return []
        return list(dict.fromkeys(site for run in runs for site in run.short_sites))

    @property
    def notes(self) -> list[str]:
        notes = shortfalls_in_words(self.result.study, self.out_of_sample)
        if len(self._runs) < self._asked:
            cause = "The run was interrupted" if self.interrupted else "Time ran out"
            notes.append(f"{cause} after {len(self._runs)} of {self._asked} replications.")
        if infeasible := sum(run.status == "infeasible" for run in self._runs):
            notes.append(f"Replications left out, as sites with status `open` miss their minimum there: {infeasible}.")
        return notes

    def summary(self) -> str:
        """The verdict, in a few lines of text."""
        result = self.result
        sites = self.sites
        money = money_units(result.study)
        lines = [printable(result.study.name)] if result.study.name else []
        lines.append(f"The plan opens {sites['open'].sum()} of {len(sites)} sites and saves {money.rate(self.savings)}")
        lines[-1] += f" out of sample ({money.amount(result.savings)} on its sample)." if self.out_of_sample else "."
        if self.gap_high is not None:
            share = f" (at most {self.gap_high / self.savings:.2%} of the saving)" if self.savings > 0 else ""
            sure = f"With {100 * self.confidence:g}% confidence, the" if self.out_of_sample else "The"
            span = f"{money.amount(self.gap_low)} to {money.rate(self.gap_high)}"
            lines.append(f"{sure} truly best plan saves {span} more{share}.")
        if (better := self.better_plan) is not None:
            now = list(sites.loc[sites["open"], "site"])
            changes = [f"add {site}" for site in better if site not in now]
            changes += [f"drop {site}" for site in now if site not in better]
            shown = ", ".join(changes[:8]) + ", ..." * (len(changes) > 8) or "the same sites at other levels"
            lines.append(printable(f"A replication's plan saves at least {money.rate(self.gap_low)} more: {shown}."))
        lines += [self.advice, *map(printable, self.notes)]
        if sites["frequency"].notna().any():
            doubtful = sites[sites["frequency"] != sites["open"]].sort_values("frequency", ascending=False)
            lines += [
                "",
                f"{len(self._runs)} replications of {result.scenarios} scenarios all agree with the plan on "
                f"{len(sites) - len(doubtful)} of {len(sites)} sites.",
            ]
            if len(doubtful):
                words = [column for column in ("site", "name") if (doubtful[column] != "").any()]
                table = doubtful.head(_MOST_ROWS)[[*words, "open", "frequency"]].copy()
                table[words] = table[words].map(printable)
                lines.append(table.to_string(index=False, float_format="{:.0%}".format))
                lines += [f"... and {len(doubtful) - _MOST_ROWS} more."] * (len(doubtful) > _MOST_ROWS)
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `validation.json`."""
        result = self.result
        out_of_sample = self.out_of_sample
        own = "confidence", "gap_estimate", "gap_low", "gap_high", "more_scenarios_help", "advice", "better_plan"
        return {
            "format": VALIDATION_FORMAT,
            "name": result.study.name,
            **{key: getattr(self, key) for key in own},
            "replications": len(self._runs),
            "savings": result.savings,
            **{
                f"out_of_sample_{key}": getattr(out_of_sample, key, None)
                for key in ("savings", "low", "high", "method")
            },
            "below_minimum": dict(out_of_sample.below_minimum) if out_of_sample else {},
            **{key: getattr(result, key) for key in ("open_sites", "method", "solver", "model", "seed", "scenarios")},
            "interrupted": self.interrupted,
            "notes": self.notes,
        }
