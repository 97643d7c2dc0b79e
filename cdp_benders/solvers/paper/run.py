"""Running the paper's methods. docs/research/paper.md describes them."""

import math
from dataclasses import replace

import numpy as np

from ...choice.full import OutOfTimeError
from ...choice.full_store import full_sample
from ...choice.sample import Sample
from ...errors import CdpError, SolverError
from ...options import SCIP_SOLVERS
from ...plan.plan import cost_plan
from ...runtime.threads import Workers
from ..incumbent import Incumbent
from ..licence import require_licence
from ..outcome import Outcome
from .cplex_options import CplexOptions
from .formulations.methods import Method, paper_method
from .formulations.units import solver_units
from .watching import Findings

WAYS_FORWARD = """Ways forward:
  - Drop `--method`. The default method solves the same problem with a far smaller model.
  - Connect a licensed CPLEX: install CPLEX Studio and the `cplex` package of the same version, such as
    `pip install "cplex==22.1.1.*"` for Studio 22.1.1. Then run `docplex config --upgrade STUDIO_FOLDER`.
  - Add `--solver scip-benders` to run the same decomposition on SCIP, or `--solver scip` to solve the model whole.
  - Write the model with `cdp-benders export`, and solve it on a machine that has a licence."""
# A solver's cost of a plan and the exact cost differ by its tolerances, up to about this share.
_TOLERANCE = 1e-6
# Where the cost with no site is this many times the best, those tolerances hide real differences between plans.
_BLURRING_RATIO = 100
# Solvers stand a huge number in for minus infinity.
_NO_BOUND = -1e19


def solve_paper(
    name: str,
    incumbent: Incumbent,
    workers: Workers,
    solver: str,
    sample: Sample,
    sample_was_given: bool,
    options: CplexOptions,
) -> Outcome:
    outcome = Outcome(method=name)
    findings = Findings()
    clock = incumbent.clock
    began = clock.elapsed
    relay = _Relay(incumbent, findings)
    incumbent.enter("building")
    try:
        full = full_sample(incumbent.study, sample, workers, clock)
        method = paper_method(name, full)
        _describe(method, outcome)
        if solver == "scip":
            method = replace(method, partition=None)
        if solver not in SCIP_SOLVERS:
            _require_licence(method)
        if sample_was_given:
            full.check_against_lists()
        if solver in SCIP_SOLVERS:
            from .run_scip import run_scip

            run_scip(method, incumbent, findings, relay.poll)
        else:
            from .run_cplex import run_cplex

            run_cplex(method, incumbent, findings, relay.poll, options)
    except OutOfTimeError:
        if findings.is_open is None:
            outcome.build_seconds = clock.elapsed - began
            outcome.notes.append("The run stopped while the model was being built.")
            return outcome
        findings.end_early("the run stopped while the model was being built again.")
    except (CdpError, MemoryError) as error:
        if findings.is_open is None:
            raise
        findings.end_early("out of memory." if isinstance(error, MemoryError) else str(error))
    outcome.solver = solver if solver in SCIP_SOLVERS else "cplex"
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
    size = method.formulation.size
    advised = ", which the paper advises here," if method.reason else ""
    subject = f"formulation {method.formulation.name} (method {method.name}){advised}"
    require_licence(subject, size.variables, size.rows, WAYS_FORWARD)


def _describe_search(method: Method, findings: Findings, outcome: Outcome) -> None:
    outcome.statistics.update(
        nodes=findings.nodes,
        benders_cuts=findings.benders_cuts,
        decomposition=method.partition is not None,
        subproblems=method.subproblems,
        solver_status=findings.status,
    )
    size = method.formulation.size
    outcome.notes.append(
        f"Formulation {method.formulation.name}: {size.variables:,} variables, {size.rows:,} rows, "
        f"{size.nonzeros:,} nonzeros; {findings.nodes:,} nodes, {findings.benders_cuts:,} Benders cuts."
    )
    outcome.notes += findings.notes
    if outcome.solver in SCIP_SOLVERS and method.partition is None:
        outcome.notes.append("SCIP solved the formulation whole: no decomposition ran.")


