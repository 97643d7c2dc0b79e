"""Costing plans on a sample's lists."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...plan.rules import Rules
from ...results.flips import sampled_flips
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..evaluator import Evaluator
from ..space import Space, given_states
from .demand import ListCustomers, ListSpace


class ListEvaluator(Evaluator[ListCustomers]):
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.study = problem.study
        self._problem = problem
        self._workers = workers

    @property
    def entry_count(self) -> int:
        return len(self._problem.lists.pair)

    def problem_for(self, is_open: Flags) -> Problem:
        return self._problem

    def under(self, rules: Rules) -> "ListEvaluator":
        return ListEvaluator(replace(self._problem, rules=rules), self._workers)

    def whole_space(self) -> ListSpace:
        problem = self._problem
        states = given_states(problem)
        return Space(problem, ListCustomers.of(problem.economics.pair_site, problem.lists, states), states)

    def flips(self, plan: Plan, clock: Clock) -> pd.DataFrame:
        return sampled_flips(self._problem, plan, self._workers, clock)

    def demand_alone(self) -> tuple[Problem, Floats]:
        lists = self._problem.lists
        parcels = np.repeat(lists.parcels, np.diff(lists.start))
        return self._problem, np.bincount(lists.pair, parcels, len(self._problem.pair_zone)).astype(np.float64)
