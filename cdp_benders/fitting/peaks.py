"""The peak of the orders' likelihood, in all groups at once. They have only the dissimilarity in common."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..study.schema import LEAST_DISSIMILARITY
from .likelihood import OrdersLikelihood, Workings
from .maximum import TOLERANCE, Peak, Point, maximise

_CLASS_STARTS = 6
_MIDDLE = (1 + LEAST_DISSIMILARITY) / 2
_RADIUS = (1 - LEAST_DISSIMILARITY) / 2
# An angle of 1 counts as so much utility, which keeps the first steps well within a turn.
_ANGLE_SPAN = 8.0
# A search must not start on a bound, where the sine is level.
_START_MARGIN = 0.02
_AT_BOUND = 1e-4
# The distance coefficient of a class that ignores distance rests here, since a study needs a negative one.
RESTING_DISTANCE = -1e-6


class Solution(NamedTuple):
    """A likelihood and a peak for each group. Each peak's last coefficient is the dissimilarity."""

    likelihoods: Sequence[OrdersLikelihood]
    peaks: Sequence[Peak[Workings]]
    nest: bool  # whether the dissimilarity was free

    @property
    def classes(self) -> int:
        return self.likelihoods[0].classes

    @property
    def dissimilarity(self) -> float:
        return float(self.peaks[0].coefficients[-1])

    @property
    def parameters(self) -> list[Floats]:
        return [peak.coefficients for peak in self.peaks]

    @property
    def log_likelihood(self) -> float:
        return sum(peak.log_likelihood + peak.workings.penalty for peak in self.peaks)

    @property
    def is_usable(self) -> bool:
        """Whether it is a peak, at which no customer prefers a farther site."""
        return all(
            peak.reached and (likelihood.coefficients(peak.coefficients)[:, 0] < 0).all()
            for likelihood, peak in zip(self.likelihoods, self.peaks, strict=True)
        )


def joint_places(likelihoods: Sequence[OrdersLikelihood]) -> list[Offsets]:
    """Where each group's parameters stand among those of all groups, of which the dissimilarity is the last."""
    ends = np.cumsum([len(one.spans) for one in likelihoods])
    return [
        np.append(np.arange(end - len(one.spans), end), ends[-1]) for one, end in zip(likelihoods, ends, strict=True)
    ]


def joint_sum(parts: Iterable[Floats], places: Sequence[Offsets]) -> Floats:
    """Of a vector or a matrix from each group."""
    parts = list(parts)
    total = np.zeros((places[0][-1] + 1,) * parts[0].ndim)
    for part, place in zip(parts, places, strict=True):
        total[np.ix_(*[place] * part.ndim)] += part
    return total


def solve_from(
    likelihoods: Sequence[OrdersLikelihood], starts: Sequence[Floats], *, nest: bool, tolerance: float = TOLERANCE
) -> Solution:
    """Of several classes, each whose distance coefficient would be positive is held at rest."""
    solution = _solve(likelihoods, starts, nest, tolerance)
    for _ in range(solution.classes if solution.classes > 1 else 0):
        starts = [parameters.copy() for parameters in solution.parameters]
        distances = [one.coefficients(start)[:, 0] for one, start in zip(likelihoods, starts, strict=True)]
        if all((own < 0).all() for own in distances):
            break
        for own in distances:
            own[own >= 0] = RESTING_DISTANCE
        solution = _solve(likelihoods, starts, nest, tolerance)
    return solution


def is_at_rest(distance: Floats | float) -> Flags:
    return np.isclose(distance, RESTING_DISTANCE, rtol=1e-6, atol=0)


def _held_at_rest(likelihood: OrdersLikelihood, parameters: Floats) -> Point[Workings]:
    """The likelihood as Newton's method should see it: at a peak in each coefficient that rests."""
    point = likelihood.at(parameters)
    places = likelihood.among_coefficients(np.arange(len(parameters)))[:, 0]
    held = places[is_at_rest(parameters[places])]
    is_free = ~np.isin(np.arange(len(parameters)), held)
    information = point.information * np.outer(is_free, is_free)
    information[held, held] = np.abs(point.information).max()
    return point._replace(gradient=point.gradient * is_free, information=information)


def _solve(likelihoods: Sequence[OrdersLikelihood], starts: Sequence[Floats], nest: bool, tolerance: float) -> Solution:
    if nest:
        return Solution(likelihoods, _with_nest(likelihoods, starts, tolerance), True)
    peaks = [_without_nest(one, start, tolerance) for one, start in zip(likelihoods, starts, strict=True)]
    return Solution(likelihoods, peaks, False)


