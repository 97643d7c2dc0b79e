"""How far a plan's saving may be off, given that the coefficients were fitted and are not known exactly."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from ..runtime.threads import Workers
from ..study.schema import Category, Fitted
from ..study.study import Study
from .outlook import look_ahead

# Standard errors on either side of a 95% interval.
_REACH = 1.96
_MOST_UTILITIES = 1e9


class FitRange(NamedTuple):
    savings: tuple[float, float]
    added_savings: tuple[float, float]


def _coefficients(category: Category) -> list[float]:
    return [category.distance, category.home, *(category.attributes[name] for name in sorted(category.attributes))]


def is_as_fitted(study: Study) -> bool:
    """Whether the study's choice model is still the one that its covariance belongs to."""
    fitted = {name: one.estimates for one in (study.fitted or {}).values() for name in one.categories}
    now = {name: _coefficients(category) for name, category in study.categories.items()}
    return bool(fitted) and fitted == now and (study.choice.model, study.choice.scale) == ("logit", 1)


def _moved(study: Study, fit: Fitted, shift: Floats) -> Study:
    distance, home, *weights = (fit.estimates + shift).tolist()
    categories = dict(study.categories)
    for name in fit.categories:
        attributes = dict(zip(sorted(categories[name].attributes), weights, strict=True))
        # A site out of reach stays so only under a negative coefficient.
        values = {"distance": min(distance, -1e-300), "home": home, "attributes": attributes}
        categories[name] = categories[name].model_copy(update=values)
    return replace(study, categories=categories)


def _independent_errors(study: Study) -> Iterator[tuple[Fitted, Floats]]:
    for fit in (study.fitted or {}).values():
        values, axes = np.linalg.eigh(fit.covariance)
        yield from ((fit, shift) for shift in (_REACH * axes * np.sqrt(np.maximum(values, 0))).T)


def fit_range(study: Study, levels: Offsets, workers: Workers) -> FitRange | None:
    """The 95% range of these sites and levels; None if the study is too large.

    The plan is costed at both ends of each independent error, and falls and rises add up in squares. That is the delta
    method where the saving is linear in the coefficients, and it is lopsided where full sites cap the saving.
    """
    assert study.demand is not None
    errors = list(_independent_errors(study))
    today = study.sites.levels_today
    sites = (levels >= 0).sum() + (today >= 0).sum() + len(study.rivals or ())
    if 2 * len(errors) * study.demand.parcels.size * sites > _MOST_UTILITIES:
        return None

    def savings(variant: Study) -> tuple[float, float]:
        plan, now = (look_ahead(variant, network, None, 0, workers).figures.savings for network in (levels, today))
        return plan, plan - now

    middle = np.array(savings(study))
    changes = (
        np.array([[savings(_moved(study, fit, end)) for end in (shift, -shift)] for fit, shift in errors]) - middle
    )
    low = middle - np.linalg.norm(changes.min(axis=1, initial=0), axis=0)
    high = middle + np.linalg.norm(changes.max(axis=1, initial=0), axis=0)
    return FitRange(*zip(low.tolist(), high.tolist(), strict=True))
