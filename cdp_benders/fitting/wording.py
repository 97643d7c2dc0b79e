"""A fit in a planner's words."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..report.geometry import round_step
from ..report.wording import Row, count, exact, number, percent
from ..results.figures.coverage import distance_unit
from ..study.distances import distance_term
from .estimate import Estimate, Preferences, other_term
from .market import Market

TERM_NAMES = {"linear": "linear", "log": "logarithmic"}
# Of log-likelihood: the data are then a hundred times likelier under one term than under the other.
_CLEAR_LEAD = math.log(100)


class Verdict(NamedTuple):
    headline: str
    advice: str
    caution: bool


def length(distance: float, market: Market) -> str:
    distance = float(f"{distance:.2g}")
    if market.study.distance_unit == "km" and distance < 1:
        return f"{1000 * distance:.0f} m"
    return exact(distance) + distance_unit(market.study)


def evidence(orders: int, parcels: float, customers: int | None, sites: pd.DataFrame) -> str:
    if not orders:
        return f"the volumes of {count(int(sites['observed'].notna().sum()), 'site')}, {number(parcels)} parcels in all"
    weighed = f" of {number(parcels)} parcels" * (parcels != orders)
    placed = f" by {count(customers, 'customer')}" if customers else ""
    return f"{count(orders, 'order')}{weighed}{placed}, among home and {count(len(sites), 'site')}"


def coefficient_rows(preferences: Preferences) -> list[tuple[str, float, float]]:
    names = ("distance", "home", *preferences.attributes)
    return list(zip(names, preferences.coefficients.tolist(), preferences.errors.tolist(), strict=True))


def estimate_rows(preferences: Preferences) -> list[tuple[str, float, float]]:
    """The coefficients, and the share of a class."""
    if preferences.share is None or preferences.share_error is None:
        return coefficient_rows(preferences)
    return [*coefficient_rows(preferences), ("share", preferences.share, preferences.share_error)]


def usual_attributes(estimate: Estimate, market: Market) -> dict[str, float]:
    """The median of each attribute, as a value that some site has."""
    return {
        name: float(np.quantile(market.sites.attributes[name], 0.5, method="lower"))
        for name in estimate.group.attributes
    }


def lone_site_use(estimate: Estimate, preferences: Preferences, market: Market) -> list[tuple[float, float]]:
    """At a few round distances, the share that would use a usual site if there were no other."""
    typical = float(estimate.use["distance"].median())
    in_walking_range = market.study.distance_unit == "km" and 0.1 <= typical <= 2.5
    step = 0.5 if in_walking_range or not typical > 0 else round_step(typical)
    distances: Floats = step * np.array([0, 0.5, 1, 2, 4])
    taste, home, *weights = preferences.coefficients
    appeal = np.dot(weights, list(usual_attributes(estimate, market).values())) - home
    advantage = taste * distance_term(distances, market.study.choice.distance_term) + appeal
    return list(zip(distances.tolist(), np.exp(-np.logaddexp(0, -advantage)).tolist(), strict=True))


def use_in_short(estimate: Estimate, preferences: Preferences, market: Market) -> str:
    (_, next_door), _, (distance, share), *_ = lone_site_use(estimate, preferences, market)
    size = "" if preferences.share is None else f" ({percent(preferences.share)} of parcels)"
    who = f"{preferences.name}{size}: at" if preferences.name else "At"
    where = "a distance of " * (not market.study.distance_unit) + length(distance, market)
    return f"{who} {where}, {percent(share)} use a lone site; next door, {percent(next_door)} do."


def attribute_effects(preferences: Preferences, market: Market) -> list[str]:
    sentences = []
    taste = preferences.coefficients[0]
    for name, weight, error in coefficient_rows(preferences)[2:]:
        if abs(weight) < 2 * error:
            sentences.append(f"The data do not show that {name} matters.")
        elif market.study.choice.distance_term == "linear":
            way = "nearer" if weight > 0 else "farther"
            sentences.append(
                f"One more unit of {name} counts as much as being {length(abs(weight / taste), market)} {way}."
            )
        else:
            sentences.append(f"One more unit of {name} multiplies a site's odds by {np.exp(min(weight, 700)):.3g}.")
    return sentences


def scores_of(terms: pd.DataFrame, term: str) -> Row:
    return terms.set_index("distance_term").to_dict("index")[term]


def prediction(terms: pd.DataFrame, term: str, *, from_orders: bool) -> str:
    trial = scores_of(terms, term)
    if not from_orders:
        return f"A fit to the other sites misses a site's volume by {percent(trial['site_error'])} on average."
    return (
        f"Of {number(trial['held_out_parcels'])} held-out parcels, {number(trial['held_out_at_sites'])} went to a "
        f"site; a fit to the rest predicts {number(round(trial['predicted_at_sites']))}."
    )


def better_term(terms: pd.DataFrame, term: str, design_effect: float) -> Verdict:
    other = other_term(term)
    lead = scores_of(terms, term)["log_likelihood"] - scores_of(terms, other)["log_likelihood"]
    if abs(lead) < _CLEAR_LEAD * design_effect:
        return Verdict(
            "Either", f"Linear and logarithmic distance fit about as well; this fit is {TERM_NAMES[term]}.", False
        )
    best, worst = (term, other) if lead > 0 else (other, term)
    advice = f"{TERM_NAMES[best].capitalize()} distance fits better than {TERM_NAMES[worst]}"
    advice += (
        ", and this fit uses it." if lead > 0 else f': set distance_term = "{other}" under [choice], and fit again.'
    )
    return Verdict(TERM_NAMES[best].capitalize(), advice, lead < 0)
