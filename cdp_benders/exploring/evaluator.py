"""The results of drafts, as `evaluate` gives them. What is slow to work out is kept for the next edit."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..choice.population import UtilitySampler
from ..choice.sample import draw_sample
from ..plan.prepared import PreparedProblem, PreparedSample
from ..results.costing import calibrated
from ..results.evaluate import evaluate_levels
from ..results.result import Result
from ..study.reading import read_again
from ..study.study import AddedSite, Study
from .draft import Draft

_KEPT_RESULTS = 3


@dataclass(eq=False)
class Version:
    """The study with some sites added."""

    study: Study
    prepared: PreparedProblem | None  # its sample, or else the odds that a search has left
    warm_start: object = None

    @cached_property
    def place_of(self) -> dict[str, int]:
        return {site: place for place, site in enumerate(self.study.sites.ids)}


class Evaluator:
    def __init__(self, study: Study, exact: bool, sampler: UtilitySampler | None, threads: int | None) -> None:
        self.study = study
        self.exact = exact
        self.threads = threads
        self._sampler = sampler
        self.version = lru_cache(maxsize=2)(self._version)
        self._results: list[tuple[Draft, Result]] = []

    def result(self, draft: Draft) -> Result:
        known = next((result for other, result in self._results if other is draft), None) or self._result(draft)
        self.remember(draft, known)
        return known

    def remember(self, draft: Draft, result: Result) -> None:
        others = [pair for pair in self._results if pair[1] is not result]
        self._results = [(draft, result), *others][:_KEPT_RESULTS]

    def _version(self, added: tuple[AddedSite, ...]) -> Version:
        study = self.study if added == self.study.added_sites else read_again(self.study, added=added)
        study = calibrated(study, self.threads)
        if self.exact:
            return Version(study, None)
        return Version(study, PreparedSample.of(study, draw_sample(study, sampler=self._sampler, threads=self.threads)))

    def _result(self, draft: Draft) -> Result:
        version = self.version(draft.added)
        study = version.study
        is_open = np.array([site in draft.levels for site in study.sites.ids])
        sample = None if self.exact else version.prepared
        return evaluate_levels(study, is_open, draft.levels_in(study), sample, self.threads)
