"""What one fit finds, whether from orders or from volumes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from .maximum import Peak

TERMS = ("linear", "log")
# One part in this many is held out.
PARTS = 5
# From this dispersion on, volumes plainly scatter more than chance explains.
SCATTERED = 1.5
_MOST_BANDS = 10
_FEWEST_IN_BAND = 25


class Group(NamedTuple):
    """Categories that share one set of coefficients: a single one, unless the data cannot tell them apart."""

    name: str
    categories: tuple[str, ...]
    attributes: tuple[str, ...]  # in alphabetical order
    culprit: str  # starts a refusal


class TermTrial(NamedTuple):
    """How well one distance term does. Each field adds up over groups."""

    log_likelihood: float
    parcels: float
    held_out_log_likelihood: float
    held_out_parcels: float
    observed: Floats  # (D,) held-out parcels
    predicted: Floats  # (D,) by a fit that never saw them


class Usage(NamedTuple):
    """By situation: the distance to the nearest site, the parcels, and the share of them that goes to any site."""

    nearest: Floats
    parcels: Floats
    share: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    group: Group
    peak: Peak
    parcels: float
    observed: Floats  # (D,) parcels; NaN where they are not known
    use: pd.DataFrame
    trials: dict[str, TermTrial]
    doubts: tuple[str, ...] = ()
    dispersion: float = 1.0  # of the data about the fit, over what chance alone would give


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
