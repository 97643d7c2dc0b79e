"""`compare`: from two results to a `Comparison`."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..results.figures.tables import json_rows
from ..results.result import Result
from ..results.words.money_units import MoneyUnits
from ..results.words.printable import printable
from ..study.faults import listed
from . import wording
from .differences import CHANGES, Difference, premise_differences, site_changes
from .sides import Side, side_of

COMPARISON_FORMAT = 1
_MOST_LINES = 12


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """Two results side by side. Each change is B less A."""

    _a: Side
    _b: Side

    def __repr__(self) -> str:
        return f"<Comparison: savings_change {self.savings_change:,.2f}>"

    @property
    def savings_change(self) -> float:
        return float(self._b.document["savings"] - self._a.document["savings"])

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site that is open in either. Its `change` is `only_a`, `only_b`, `resized` or `same`."""
        return site_changes(self._a, self._b)

    @property
    def same_assumptions(self) -> bool | None:
        """Whether both would give one plan the same saving. None if a result doesn't record enough to tell."""
        if any(one.changes_savings for one in self._differences):
            return False
        return None if self._a.assumptions is None or self._b.assumptions is None else True

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(wording.doubts(self._a, self._b, self._differences))

    @cached_property
    def _differences(self) -> list[Difference]:
        return premise_differences(self._a, self._b)

    @property
    def _money(self) -> MoneyUnits:
        return self._a.money if self._a.money == self._b.money else MoneyUnits()

    def _ids(self, change: str) -> list[str]:
        return list(self.sites.loc[self.sites["change"] == change, "site"])

    def summary(self) -> str:
        """The difference, in a few lines of text."""
        figures = pd.DataFrame(wording.figure_rows(self._a, self._b, self._money), columns=["", "A", "B", "B less A"])
        lines = [
            f"A is {printable(self._a.label)}, and B is {printable(self._b.label)}.",
            wording.headline(self._a, self._b, self._money),
            *map(printable, self.warnings),
            "",
            figures.set_index("").rename_axis(None).to_string(),
            "",
            wording.sites_in_words(self.sites),
        ]
        for change in CHANGES[:-1]:
            if ids := self._ids(change):
                lines.append(printable(f"{wording.CHANGE_NAMES[change]}: {listed(ids)}."))
        rows = wording.difference_rows(self._differences)
        lines += ["", "What differs between their studies:"] if rows else []
        lines += [printable(f"  {name}: {a} in A, {b} in B" if a else f"  {name}") for name, a, b in rows[:_MOST_LINES]]
        lines += [f"  ... and {len(rows) - _MOST_LINES:,} more."] if len(rows) > _MOST_LINES else []
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `comparison.json`."""
        sides = {"a": self._a, "b": self._b}
        figures = {name: {key: side.figure(key) for key in wording.FIGURES} for name, side in sides.items()}
        return {
            "format": COMPARISON_FORMAT,
            "savings_change": self.savings_change,
            "total_cost_change": self._b.document["total_cost"] - self._a.document["total_cost"],
            **{name: {"label": side.label, **figures[name]} for name, side in sides.items()},
            "sites": json_rows(self.sites[self.sites["change"] != "same"]),
            "same_assumptions": self.same_assumptions,
            "differences": [one._asdict() for one in self._differences],
            "warnings": list(self.warnings),
        }


def compare(a: Result | str | Path, b: Result | str | Path) -> Comparison:
    """Put two results side by side: their figures, the sites that differ, and what each assumes.

    Args:
        a: What `solve` or `evaluate` returned, or its folder.
        b: Likewise. Changes are B less A.
    """
    return Comparison(_a=side_of(a), _b=side_of(b))