class _Relay:
    """Costs the solver's plans exactly, and passes on its bounds as long as those costs bear them out."""

    def __init__(self, incumbent: Incumbent, findings: Findings) -> None:
        self._incumbent = incumbent
        self._findings = findings
        self._baseline = incumbent.study.baseline_cost
        self._money = solver_units(incumbent.study).money
        self._last_seen: object = None
        self._exact_cost = math.nan  # of the solver's plan
        self._bound = -math.inf
        if incumbent.gap is None:
            findings.is_close_enough = self._is_close_enough

    def _is_close_enough(self, cost: float, bound: float) -> bool:
        """The default gap depends on the saving, which no parameter of a solver can say."""
        allowed = self._incumbent.allowed_gap_at(self._baseline - self._money * cost)
        return math.isfinite(cost) and self._money * (cost - bound) <= 0.99 * allowed

    @property
    def _slack(self) -> float:
        return _TOLERANCE * max(self._baseline, self._incumbent.total_cost)

    def poll(self) -> None:
        self._take_plan()
        if (bound := self._money * self._findings.bound) < self._incumbent.total_cost - self._slack:
            self._take_bound(bound)

    def conclude(self, outcome: Outcome) -> None:
        findings = self._findings
        cost = self._money * findings.cost
        bound = self._money * findings.bound
        self._take_plan()
        self._challenge(bound)
        ceiling = self._incumbent.total_cost + self._slack
        if self._bound > ceiling:
            raise SolverError(
                f"the solver gave a bound of {self._bound:,.10g}, yet a plan costs {self._incumbent.total_cost:,.10g}. "
                "Its results can't be trusted on this model: use the default method."
            )
        if not bound <= ceiling:
            outcome.notes.append(f"The solver's last word, {findings.status!r}, is not borne out and was set aside.")
        elif findings.finished and abs(self._exact_cost - cost) <= self._slack:
            # The solver's gap holds from the plan's exact cost, which has none of its rounding.
            self._take_bound(self._exact_cost - (cost - bound))
        else:
            self._take_bound(bound)
        if not self._incumbent.proven and self._baseline > _BLURRING_RATIO * self._incumbent.total_cost:
            outcome.notes.append(
                "Home delivery is so dear that the solver's tolerances weaken its bound. Use the default method."
            )
        if self._money != 1:
            outcome.notes.append(f"The solver counted money in units of {self._money:g}.")

    def _challenge(self, bound: float) -> None:
        """Open or close each site in turn, and keep a plan only if it shows the bound to be false."""
        incumbent = self._incumbent
        sites = self._incumbent.study.sites
        is_open = incumbent.plan.is_open
        for site in np.flatnonzero(~sites.kept & ~sites.ruled_out):
            if incumbent.clock.expired:
                return
            plan = cost_plan(incumbent.problem, is_open ^ (np.arange(len(sites)) == site))
            if plan is not None and self._baseline - plan.savings < bound - self._slack:
                incumbent.offer(plan.is_open)

    def _take_plan(self) -> None:
        is_open = self._findings.is_open
        if is_open is not None and is_open is not self._last_seen:
            self._last_seen = is_open
            plan = cost_plan(self._incumbent.problem, is_open)
            self._exact_cost = math.nan if plan is None else self._baseline - plan.savings
            self._incumbent.offer(is_open)

    def _take_bound(self, bound: float) -> None:
        if self._baseline > _BLURRING_RATIO * bound:
            bound -= self._slack
        if bound > max(self._bound, _NO_BOUND * self._money):
            self._bound = bound
            # `conclude` judges the solver's bounds, and raises an error if a plan beats one.
            self._incumbent.bound_savings(self._baseline - bound, tolerance=math.inf)
