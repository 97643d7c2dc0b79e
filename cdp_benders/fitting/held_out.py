"""How well a model predicts orders that it was not fitted to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .estimate import PARTS, HeldOutTrial, ModelTrial
from .likelihood import OrdersLikelihood
from .peaks import Solution, solve_from

# Of the squared Newton step. The likelihood of classes is far from quadratic, and their refit must forget its start.
_TOLERANCE = 1.0
_CLASSES_TOLERANCE = 0.01


class Prediction(NamedTuple):
    solution: Solution
    trial: HeldOutTrial
    by_unit: Floats  # the weighted log-likelihood of each unit
    copies: Floats  # of each unit that were held out


def _held_out_parcels(likelihood: OrdersLikelihood) -> Floats:
    """Those of a random part of the customers, or else a random part of each row's."""
    choices = likelihood.blocks.choices
    stream = np.random.default_rng(0)
    if choices.customer is not None:
        assert likelihood.customers is not None
        return choices.parcels * (stream.random(likelihood.customers[-1] + 1) < 1 / PARTS)[choices.customer]
    pieces = np.ceil(choices.parcels).astype(np.int64)
    return choices.parcels * (stream.binomial(pieces, 1 / PARTS) / pieces)


def predict_held_out(solution: Solution) -> Prediction:
    """Fit again without a part of the orders, and predict that part. It is the same part for every model."""
    unseen = [one.with_parcels(_held_out_parcels(one)) for one in solution.likelihoods]
    rest = [one.with_parcels(one.blocks.choices.parcels - one.parcels) for one in unseen]
    tolerance = _CLASSES_TOLERANCE if solution.classes > 1 else _TOLERANCE
    peaks = solve_from(rest, solution.parameters, nest=solution.nest, tolerance=tolerance).peaks
    found = [one.at(peak.coefficients).workings for one, peak in zip(unseen, peaks, strict=True)]
    by_unit = np.concatenate([one.unit_weight * own.by_unit for one, own in zip(unseen, found, strict=True)])
    copies = np.concatenate([one.copies for one in unseen])
    trial = HeldOutTrial(
        log_likelihood=solution.log_likelihood,
        parcels=float(sum(one.parcels.sum() for one in solution.likelihoods)),
        held_out_log_likelihood=float(copies @ by_unit),
        held_out_parcels=float(sum(one.weighted.sum() for one in unseen)),
        observed=np.sum([one.observed() for one in unseen], axis=0),
        predicted=np.sum([peak.workings.shares @ own.expected for peak, own in zip(peaks, found, strict=True)], axis=0),
    )
    return Prediction(solution, trial, by_unit, copies)


def compare_models(predictions: Sequence[Prediction]) -> list[ModelTrial]:
    """Each against the best. The difference is taken unit by unit, which makes its error far smaller."""
    best = max(predictions, key=lambda one: one.trial.held_out_log_likelihood)
    trials = []
    for one in predictions:
        behind = best.by_unit - one.by_unit
        total = float(one.copies @ behind)
        error = math.sqrt(one.copies @ np.square(behind - total / max(one.copies.sum(), 1.0)))
        trials.append(ModelTrial(one.solution.classes, one.solution.nest, one.trial, total, error))
    return trials
