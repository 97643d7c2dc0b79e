"""The peak of a log-likelihood, and the reasons to refuse one."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..study.faults import listed, quoted

Found = TypeVar("Found")

# Of the squared Newton step, in standard errors.
TOLERANCE = 1e-6
_MOST_STEPS = 200
# A direction with this little of the others' information has none.
_FLAT = 1e-12
# An error of this much utility leaves the odds in doubt by a factor of thousands.
_USELESS_ERROR = 8.0


class Point(NamedTuple, Generic[Found]):
    coefficients: Floats
    log_likelihood: float
    gradient: Floats
    information: Floats  # minus the Hessian, or its expectation
    workings: Found  # whatever else the evaluation found


class Peak(NamedTuple, Generic[Found]):
    coefficients: Floats
    log_likelihood: float
    covariance: Floats  # huge along any direction in which the likelihood is flat
    workings: Found  # within the tolerance of the peak
    reached: bool


def _error_axes(information: Floats) -> Floats:
    """A matrix whose product with its transpose inverts `information`, whatever the coefficients' units."""
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-100))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    return vectors / np.sqrt(np.maximum(values, _FLAT)) / size[:, None]


def inverse(information: Floats) -> Floats:
    axes = _error_axes(information)
    return axes @ axes.T


def _squared_step(point: Point[Found]) -> float:
    return float(np.square(point.gradient @ _error_axes(point.information)).sum())


def maximise(
    at: Callable[[Floats], Point[Found]], start: Floats, spans: Floats, tolerance: float = TOLERANCE
) -> Peak[Found]:
    """Newton's method in a trust region. `spans` is the size of what each coefficient multiplies."""
    from scipy.optimize import minimize

    seen: dict[bytes, Point[Found]] = {}

    def point(utilities: Floats) -> Point[Found]:
        if (key := utilities.tobytes()) not in seen:
            seen[key] = at(utilities / spans)
        return seen[key]

    def stop_when_near(intermediate_result: Any) -> None:
        key = intermediate_result.x.tobytes()
        for other in seen.keys() - {key}:
            del seen[other]
        if _squared_step(point(intermediate_result.x)) < tolerance:
            raise StopIteration

    # In utilities, so that the region's radius and shape don't depend on units.
    utilities = start * spans
    if _squared_step(point(utilities)) >= tolerance:
        utilities = minimize(
            lambda x: -point(x).log_likelihood,
            utilities,
            method="trust-exact",
            jac=lambda x: -point(x).gradient / spans,
            hess=lambda x: point(x).information / np.outer(spans, spans),
            callback=stop_when_near,
            options={"gtol": 1e-12, "maxiter": _MOST_STEPS, "initial_trust_radius": 4.0},
        ).x
    last = point(utilities)
    left = _squared_step(last)
    covariance = inverse(last.information)
    # Rounding of a huge likelihood can end the search a little early.
    if not left < max(tolerance, 1e-2):
        return Peak(last.coefficients, last.log_likelihood, covariance, last.workings, False)
    # One more step costs no pass over the data, and squares the error.
    step = covariance @ last.gradient
    return Peak(last.coefficients + step, last.log_likelihood + left / 2, covariance, last.workings, True)


def feature_spans(features: Floats, typical_travel: float) -> Floats:
    spans = np.array([typical_travel, 1.0, *np.ptp(features[:, 2:], axis=0)])
    return np.where(spans > 0, spans, 1.0)


def check_attributes(features: Floats, attributes: Sequence[str], culprit: str) -> None:
    """Refuse attributes whose effect cannot be told from that of `home`, or of other attributes, at these sites."""
    columns = features[:, 2:] - features[:1, 2:]
    for place, name in enumerate(attributes):
        if not columns[:, place].any():
            cause = f"never varies: it is {features[0, 2 + place]:g} at every site that customers could choose"
        elif np.linalg.matrix_rank(columns[:, : place + 1] / np.abs(columns[:, : place + 1]).max(axis=0)) <= place:
            cause = f"follows from {listed(attributes[:place])} at the sites that customers could choose"
        else:
            continue
        raise InputError(
            f"{culprit}: the attribute {quoted(name)} {cause}, so its effect is unknown; "
            "take it out of the category's attributes"
        )


def check_peak(peak: Peak[Found], attributes: Sequence[str], spans: Floats, culprit: str) -> None:
    errors = np.sqrt(np.diag(peak.covariance))
    # `home` has no bound only if nobody or everybody chose it, which is refused earlier.
    vague = [
        name
        for name, error in zip(("distance", *attributes), np.delete(errors * spans, 1), strict=True)
        if not error < _USELESS_ERROR
    ]
    if vague or not peak.reached:
        raise InputError(
            f"{culprit}: no value of {listed(vague or ['distance', 'home', *attributes])} fits best. Either it hardly "
            "varies among customers, or it alone predicts every choice; fit more data, or fewer attributes"
        )
    if peak.coefficients[0] >= 0:
        raise InputError(
            f"{culprit}: the distance coefficient comes out positive ({peak.coefficients[0]:.3g}, standard error "
            f"{errors[0]:.2g}), as if customers preferred a farther site; check the places and the sites' ids, "
            "or add the attribute that draws customers to the far sites"
        )
