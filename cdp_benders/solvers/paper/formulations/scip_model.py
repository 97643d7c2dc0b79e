"""A method as SCIP's models: one for the whole formulation, or a master and its Benders subproblems."""

import json
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

from ....runtime.memory import require_memory
from ....study.money import cost_of_closing_all
from .methods import Method
from .rows import ConstraintRows, collector_paused
from .units import solver_units

# No model sees the others' rows and costs, so none may reason from what is absent. To a subproblem, two levels of equal
# capacity look symmetric, and ordering them would cut off the cheaper one.
_BENDERS_SETTINGS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "benders/copybenders": False,
}
_BYTES_OF_AN_EMPTY_MODEL = 10_000_000


class ScipModel:
    def __init__(self, method: Method) -> None:
        formulation = method.formulation
        size = formulation.size
        needed = 3000 * size.variables + 2000 * size.rows + 200 * size.nonzeros
        needed += _BYTES_OF_AN_EMPTY_MODEL * method.subproblems
        remedy = "Use the default method, or fewer scenarios, subzones or sites."
        require_memory(needed, f"solving formulation {formulation.name} with SCIP", remedy)
        self._method = method
        self._units = solver_units(formulation.full.study)
        self._models = [Model(f"{method.name} {number}") for number in range(1 + method.subproblems)]
        # Each model's variables by column. A subproblem has its own, and copies of the master's that its rows use.
        self._variables: list[dict[int, Any]] = [{} for _ in self._models]
        self.master, *self._subproblems = self._models
        for model in self._models:
            model.hideOutput()
            model.setParam("misc/catchctrlc", False)
        with collector_paused():
            self._annotations = self._add_variables()
            for rows in chain(formulation.common_rows(self._units), formulation.choice_rows()):
                self._add_rows(rows)
        self.master.addObjoffset(cost_of_closing_all(formulation.full.study) / self._units.money)
        self.x = [self._variables[0][column] for column in range(formulation.columns.site_count)]

    def _add_variables(self) -> list[int]:
        annotations: list[int] = []
        for batch in self._method.formulation.columns.batches():
            self._method.formulation.full.check_clock()
            kind = "B" if batch.binary else "C"
            uppers = np.minimum(batch.upper, self.master.infinity())
            arrays = self._method.annotations(batch), batch.lower, uppers, batch.cost / self._units.money
            for number, lower, upper, cost in zip(*(array.tolist() for array in arrays), strict=True):
                column = len(annotations)
                self._variables[number][column] = self._models[number].addVar(str(column), kind, lower, upper, cost)
                annotations.append(number)
        return annotations

    def _add_rows(self, rows: ConstraintRows) -> None:
        limit = rows.limit
        for columns, values in rows.sides():
            number = max(map(self._annotations.__getitem__, columns), default=0)
            variables = self._variables[number]
            for column in columns:
                if column not in variables:
                    variables[column] = self._copy_from_master(column, number)
            side = quicksum(value * variables[column] for column, value in zip(columns, values, strict=True))
            self._models[number].addCons(
                side <= limit if rows.sense == "<=" else side >= limit if rows.sense == ">=" else side == limit
            )

    def _copy_from_master(self, column: int, number: int) -> Any:
        """SCIP pairs the two by their name. A column of another subproblem is no partition, and raises a KeyError."""
        original = self._variables[0][column]
        return self._models[number].addVar(original.name, "C", original.getLbOriginal(), original.getUbOriginal())

    def optimise(self) -> None:
        """PySCIPOpt can't free a decomposition that never ran, so it is set up only here."""
        if self._subproblems:
            for model in self._models:
                model.setParams(_BENDERS_SETTINGS)
            self.master.setPresolve(SCIP_PARAMSETTING.OFF)
            # SCIP can accept a heuristic's plan at less than its cost, and stop there. "trysol" is Benders' own.
            self.master.setHeuristics(SCIP_PARAMSETTING.OFF)
            self.master.resetParam("heuristics/trysol/freq")
            self.master.initBendersDefault(dict(enumerate(self._subproblems)))
        self.master.optimizeNogil()

    def count_benders_cuts(self) -> int:
        if not self._subproblems:
            return 0
        # PySCIPOpt gives this count only in a file of statistics.
        with TemporaryDirectory() as folder:
            path = Path(folder, "statistics.json")
            self.master.writeStatisticsJson(str(path))
            return int(json.loads(path.read_bytes())["benders"]["plugins"]["default"]["cuts_found"])

    def free(self) -> None:
        self.master.free()
        for subproblem in self._subproblems:
            # PySCIPOpt hands them to the master, which never frees them.
            subproblem._freescip = True
            subproblem.free()
