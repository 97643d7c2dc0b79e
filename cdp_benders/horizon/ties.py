"""What ties the plans of T variants together. Each tie is about one site at a time.

A site's options are its L levels and, last, to be closed, as in `study.restrictions`.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Flags
from ..study.study import Sites


class Tie(ABC):
    @abstractmethod
    def narrowed(self, options: Flags) -> Flags:
        """Of these options (T, D, L + 1), those that go with some option in each other variant."""

    def broken_at(self, taken: Flags) -> Flags:
        """(D,): the sites whose one option in each variant (T, D, L + 1) breaks the tie."""
        return np.asarray(~self.narrowed(taken).any(axis=(0, 2)))


class OnePlan(Tie):
    """All variants have the same plan."""

    def narrowed(self, options: Flags) -> Flags:
        return np.broadcast_to(options.all(axis=0), options.shape).copy()


class OneDirection(Tie):
    """From today on, each site only grows or only shrinks. What it rents for a season may differ from year to year."""

    def __init__(self, sites: Sites) -> None:
        # Compartments break a tie of capacities.
        largest = np.finfo(float).max
        sizes = np.minimum(sites.capacity, largest) + 0j
        sizes.imag = 0.0 if sites.compartments is None else np.nan_to_num(sites.compartments)
        ranks = np.unique(sizes, return_inverse=True)[1].reshape(sizes.shape)
        self._rank = np.column_stack([ranks, np.full(len(sites), -1)]).astype(np.float64)
        self._today = self._rank[np.arange(len(sites)), sites.levels_today]

    def narrowed(self, options: Flags) -> Flags:
        return self._rising(options, 1.0) | self._rising(options, -1.0)

    def _rising(self, options: Flags, sign: float) -> Flags:
        """The options on some path along which the signed rank never falls."""
        rank = sign * self._rank
        options = options.copy()
        least = sign * self._today
        for year in options:
            year &= rank >= least[:, None]
            least = rank.min(axis=1, where=year, initial=np.inf)
        most = np.full(len(rank), np.inf)
        for year in options[::-1]:
            year &= rank <= most[:, None]
            most = rank.max(axis=1, where=year, initial=-np.inf)
        return options
