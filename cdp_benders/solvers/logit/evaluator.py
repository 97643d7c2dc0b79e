"""Costing plans in closed form, each with every site however far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...plan.odds import LogitProblem, closed_form_problem, shares_alone
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...plan.rules import Rules
from ...results.flips import exact_flips
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.study import Study
from ..evaluator import Evaluator
from ..space import Space, given_states
from .demand import LogitCustomers, LogitSpace


class LogitEvaluator(Evaluator[LogitCustomers]):
    """Without `logit`, as in a run that stopped while working out the odds, it can only cost plans."""

    def __init__(self, study: Study, logit: LogitProblem | None, workers: Workers) -> None:
        self.study = study
        self._logit = logit
        self._workers = workers

    @property
    def logit(self) -> LogitProblem:
        assert self._logit is not None
        return self._logit

    @property
    def entry_count(self) -> int:
        return len(self.logit.odds.site)

    def problem_for(self, is_open: Flags) -> Problem:
        problem = closed_form_problem(self.study, is_open, self._workers)
        return problem if self._logit is None else replace(problem, rules=self._logit.problem.rules)

    def under(self, rules: Rules) -> "LogitEvaluator":
        logit = replace(self.logit, problem=replace(self.logit.problem, rules=rules))
        return LogitEvaluator(self.study, logit, self._workers)

    def whole_space(self) -> LogitSpace:
        states = given_states(self.logit.problem)
        return Space(self.logit.problem, LogitCustomers.of(self.logit, states), states)

    def flips(self, plan: Plan, clock: Clock) -> pd.DataFrame:
        return exact_flips(self.logit, plan, self._workers, clock)

    def demand_alone(self) -> tuple[Problem, Floats]:
        odds = self.logit.odds
        rows = np.repeat(np.arange(len(odds.parcels)), np.diff(odds.start))
        parcels = odds.parcels[rows] * shares_alone(odds, rows, odds.odds)
        return self.logit.problem, np.bincount(odds.pair, parcels, len(self.logit.surplus)).astype(np.float64)
