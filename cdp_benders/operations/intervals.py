"""Confidence intervals for the mean of a run's periods."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..study.schema import Operations

CONFIDENCE = 0.95
_MOST_BATCHES = 30
_STAYS_A_BATCH = 4


class Interval(NamedTuple):
    """A mean and its confidence interval, which a single period doesn't have."""

    mean: float
    low: float | None
    high: float | None


def estimate(by_period: Floats, operations: Operations) -> Interval:
    """By batch means: parcels that wait overnight tie a period to the next, so a batch spans several stays."""
    mean = float(by_period.mean())
    periods = len(by_period)
    if periods < 2:
        return Interval(mean, None, None)
    long_enough = periods * operations.days // (_STAYS_A_BATCH * len(operations.collection))
    batches = max(2, min(periods, _MOST_BATCHES, long_enough))
    edges = np.arange(batches + 1) * periods // batches
    sums = np.add.reduceat(by_period - mean, edges[:-1])
    variance = float((sums**2 / np.diff(edges)).sum()) / (batches - 1)
    margin = student_quantile((1 + CONFIDENCE) / 2, batches) * math.sqrt(variance / periods)
    return Interval(mean, mean - margin, mean + margin)


def student_quantile(probability: float, observations: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(observations - 1, probability))
