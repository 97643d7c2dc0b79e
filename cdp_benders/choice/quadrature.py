"""Tastes."""

from ..study.study import Study
from .utilities import Taste


def tastes_of(study: Study) -> tuple[Taste, ...]:
    return tuple(Taste(index, 1.0, one.distance) for index, one in enumerate(study.categories.values()))
