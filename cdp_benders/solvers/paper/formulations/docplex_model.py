"""A method as a docplex model, with its Benders annotations."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from docplex.mp.model import Model

from ....arrays import Floats
from ....runtime.memory import require_memory
from ....study.money import cost_of_closing_all
from .methods import Method
from .rows import ConstraintRows, collector_paused
from .units import Units

_DOCPLEX_SENSES = {"<=": "le", ">=": "ge", "==": "eq"}
_CPLEX_SENSES = {"<=": "L", ">=": "G", "==": "E"}


@contextmanager
def annotated_model(method: Method, units: Units, named: bool = False) -> Iterator[Any]:
    """Build the model and yield its `cplex.Cplex`, ready to solve or write.

    The variables, the objective, the common rows and the annotations are docplex objects. The rows on w and v, which
    run to millions, go in batches straight to the model's engine: as docplex objects they take several times the
    time and the memory. So only the engine holds the whole model.
    """
    formulation = method.formulation
    size = method.formulation.size
    needed = (700 + 200 * named) * size.variables + (50 + 100 * named) * size.rows + 40 * size.nonzeros
    require_memory(needed, f"building formulation {formulation.name}", "Use fewer scenarios, subzones or sites.")
    with Model(method.name.replace("-", "_"), checker="off", ignore_names=not named) as model:
        engine = model.get_cplex()
        for stream in ("log", "results", "warning", "error"):
            getattr(engine, f"set_{stream}_stream")(None)
        with collector_paused():
            _fill(model, method, units, named)
        # The strict strategy fails on a partition that is not a true one, where the default would quietly ignore it.
        strategy = engine.parameters.benders.strategy
        strategy.set(strategy.values.none if method.partition is None else strategy.values.user)
        yield engine


def _fill(model: Model, method: Method, units: Units, named: bool) -> None:
    counts = Counter[str]()

    def names(batch: ConstraintRows) -> list[str] | None:
        counts[batch.family] += batch.size
        stop = counts[batch.family]
        return [f"{batch.family}_{number}" for number in range(stop - batch.size, stop)] if named else None

    columns = _add_variables(model, method, units, named)
    for batch in method.formulation.common_rows(units):
        sides = (model.scal_prod([columns[j] for j in indices], values) for indices, values in batch.sides())
        sense = _DOCPLEX_SENSES[batch.sense]
        model.add_constraints([model.linear_constraint(side, batch.limit, sense) for side in sides], names(batch))
    model.sync_cplex_engine()
    for batch in method.formulation.choice_rows():
        model.get_cplex().linear_constraints.add(
            lin_expr=list(batch.sides()),
            senses=_CPLEX_SENSES[batch.sense] * batch.size,
            rhs=[float(batch.limit)] * batch.size,
            names=names(batch),
        )


def _bounds(values: Floats) -> float | list[float]:
    """One number where all are the same, which docplex takes much faster."""
    return float(values[0]) if (values == values[0]).all() else values.tolist()


def _add_variables(model: Model, method: Method, units: Units, named: bool) -> list[Any]:
    columns: list[Any] = []
    priced = []
    costs = []
    for batch in method.formulation.columns.batches():
        method.formulation.full.check_clock()
        added = model.var_list(
            len(batch.cost),
            model.binary_vartype if batch.binary else model.continuous_vartype,
            lb=_bounds(batch.lower),
            ub=_bounds(np.minimum(batch.upper, model.infinity)),
            name=batch.names() if named else None,
        )
        if method.partition is not None:
            for variable, subproblem in zip(added, method.annotations(batch).tolist(), strict=True):
                variable.benders_annotation = subproblem
        priced += [added[j] for j in np.flatnonzero(batch.cost)]
        costs += (batch.cost[batch.cost != 0] / units.money).tolist()
        columns += added
    model.minimize(model.scal_prod(priced, costs) + cost_of_closing_all(method.formulation.full.study) / units.money)
    return columns
