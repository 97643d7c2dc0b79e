"""A choice model in a planner's words: the share of customers who would choose a lone site at some distance."""

import math
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ..arrays import Floats
from .distances import distance_term
from .faults import Faults
from .schema import Category, Choice, Uptake

_NORMAL = np.linspace(-6, 6, 601)
_POINTS = TypeAdapter(list[Uptake])
_EXAMPLE = "[{ distance = 0.1, share = 0.3 }, { distance = 1, share = 0.1 }]"


def lone_site_shares(choice: Choice, category: Category, distances: Floats, appeal: float = 0.0) -> Floats:
    """With no rival and no other site. `appeal` is the utility of the site's attributes."""
    from scipy.special import expit, ndtr

    coefficient = category.distance + category.distance_sd * _NORMAL
    if choice.mixing == "lognormal":
        variance = math.log1p((category.distance_sd / category.distance) ** 2)
        coefficient = category.distance * np.exp(math.sqrt(variance) * _NORMAL - variance / 2)
    travel = distance_term(distances, choice.distance_term)
    advantage = (np.outer(travel, coefficient) + appeal - category.home) / choice.scale
    shares = ndtr(advantage / math.sqrt(2)) if choice.model == "probit" else expit(advantage)
    return np.asarray(np.average(shares, axis=1, weights=np.exp(-(_NORMAL**2) / 2)))


def with_uptake_as_utilities(raw: dict[str, Any], source: str, faults: Faults) -> dict[str, Any]:
    """`raw`, with the `distance` and `home` that each category's `uptake` stands for."""
    if not isinstance(categories := raw.get("categories"), dict):
        return raw
    converted = {}
    for name, keys in categories.items():
        if isinstance(keys, dict) and "uptake" in keys:
            converted[name] = {key: value for key, value in keys.items() if key != "uptake"} | {"distance": -1.0}
            try:
                converted[name] |= _utilities(keys, raw.get("choice", {}))
            except ValueError as error:
                faults.add(f"{source}: categories.{name}.uptake: {error}")
    return raw | {"categories": categories | converted} if converted else raw


def _utilities(keys: dict[str, Any], choice_keys: Any) -> dict[str, float]:
    if keys.keys() & {"distance", "home"}:
        raise ValueError("give it in place of distance and home, and not beside them")
    try:
        near, far = sorted(_POINTS.validate_python(keys["uptake"]), key=lambda point: point.distance)
    except ValueError as error:
        raise ValueError(f"give two distances, each with a share between 0 and 1, as in {_EXAMPLE}") from error
    if near.distance == far.distance or near.share <= far.share:
        raise ValueError("the two distances must differ, and the farther one must have the smaller share")
    try:
        choice = Choice.model_validate(choice_keys)
        category = Category(distance=-1.0, distance_sd=keys.get("distance_sd", 0.0))
    except ValidationError:
        return {}  # The check of the settings names that fault.
    return _matching(choice, category, np.array([near.distance, far.distance]), np.array([near.share, far.share]))


def _matching(choice: Choice, category: Category, distances: Floats, shares: Floats) -> dict[str, float]:
    from scipy.optimize import root
    from scipy.special import logit, ndtri

    advantage = choice.scale * (math.sqrt(2) * ndtri(shares) if choice.model == "probit" else logit(shares))
    travel = distance_term(distances, choice.distance_term)
    slope = float((advantage[1] - advantage[0]) / (travel[1] - travel[0]))
    plain = {"distance": slope, "home": float(slope * travel[0] - advantage[0])}
    if not category.distance_sd:
        return plain

    def utilities(guess: Floats) -> dict[str, float]:
        return {"distance": -math.exp(np.clip(guess[0], -50, 50)), "home": float(guess[1])}

    def errors(guess: Floats) -> Floats:
        return lone_site_shares(choice, category.model_copy(update=utilities(guess)), distances) / shares - 1

    found = root(errors, [math.log(-slope), plain["home"]]).x
    if not np.abs(errors(found)).max() < 1e-6:
        raise ValueError("no mean coefficient gives these shares with so large a distance_sd")
    return utilities(found)
