"""The paper's five methods, each a formulation and a Benders partition, and its advice on choosing one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ....arrays import Offsets
from ....choice.full import FullSample
from ....choice.patterns import Patterns, find_patterns
from .models import AC, C, D, Formulation
from .variables import Variables

Partition = Literal["automatic", "by zone"]

# In the paper's tables, entropy is at most 0.32 of its maximum where it is called low, and at least 0.49 elsewhere.
LOW_ENTROPY = 0.4
# There C-UP leads with 15 sites from about 57,000 customers on, and trails from 21 sites on.
MANY_CUSTOMERS = 50_000
FEW_SITES = 20


@dataclass(frozen=True)
class Method:
    name: str
    formulation: Formulation
    partition: Partition | None  # None: branch and bound, with no decomposition
    reason: str | None = None  # why the paper's advice chose it

    def annotations(self, variables: Variables) -> Offsets:
        """The Benders subproblem of each variable, counted from 1; 0 is the master."""
        count = len(variables.cost)
        full = self.formulation.full
        if self.partition is None:
            return np.zeros(count, np.int64)
        if self.partition == "automatic":
            return np.full(count, 0 if variables.binary else 1)
        if variables.chooser is None:
            return np.zeros(count, np.int64)
        # A zone without parcels has no w, and so no subproblem.
        subproblem_of_zone = (full.study.zone_parcels > 0).cumsum()
        return subproblem_of_zone[full.zone[variables.chooser // full.scenarios]]

    @property
    def stage(self) -> str:
        return "branch and bound" if self.partition is None else "Benders"

    @property
    def subproblems(self) -> int:
        if self.partition == "by zone":
            return int(np.count_nonzero(self.formulation.full.study.zone_parcels))
        return 0 if self.partition is None else 1


def advise(patterns: Patterns) -> tuple[str, str]:
    """The method that section 7.3 of the paper advises, and why."""
    full = patterns.full
    entropy = patterns.entropy
    most = patterns.max_entropy
    sites = full.width - 1
    ratio = entropy / most if most else 0.0
    measured = f"entropy {entropy:.2f} is {ratio:.0%} of its maximum {most:.2f}"
    if ratio < LOW_ENTROPY:
        merging = f"{len(full):,} customers merge into {len(patterns):,} patterns"
        return "ac-ap", f"{measured}, which is low (under {LOW_ENTROPY:.0%}), and {merging}"
    measured += f", which is not low (under {LOW_ENTROPY:.0%})"
    if len(full) >= MANY_CUSTOMERS and sites <= FEW_SITES and np.count_nonzero(full.study.zone_parcels) > 1:
        return "c-up", f"{measured}, and with {len(full):,} customers and {sites} sites a subproblem a zone pays"
    return "c-ap", f"{measured}, so merging customers into patterns gains little"


def paper_method(name: str, full: FullSample) -> Method:
    """The method of this name; "paper" is the one that the paper advises."""
    reason = None
    if name in ("paper", "ac-ap"):
        patterns = find_patterns(full)
        if name == "paper":
            name, reason = advise(patterns)
        if name == "ac-ap":
            return Method(name, AC(patterns), "automatic", reason)
    if name in ("c-ap", "c-up"):
        # With no customer at all, no zone would have a subproblem, and CPLEX needs one.
        return Method(name, C(full), "by zone" if name == "c-up" and len(full) else "automatic", reason)
    return Method(name, D(full), "automatic" if name == "d-b" else None)
