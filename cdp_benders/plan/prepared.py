"""A prepared problem holds what depends only on places and choices: a sample's lists, or the closed form's odds.

They take long to work out. New costs, limits, statuses or a factor on demand give a new problem from them cheaply.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..choice.fingerprint import demand_factor, fingerprint
from ..choice.quadrature import share_tastes
from ..choice.sample import Sample, sample_of
from ..runtime.threads import Workers
from ..study.study import Study
from .odds import LogitProblem, closed_form_problem, repriced_odds, shares_alone
from .problem import Problem, build_problem
from .rules import Rules
from .state.kernels import Precision
from .state.lists import ListChoices, ListColumns
from .state.shares import LogitShares
from .state.state import PlanState, StateChoices

# With fewer entries than this, a plan state follows every change in demand, however small.
_EXACT_ENTRIES = 300_000
# Where odds are left out, the search has sites clear their minimum by this share.
_MARGIN = 2e-4


class PreparedProblem(ABC):
    @property
    @abstractmethod
    def problem(self) -> Problem:
        """With a pair for each site and zone that any plan may need."""

    @property
    def study(self) -> Study:
        return self.problem.study

    @property
    @abstractmethod
    def entry_count(self) -> int:
        """The size of the demand: how many times a list or a customer group names a site."""

    @property
    def margin(self) -> float:
        """The share by which a plan state may overstate a site's demand."""
        return 0.0

    @property
    def site_order(self) -> Offsets:
        """All sites, in an order in which each shares many customers with the next."""
        return np.arange(self.problem.site_count)

    def precision(self, when_trying: float, when_keeping: float = 0.0) -> Precision:
        """For a plan state, from shares of a usual customer group's parcels."""
        return Precision()

    def state(self, levels: Offsets, problem: Problem | None = None, **options: Any) -> PlanState:
        """A plan state at these levels (D,). `problem` may differ from ours in its sites' costs and minima."""
        return PlanState(problem or self.problem, self.choices(), levels, **{"margin": self.margin, **options})

    @abstractmethod
    def choices(self) -> StateChoices:
        """New ones, for a plan state."""

    @abstractmethod
    def problem_for(self, is_open: Flags, workers: Workers) -> Problem:
        """A problem on which the plan that opens these sites has its exact cost."""

    @abstractmethod
    def demand_alone(self) -> Floats:
        """(P,): of each site, if no other were open."""

    @abstractmethod
    def under(self, rules: Rules) -> Self: ...

    def for_study(self, study: Study) -> Self | None:
        """The same customers under this study's terms. None if its places or choices differ."""
        factor = demand_factor(self.study, study)
        return None if factor is None else self.repriced(study, factor)

    @abstractmethod
    def repriced(self, study: Study, factor: float = 1.0) -> Self:
        """As `for_study`, where the customers are known to be the same but for this factor on all parcels."""


@dataclass(frozen=True, eq=False)
class PreparedSample(PreparedProblem):
    sample: Sample
    _problem: Problem

    @classmethod
    def of(cls, study: Study, sample: Sample) -> "PreparedSample":
        return cls(sample, build_problem(study, sample.lists))

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def entry_count(self) -> int:
        return len(self.problem.lists.pair)

    @cached_property
    def _columns(self) -> ListColumns:
        return ListColumns.of(self.problem.economics, self.problem.lists)

    def choices(self) -> ListChoices:
        return ListChoices.of(self.problem.lists, self._columns)

    def problem_for(self, is_open: Flags, workers: Workers) -> Problem:
        return self.problem

    def demand_alone(self) -> Floats:
        lists = self.problem.lists
        parcels = np.repeat(lists.parcels, np.diff(lists.start))
        return np.bincount(lists.pair, parcels, len(self.problem.pair_zone)).astype(np.float64)

    def under(self, rules: Rules) -> "PreparedSample":
        return PreparedSample(self.sample, replace(self.problem, rules=rules))

    def for_study(self, study: Study) -> "PreparedSample | None":
        """The study must also ask for the same draws."""
        fresh = sample_of(study, self.sample.lists, None)
        is_alike = all(getattr(fresh, key) == getattr(self.sample, key) for key in ("model", "seed", "scenarios"))
        return super().for_study(study) if is_alike else None

    def repriced(self, study: Study, factor: float = 1.0) -> "PreparedSample":
        lists = replace(self.sample.lists, parcels=factor * self.sample.lists.parcels)
        return self.of(study, replace(self.sample, lists=lists, fingerprint=fingerprint(study)))


@dataclass(frozen=True, eq=False)
class PreparedOdds(PreparedProblem):
    logit: LogitProblem

    @property
    def problem(self) -> Problem:
        return self.logit.problem

    @property
    def entry_count(self) -> int:
        return len(self.logit.odds.site)

    @cached_property
    def margin(self) -> float:
        odds = self.logit.odds
        return _MARGIN * bool((self.logit.far_odds > 1e-12 * odds.unit).any())

    @cached_property
    def site_order(self) -> Offsets:
        if self.entry_count <= _EXACT_ENTRIES:
            return np.arange(self.problem.site_count)
        # Groups are in the order of the map, in a study that is large enough for that to matter.
        return np.argsort(self.logit.main_groups, kind="stable")

    def precision(self, when_trying: float, when_keeping: float = 0.0) -> Precision:
        if self.entry_count <= _EXACT_ENTRIES:
            return Precision()
        usual = float(self.logit.odds.parcels.mean())
        return Precision(when_trying * usual, when_keeping * usual)

    def choices(self) -> LogitShares:
        return LogitShares.of(self.logit.odds, self.logit.columns, len(self.problem.pair_zone))

    def problem_for(self, is_open: Flags, workers: Workers) -> Problem:
        """With every site, however far."""
        return closed_form_problem(self.study, is_open, workers, self.problem.rules)

    def demand_alone(self) -> Floats:
        odds = self.logit.odds
        groups = np.repeat(np.arange(len(odds.parcels)), np.diff(odds.start))
        parcels = odds.parcels[groups] * shares_alone(odds, groups, odds.odds)
        return np.bincount(odds.pair, parcels, len(self.problem.pair_zone)).astype(np.float64)

    def under(self, rules: Rules) -> "PreparedOdds":
        return PreparedOdds(replace(self.logit, problem=replace(self.problem, rules=rules)))

    def repriced(self, study: Study, factor: float = 1.0) -> "PreparedOdds":
        share_tastes(self.study, study)
        return PreparedOdds(repriced_odds(self.logit, study, factor))
