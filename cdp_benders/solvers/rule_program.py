"""The rules alone as an integer program, with no demand. It finds sites that keep them, or proves that none do."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..plan.rules import Rules
from ..runtime.console import without_native_output

# Constraints are scaled to this size, so that the solver's absolute tolerance is far below any real excess.
_CONSTRAINT_SIZE = 1e3


class Finding(Enum):
    PLAN = "plan"
    NO_PLAN = "no plan"
    UNKNOWN = "unknown"


class ProgramResult(NamedTuple):
    finding: Finding
    levels: Offsets  # (D,) of the plan, if one was found
    is_best: bool = False


def solve_rules(
    rules: Rules, usable: Flags, kept: Flags, seconds: float, costs: Floats | None = None, elastic: Flags | None = None
) -> ProgramResult:
    """Find a plan of `usable` levels (D, L) that opens the `kept` sites.

    It is a fairly cheap one under the sites' `costs` (D,). Or, with `elastic` constraints (K,), it breaks those least.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array, eye_array, hstack

    least = rules.least_use(usable)
    least_used = rules.by_constraint(np.where(kept[rules.site], least, np.minimum(least, 0.0)))
    if (least_used - rules.covered(np.asarray(usable.any(axis=1))) > rules.limit).any():
        return ProgramResult(Finding.NO_PLAN, np.full(len(usable), -1))
    if not rules.depend_on_levels:
        usable = usable & (usable.cumsum(axis=1) == 1)
    site, level = np.nonzero(usable)
    column = np.cumsum(usable).reshape(usable.shape) - 1
    stretched = np.flatnonzero(np.zeros(len(rules)) if elastic is None else elastic)
    sizes = len(site), len(rules.share), len(stretched) + 1

    def matrix(values: Floats, rows: Offsets, columns: Offsets, *shape: int) -> Any:
        return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)

    def constraint(parts: list[Any], count: int, lower: Floats | float, upper: Floats | float) -> Any:
        blocks = [csr_array((count, size)) if part is None else part for part, size in zip(parts, sizes, strict=True)]
        return LinearConstraint(hstack(blocks, format="csr"), lower, upper)

    # The columns are the levels, how far each element is covered, and the excess of each elastic constraint.
    opens = matrix(np.ones(len(site)), site, np.arange(len(site)), len(usable), len(site))
    entry, entry_level = np.nonzero(usable[rules.site])
    scale = _CONSTRAINT_SIZE / np.where(rules.limit == 0, 1 / rules.weight, np.abs(rules.limit))
    scale = np.minimum(scale, _CONSTRAINT_SIZE * np.maximum(rules.weight, 1.0))
    use = rules.use[entry, entry_level] * scale[rules.constraint[entry]]
    elements = np.arange(len(rules.share))
    of_rules = [
        matrix(use, rules.constraint[entry], column[rules.site[entry], entry_level], len(rules), sizes[0]),
        matrix(
            -rules.share * scale[rules.element_constraint], rules.element_constraint, elements, len(rules), sizes[1]
        ),
        matrix(-scale[stretched], stretched, np.arange(len(stretched)), len(rules), sizes[2]),
    ]
    constraints = [constraint([opens, None, None], len(usable), kept.astype(np.float64), 1.0)]
    if len(rules):
        constraints.append(constraint(of_rules, len(rules), -np.inf, rules.limit * scale))
    if len(elements):
        links = matrix(-np.ones(len(rules.link_site)), rules.link_element, rules.link_site, sizes[1], len(usable))
        constraints.append(constraint([links @ opens, eye_array(sizes[1]), None], sizes[1], -np.inf, 0.0))
    of_levels = np.zeros(len(site)) if costs is None else costs[site]
    with without_native_output():
        solved = milp(
            np.concatenate([of_levels, np.zeros(sizes[1]), _CONSTRAINT_SIZE * rules.weight[stretched], [0.0]]),
            constraints=constraints,
            integrality=np.repeat([1, 0, 0], sizes),
            bounds=Bounds(0, np.repeat([1, 1, np.inf], sizes)),
            options={"time_limit": min(max(seconds, 0.05), 1e9), "mip_rel_gap": 0.5 if elastic is None else 1e-4},
        )
    levels = np.full(len(usable), -1)
    if solved.x is None:
        return ProgramResult(Finding.NO_PLAN if solved.status == 2 else Finding.UNKNOWN, levels)
    is_chosen = solved.x[: len(site)] > 0.5
    levels[site[is_chosen]] = level[is_chosen]
    return ProgramResult(Finding.PLAN, levels, solved.status == 0)
