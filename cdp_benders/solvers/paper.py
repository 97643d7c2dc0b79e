"""Running the paper's methods. docs/paper.md describes them."""

import math

from ..choice.full import OutOfTimeError
from ..choice.full_store import full_sample
from ..choice.sample import Sample
from ..formulations.methods import Method, paper_method
from ..plan.plan import cost_plan
from ..runtime.threads import Workers
from .cplex_options import CplexOptions
from .incumbent import Incumbent
from .licence import require_licence
from .outcome import Outcome
from .watching import Findings

WAYS_FORWARD = """Ways forward:
  - Drop `--method`. The default method solves the same problem with a far smaller model.
  - Connect a licensed CPLEX: install CPLEX Studio, then run `docplex config --upgrade STUDIO_FOLDER`.
  - Add `--solver scip` to solve this formulation whole, with no decomposition.
  - Write the model with `cdp-benders export`, and solve it on a machine that has a licence."""
# A solver's cost of a plan and the exact cost differ by its tolerances, up to about this share.
_TOLERANCE = 1e-6


def solve_paper(
    name: str,
    incumbent: Incumbent,
    workers: Workers,
    solver: str,
    sample: Sample,
    sample_was_given: bool,
    options: CplexOptions,
) -> Outcome:
    outcome, findings, clock = Outcome(method=name), Findings(), incumbent.clock
    began = clock.elapsed
    relay = _Relay(incumbent, findings)
    incumbent.enter("building")
    try:
        full = full_sample(incumbent.problem.study, sample, workers, clock)
        method = paper_method(name, full)
        _describe(method, outcome)
        if solver != "scip":
            _require_licence(method)
        if sample_was_given:
            full.check_against_lists()
        if solver == "scip":
            from .paper_scip import run_scip

            run_scip(method.formulation, incumbent, findings, relay.plan)
        else:
            from .paper_cplex import run_cplex

            run_cplex(method, incumbent, findings, relay.plan, options)
    except OutOfTimeError:
        outcome.build_seconds = clock.elapsed - began
        outcome.notes.append("The run stopped while the model was being built, before any search.")
        return outcome
    outcome.solver = "scip" if solver == "scip" else "cplex"
    outcome.build_seconds = findings.started - began
    relay.conclude(outcome)
    _describe_search(method, findings, outcome)
    return outcome


def _describe(method: Method, outcome: Outcome) -> None:
    outcome.method = method.name
    outcome.statistics.update(formulation=method.formulation.name, **method.formulation.size._asdict())
    if method.reason is not None:
        outcome.notes.append(f"The paper advises {method.name}: {method.reason}.")


def _require_licence(method: Method) -> None:
    size, advised = method.formulation.size, ", which the paper advises here," if method.reason else ""
    subject = f"formulation {method.formulation.name} (method {method.name}){advised}"
    require_licence(subject, size.variables, size.rows, WAYS_FORWARD)


def _describe_search(method: Method, findings: Findings, outcome: Outcome) -> None:
    decomposed = outcome.solver == "cplex" and method.partition is not None
    outcome.statistics.update(
        nodes=findings.nodes,
        benders_cuts=findings.benders_cuts,
        decomposition=decomposed,
        subproblems=method.subproblems if decomposed else 0,
        solver_status=findings.status,
    )
    size = method.formulation.size
    outcome.notes.append(
        f"Formulation {method.formulation.name}: {size.variables:,} variables, {size.rows:,} rows, "
        f"{size.nonzeros:,} nonzeros; {findings.nodes:,} nodes, {findings.benders_cuts:,} Benders cuts."
    )
    if outcome.solver == "scip":
        outcome.notes.append("SCIP solved the formulation whole: no decomposition ran.")


class _Relay:
    """Costs the solver's plans exactly, and passes on its bound if those costs bear it out."""

    def __init__(self, incumbent: Incumbent, findings: Findings) -> None:
        self._incumbent, self._findings = incumbent, findings
        self._last_seen: object = None
        self._exact_cost = math.nan  # of the solver's plan

    def plan(self) -> None:
        is_open, problem = self._findings.is_open, self._incumbent.problem
        if is_open is not None and is_open is not self._last_seen:
            self._last_seen, plan = is_open, cost_plan(problem, is_open)
            self._exact_cost = math.nan if plan is None else problem.study.baseline_cost - plan.savings
            self._incumbent.offer(plan)

    def conclude(self, outcome: Outcome) -> None:
        self.plan()
        incumbent, findings = self._incumbent, self._findings
        bound, baseline = findings.bound, incumbent.problem.study.baseline_cost
        slack = _TOLERANCE * max(baseline, incumbent.total_cost)
        if not bound <= incumbent.total_cost + slack:
            outcome.notes.append(f"The solver ended with status {findings.status!r} and no valid bound.")
            return
        if findings.finished and abs(self._exact_cost - findings.cost) <= slack:
            bound += self._exact_cost - findings.cost
        if bound > -1e19:
            incumbent.bound_savings(baseline - bound)
