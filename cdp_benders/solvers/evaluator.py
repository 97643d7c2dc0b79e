"""What a run asks of its demand in order to cost plans."""

from abc import ABC, abstractmethod
from typing import Generic

import pandas as pd

from ..arrays import Flags, Floats
from ..plan.plan import Plan
from ..plan.problem import Problem
from ..plan.rules import Rules
from ..runtime.clock import Clock
from ..study.study import Study
from .space import CustomersT, Space


class Evaluator(ABC, Generic[CustomersT]):
    study: Study

    @property
    @abstractmethod
    def entry_count(self) -> int:
        """The size of the demand: how many times a list or a row names a site."""

    @abstractmethod
    def problem_for(self, is_open: Flags) -> Problem:
        """A problem on which the plan that opens these sites has its exact cost."""

    @abstractmethod
    def under(self, rules: Rules) -> "Evaluator[CustomersT]":
        """The same demand under other rules."""

    @abstractmethod
    def whole_space(self) -> Space[CustomersT]:
        """Every plan that agrees with the sites' statuses."""

    @abstractmethod
    def flips(self, plan: Plan, clock: Clock) -> pd.DataFrame:
        """What it costs to flip each site, as a result reports it."""

    @abstractmethod
    def demand_alone(self) -> tuple[Problem, Floats]:
        """A problem with all pairs, and the demand (P,) of each site if no other were open."""
