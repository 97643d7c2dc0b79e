"""What one fit finds, whether from orders or from volumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..study.schema import Fitted

TERMS = ("linear", "log")
# One part in this many is held out.
PARTS = 5
# From this dispersion on, volumes plainly scatter more than chance explains.
SCATTERED = 1.5
# A normal score lies so far below 0 one time in 100.
_REJECTING_SCORE = -2.326
# With a larger standard error, a dissimilarity of 0.8 would often pass for 1, and a dense plan saves far less under it.
TELLING_ERROR = 0.1
# With this one, no dissimilarity is any less likely than another.
USELESS_NEST_ERROR = 1.0
_MOST_BANDS = 10
_FEWEST_IN_BAND = 25


class Group(NamedTuple):
    """Categories that share one set of coefficients: a single one, unless the data cannot tell them apart."""

    name: str
    categories: tuple[str, ...]
    attributes: tuple[str, ...]  # in alphabetical order
    culprit: str  # starts a refusal


class HeldOutTrial(NamedTuple):
    """How well one model does, under one distance term."""

    log_likelihood: float
    parcels: float
    held_out_log_likelihood: float
    held_out_parcels: float
    observed: Floats  # (D,) held-out parcels
    predicted: Floats  # (D,) by a fit that never saw them


class ModelTrial(NamedTuple):
    classes: int
    nest: bool
    trial: HeldOutTrial
    behind: float  # the best model, in held-out log-likelihood
    behind_error: float


class NestTest(NamedTuple):
    statistic: float  # standard normal under plain logit, and below 0 under a nest
    error: float  # that an estimate of the dissimilarity would have
    is_sound: bool = True  # not so if some orders seem misplaced, which alone can fail the test

    @property
    def rejects(self) -> bool:
        return self.is_sound and self.statistic < _REJECTING_SCORE and self.error < USELESS_NEST_ERROR

    @property
    def verdict(self) -> str:
        if self.rejects:
            return "rejected"
        return "passed" if self.is_sound and self.error <= TELLING_ERROR else "inconclusive"


class Preferences(NamedTuple):
    """One set of coefficients: that of a group, or of a latent class."""

    name: str
    categories: tuple[str, ...]
    attributes: tuple[str, ...]
    coefficients: Floats
    errors: Floats
    share: float | None = None  # of a class
    share_error: float | None = None


class Usage(NamedTuple):
    """By situation: the distance to the nearest site, the parcels, and the share of them that goes to any site."""

    nearest: Floats
    parcels: Floats
    share: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    group: Group
    preferences: Sequence[Preferences]
    parcels: float
    observed: Floats  # (D,) parcels; NaN where they are not known
    expected: Floats  # (D,)
    use: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimation:
    estimates: Sequence[Estimate]
    log_likelihood: float
    fitted: Mapping[str, Fitted]  # for the fitted study
    terms: Mapping[str, HeldOutTrial]
    models: Sequence[ModelTrial] = ()  # from the simplest to the one in use, unless that is plain logit
    site_nest: float | None = None
    site_nest_error: float | None = None
    nest_test: NestTest | None = None  # of a fit to orders with no nest
    customers: int | None = None
    doubts: Sequence[str] = ()
    dispersion: float = 1.0  # of the data about the fit, over what independent parcels would give

    @property
    def preferences(self) -> list[Preferences]:
        return [one for estimate in self.estimates for one in estimate.preferences]

    @property
    def classes(self) -> int:
        return len(self.estimates[0].preferences)


def other_term(term: str) -> str:
    return TERMS[1 - TERMS.index(term)]


def use_by_distance(*, fitted: Usage, other_term: Usage, observed: Usage | None) -> pd.DataFrame:
    """The share at sites in bands of the distance to the nearest site. A band is too wide to show any one order."""
    reached = np.isfinite(fitted.nearest)
    nearest = fitted.nearest[reached]
    parcels = fitted.parcels[reached]
    order = np.argsort(nearest, kind="stable")
    count = int(np.clip(parcels.sum() // _FEWEST_IN_BAND, 1, _MOST_BANDS))
    cuts = np.cumsum(parcels[order]).searchsorted(parcels.sum() * np.arange(1, count) / count)
    edges = np.unique(nearest[order[cuts]])

    def by_band(usage: Usage, values: Floats) -> tuple[Floats, Floats]:
        inside = np.isfinite(usage.nearest)
        band = edges.searchsorted(usage.nearest[inside])
        weights = usage.parcels[inside]
        total, summed = (np.bincount(band, part, len(edges) + 1) for part in (weights, weights * values[inside]))
        return summed / np.where(total > 0, total, np.nan), total.astype(np.float64)

    distance, total = by_band(fitted, fitted.nearest)
    table = {
        "distance": distance,
        "parcels": total,
        "observed": np.nan if observed is None else by_band(observed, observed.share)[0],
        "fitted": by_band(fitted, fitted.share)[0],
        "other_term": by_band(other_term, other_term.share)[0],
    }
    return pd.DataFrame(table)[total >= min(_FEWEST_IN_BAND / 2, total.max())]
