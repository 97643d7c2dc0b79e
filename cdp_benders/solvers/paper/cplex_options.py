"""A user's CPLEX parameters and log."""

import difflib
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ...errors import InputError
from ...options import PAPER_METHODS, SCIP_SOLVERS

_CUTOFF = "it can cut off the optimum, and the bound would then be false"
_REFUSED = {
    "timelimit": "use the time limit option",
    "threads": "use the threads option",
    "mip.tolerances.mipgap": "use the gap option",
    "benders.strategy": "the method sets it",
    "mip.tolerances.uppercutoff": _CUTOFF,
    "mip.tolerances.lowercutoff": _CUTOFF,
    "mip.tolerances.objdifference": _CUTOFF,
    "mip.tolerances.relobjdifference": _CUTOFF,
}


def _parameters_of(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, member in vars(group).items():
        if not name.startswith("_"):
            if hasattr(member, "set"):
                yield prefix + name, member
            elif hasattr(member, "get_changed"):
                yield from _parameters_of(member, f"{prefix}{name}.")


@dataclass(frozen=True)
class CplexOptions:
    parameters: Mapping[str, object] = field(default_factory=dict)
    log: bool = False

    def check(self, method: str, solver: str) -> None:
        """Refuse options that this run could not honour, before any work."""
        if not self.parameters and not self.log:
            return
        if method not in PAPER_METHODS:
            raise InputError(
                f"CPLEX's parameters and log are for the methods {', '.join(PAPER_METHODS)}, not for {method!r}"
            )
        if solver in SCIP_SOLVERS:
            raise InputError(f"CPLEX's parameters and log can't be used with solver {solver}")
        if not isinstance(self.parameters, Mapping):
            raise InputError('cplex_parameters maps names to values, such as {"mip.limits.nodes": 1000}')
        import cplex

        with cplex.Cplex() as engine:
            engine.set_error_stream(None)
            self._set_parameters(engine)

    def apply(self, engine: Any) -> None:
        self._set_parameters(engine)
        if self.log:
            for show in (engine.set_log_stream, engine.set_results_stream, engine.set_warning_stream):
                show(sys.stderr)

    def _set_parameters(self, engine: Any) -> None:
        from cplex.exceptions import CplexError

        known = dict(_parameters_of(engine.parameters)) if self.parameters else {}
        # The manual writes mip.limits.nodes as CPXPARAM_MIP_Limits_Nodes.
        spellings = {name.replace("_", "."): name for name in known}
        for given, value in self.parameters.items():
            name = spellings.get(str(given).lower().replace("_", ".").removeprefix("cpxparam."))
            if name is None:
                close = difflib.get_close_matches(str(given), known, n=1)
                hint = f"did you mean {close[0]!r}?" if close else "names look like 'mip.limits.nodes'"
                raise InputError(f"CPLEX has no parameter {given!r}; {hint}")
            if name in _REFUSED:
                raise InputError(f"the CPLEX parameter {name} can't be passed through: {_REFUSED[name]}")
            parameter = known[name]
            try:
                parameter.set(_converted(value, parameter.type()))
            except (CplexError, ValueError, TypeError, OverflowError) as error:
                meaning = " ".join(parameter.help().split())
                raise InputError(f"the CPLEX parameter {name} can't be {value!r}. It is: {meaning}") from error


def _converted(value: object, kind: type) -> object:
    if kind is str:
        return str(value)
    if not isinstance(value, str | Real):
        raise TypeError(value)
    number = float(value)
    if number != number or (kind is int and not number.is_integer()):
        raise ValueError(value)
    return kind(number)
