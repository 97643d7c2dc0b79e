"""How far a plan's saving may be off, given that the coefficients were fitted and are not known exactly."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Offsets
from ...runtime.threads import Workers
from ...study.factors import fall_in_home_utility
from ...study.schema import LEAST_DISSIMILARITY, Category, Fitted
from ...study.study import Study
from .out_of_sample import estimate_out_of_sample

# Standard errors on either side of a 95% interval.
_REACH = 1.96
_MOST_UTILITIES = 1e9


class FitRange(NamedTuple):
    savings: tuple[float, float]
    added_savings: tuple[float, float]


def _coefficients(study: Study, category: Category) -> list[float]:
    """Before the factor on uptake."""
    return [
        category.distance,
        category.home + fall_in_home_utility(study),
        *(category.attributes[name] for name in sorted(category.attributes)),
    ]


def _sets(fit: Fitted) -> list[list[str]]:
    """The categories of each set of coefficients."""
    return [[name] for name in fit.categories] if fit.separate else [fit.categories]


def _is_unchanged(study: Study, fit: Fitted) -> bool:
    """The study must have the fit's categories."""
    sets = [[_coefficients(study, study.categories[name]) for name in names] for names in _sets(fit)]
    now: list[float | None] = [value for alike in sets for value in alike[0]]
    if fit.shares and (study.origin is None or study.origin.split_by_share):
        now += [study.categories[name].share for name in fit.categories]
    if fit.site_nest:
        now.append(study.choice.site_nest)
    return (
        len(now) == len(fit.estimates)
        and np.allclose(np.array(now, float), fit.estimates, rtol=1e-13, atol=1e-13)
        and all(one == alike[0] for alike in sets for one in alike)
        and study.choice.model == ("nested_logit" if fit.site_nest else "logit")
    )


def is_as_fitted(study: Study) -> bool:
    """Whether the study's choice model is still the one that its covariance belongs to."""
    fits = list((study.fitted or {}).values())
    return (
        bool(fits)
        and study.choice.scale == 1
        and {name for fit in fits for name in fit.categories} == set(study.categories)
        and all(_is_unchanged(study, fit) for fit in fits)
    )


def _moved(study: Study, fit: Fitted, shift: Floats) -> Study:
    if fit.site_nest and shift[-1]:
        # The other estimates go with it only as far as its bound.
        reached = np.clip(fit.estimates[-1] + shift[-1], LEAST_DISSIMILARITY, 1.0)
        shift = shift * (reached - fit.estimates[-1]) / shift[-1]
    values = iter((fit.estimates + shift).tolist())
    categories = dict(study.categories)
    for names in _sets(fit):
        # A site out of reach stays so only under a negative coefficient.
        moved: dict[str, object] = {"distance": min(next(values), -1e-300)}
        moved["home"] = next(values) - fall_in_home_utility(study)
        moved["attributes"] = {name: next(values) for name in sorted(categories[names[0]].attributes)}
        categories |= {name: categories[name].model_copy(update=moved) for name in names}
    study = replace(study, categories=categories)
    if fit.shares:
        study = _with_shares(study, {name: max(next(values), 0.0) for name in fit.categories})
    if fit.site_nest:
        study = replace(study, choice=study.choice.model_copy(update={"site_nest": min(next(values), 1.0)}))
    return study


def _with_shares(study: Study, shares: dict[str, float]) -> Study:
    assert study.demand is not None
    split = np.array([shares.get(name, 0.0) for name in study.categories])
    parcels = np.outer(study.demand.parcels.sum(axis=1), split / split.sum())
    return replace(study, demand=replace(study.demand, parcels=parcels))


def _independent_errors(fit: Fitted) -> Iterator[Floats]:
    """Shifts of one standard error. Only the first moves `site_nest`, so that only it can meet a bound."""
    covariance = np.array(fit.covariance)
    # In these units, an attribute far from 0 drowns no other error in rounding.
    errors = np.sqrt(np.abs(np.diag(covariance)))
    errors[errors == 0] = 1.0
    correlation = covariance / np.outer(errors, errors)
    if fit.site_nest:
        with_nest = correlation[-1].copy()
        yield errors * with_nest
        correlation -= np.outer(with_nest, with_nest)
        errors[-1] = 0.0
    values, axes = np.linalg.eigh(correlation)
    # `site_nest` has had its error, and shares sum to 1, so each leaves an axis with none.
    spent = bool(fit.site_nest) + bool(fit.shares)
    yield from (errors[:, None] * axes * np.sqrt(np.maximum(values, 0))).T[spent:]


def fit_range(study: Study, levels: Offsets, workers: Workers) -> FitRange | None:
    """The 95% range of these sites and levels; None if the study is too large.

    The plan is costed at both ends of each independent error, and falls and rises add up in squares. That is the delta
    method where the saving is linear in the coefficients, and it is lopsided where full sites cap the saving.
    """
    assert study.demand is not None
    errors = [(fit, _REACH * shift) for fit in (study.fitted or {}).values() for shift in _independent_errors(fit)]
    today = study.sites.levels_today
    sites = (levels >= 0).sum() + (today >= 0).sum() + len(study.rivals or ())
    if 2 * len(errors) * study.demand.parcels.size * sites > _MOST_UTILITIES:
        return None

    def savings(variant: Study) -> tuple[float, float]:
        plan, now = (
            estimate_out_of_sample(variant, network, None, 0, workers).figures.savings for network in (levels, today)
        )
        return plan, plan - now

    middle = np.array(savings(study))
    changes = (
        np.array([[savings(_moved(study, fit, end)) for end in (shift, -shift)] for fit, shift in errors]) - middle
    )
    low = middle - np.linalg.norm(changes.min(axis=1, initial=0), axis=0)
    high = middle + np.linalg.norm(changes.max(axis=1, initial=0), axis=0)
    return FitRange(*zip(low.tolist(), high.tolist(), strict=True))