def plain_logit(likelihoods: Sequence[OrdersLikelihood]) -> Solution:
    starts = [np.concatenate([[-2 / one.spans[0]], np.zeros(len(one.spans) - 1), [1.0]]) for one in likelihoods]
    return solve_from(likelihoods, starts, nest=False)


def with_classes(pooled: Solution, classes: int) -> Solution:
    """The best of several starts about a solution with one class, since this likelihood has several peaks."""
    likelihoods = [one.with_classes(classes) for one in pooled.likelihoods]
    starts = (_class_starts(one, peak.coefficients) for one, peak in zip(likelihoods, pooled.peaks, strict=True))
    found = (solve_from(likelihoods, start, nest=pooled.nest) for start in zip(*starts, strict=True))
    return max(found, key=lambda one: (one.is_usable, sum(peak.log_likelihood for peak in one.peaks)))


def _class_starts(likelihood: OrdersLikelihood, pooled: Floats) -> Iterator[Floats]:
    """Classes that differ in their liking for home, then in that for distance, and then at random."""
    classes = likelihood.classes
    shifts = np.random.default_rng(0).normal(size=(_CLASS_STARTS, classes, len(pooled) - 1))
    shifts[:2] = 0.0
    shifts[0, :, 1] = np.linspace(-1, 1, classes)
    shifts[1, :, 0] = np.linspace(-1, 1, classes)
    for shift in shifts:
        coefficients = pooled[:-1] + shift / likelihood.feature_spans
        coefficients[:, 0] = pooled[0] * np.exp(shift[:, 0] / 2)
        yield np.concatenate([coefficients.ravel(), np.zeros(classes - 1), pooled[-1:]])


def _without_nest(likelihood: OrdersLikelihood, start: Floats, tolerance: float) -> Peak[Workings]:
    def at(free: Floats) -> Point[Workings]:
        point = _held_at_rest(likelihood, np.append(free, 1.0))
        return Point(free, point.log_likelihood, point.gradient[:-1], point.information[:-1, :-1], point.workings)

    peak = maximise(at, start[:-1], likelihood.spans, tolerance)
    return peak._replace(coefficients=np.append(peak.coefficients, 1.0))


def _with_nest(
    likelihoods: Sequence[OrdersLikelihood], starts: Sequence[Floats], tolerance: float
) -> list[Peak[Workings]]:
    """Newton's method knows no bounds, so it moves an angle whose sine spans them. A bound is then a peak as others."""
    places = joint_places(likelihoods)

    def at(free: Floats) -> Point[list[Point[Workings]]]:
        angle = free[-1]
        parameters = np.append(free[:-1], _MIDDLE + _RADIUS * math.sin(angle))
        points = [_held_at_rest(one, parameters[place]) for one, place in zip(likelihoods, places, strict=True)]
        gradient = joint_sum((point.gradient for point in points), places)
        information = joint_sum((point.information for point in points), places)
        slope = np.append(np.ones(len(free) - 1), _RADIUS * math.cos(angle))
        information *= np.outer(slope, slope)
        information[-1, -1] += gradient[-1] * _RADIUS * math.sin(angle)
        return Point(free, sum(point.log_likelihood for point in points), gradient * slope, information, points)

    inside = np.clip(starts[0][-1], LEAST_DISSIMILARITY + _START_MARGIN, 1 - _START_MARGIN)
    start = np.concatenate([*(one[:-1] for one in starts), [math.asin((inside - _MIDDLE) / _RADIUS)]])
    peak = maximise(at, start, np.concatenate([*(one.spans for one in likelihoods), [_ANGLE_SPAN]]), tolerance)
    dissimilarity = _MIDDLE + _RADIUS * math.sin(peak.coefficients[-1])
    dissimilarity = next(
        (end for end in (LEAST_DISSIMILARITY, 1.0) if abs(dissimilarity - end) < _AT_BOUND), dissimilarity
    )
    last_gain = (peak.log_likelihood - sum(point.log_likelihood for point in peak.workings)) / len(places)
    return [
        Peak(
            np.append(peak.coefficients[place[:-1]], dissimilarity),
            point.log_likelihood + last_gain,
            peak.covariance[np.ix_(place[:-1], place[:-1])],
            point.workings,
            peak.reached,
        )
        for point, place in zip(peak.workings, places, strict=True)
    ]
