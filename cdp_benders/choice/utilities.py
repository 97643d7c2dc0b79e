"""Mean utilities, and the shares that logit with one nest makes of them.

Plain logit has a dissimilarity of 1. With 0, everyone takes the best site in reach, as under the model `nearest`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from ..study.distances import distance_term
from ..study.study import Study

_VANISHING_SHARE = 1e-6


class Taste(NamedTuple):
    """The customers of a category who have one distance coefficient."""

    category: int
    weight: float  # their share of the category
    distance: float


class Choices(NamedTuple):
    """The chances of N customers."""

    of_sites: Floats  # (N, sites)
    of_home: Floats  # (N,)
    inclusive: Floats  # (N,) the log odds of all these sites together against home


def dissimilarity_of(study: Study) -> float:
    return 0.0 if study.choice.model == "nearest" else study.choice.site_nest or 1.0


def over_home(
    study: Study, tastes: Iterable[Taste], distance: Floats, sites: Offsets | slice = slice(None)
) -> Iterator[Floats]:
    """For each taste, the mean utility of each site less that of home, in scales; -inf out of reach."""
    travel = distance_term(distance, study.choice.distance_term)
    categories = list(study.categories.values())
    for taste in tastes:
        category = categories[taste.category]
        attributes = sorted(category.attributes.items())
        appeal = sum(weight * study.sites.attributes[name][sites] for name, weight in attributes)
        if taste.distance < 0:
            of_travel = taste.distance * travel
        else:
            of_travel = np.multiply(taste.distance, travel, np.full(travel.shape, -np.inf), where=travel < np.inf)
        yield (of_travel + (appeal - category.home)) / study.choice.scale


def vanishing_reach(study: Study, tastes: Sequence[Taste]) -> tuple[float, float]:
    """A distance beyond which all sites together draw under 10⁻⁶ of a subzone, and the advantage that none has there.

    Where no site could draw much, that share is of what the best could.
    """
    if not len(study.sites) or any(taste.distance >= 0 for taste in tastes) or study.choice.model == "nearest":
        return math.inf, -math.inf
    at_the_door = [float(one.max()) for one in over_home(study, tastes, np.zeros(len(study.sites)))]
    advantage = min(0.0, max(at_the_door)) + math.log(_VANISHING_SHARE / len(study.sites))
    travel = max(
        (best - advantage) * study.choice.scale / -taste.distance
        for best, taste in zip(at_the_door, tastes, strict=True)
    )
    return math.expm1(min(travel, 100.0)) if study.choice.distance_term == "log" else travel, advantage


def choices(advantage: Floats, dissimilarity: float) -> Choices:
    """Between home and the sites with these advantages (N, sites) over it."""
    top = advantage.max(axis=1, initial=-np.inf)
    has_site = top > -np.inf
    if dissimilarity == 0:
        is_best = (advantage == top[:, None]) & has_site[:, None]
        return Choices(
            1.0 * (is_best & (is_best.cumsum(axis=1) == 1)), 1.0 * ~has_site, np.where(has_site, np.inf, top)
        )
    odds = advantage - np.where(has_site, top, 0.0)[:, None]
    if dissimilarity != 1:
        odds /= dissimilarity
    np.exp(odds, out=odds)
    total = np.where(has_site, odds.sum(axis=1), 1.0)
    inclusive = top + dissimilarity * np.log(total)
    odds *= (np.exp(-np.logaddexp(0.0, -inclusive)) / total)[:, None]
    return Choices(odds, np.exp(-np.logaddexp(0.0, inclusive)), inclusive)
