"""A fit's `report.html`. It shows sums over many orders, and never an order or its place."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..report.geometry import round_step
from ..report.rendering import render
from ..report.wording import Answer, count, number, percent
from ..results.figures.coverage import distance_unit
from . import advice, wording
from .estimate import SCATTERED, Estimate, Preferences, other_term
from .outcome import Fit

_MOST_DOTS = 2000


class ChartAxis(NamedTuple):
    """From 0, in round steps."""

    top: float
    ticks: list[float]


def _axis(values: Iterable[float]) -> ChartAxis:
    most = max((value for value in values if value > 0), default=1.0)
    step = round_step(most / 2.5)
    # An even number of steps, so that the middle is round too.
    steps = 2 * math.ceil(most / step / 2)
    return ChartAxis(steps * step, [tick * step for tick in range(steps + 1)])


def _use_chart(use: pd.DataFrame) -> dict[str, Any]:
    across = _axis(use["distance"])
    up = _axis(use[["observed", "fitted", "other_term"]].to_numpy().ravel())
    if up.top > 1:
        up = ChartAxis(1.0, [0, 0.25, 0.5, 0.75, 1])

    def line(column: str) -> str:
        points = use[["distance", column]].dropna().to_numpy()
        return "M" + "L".join(f"{100 * x / across.top:.2f} {100 - 100 * y / up.top:.2f}" for x, y in points)

    dots = use.dropna(subset="observed").to_dict("records")
    return {"across": across, "up": up, "fitted": line("fitted"), "other_term": line("other_term"), "dots": dots}


def _with_intervals(preferences: Preferences) -> list[tuple[str, float, float, float, float]]:
    rows = [(*row, row[1] - 1.96 * row[2], row[1] + 1.96 * row[2]) for row in wording.estimate_rows(preferences)]
    if preferences.share is not None:
        key, share, error, low, high = rows[-1]
        rows[-1] = key, share, error, max(low, 0), min(high, 1)
    return rows


def _preferences(fit: Fit, estimate: Estimate, preferences: Preferences) -> dict[str, Any]:
    market = fit._market
    lone_site = wording.lone_site_use(estimate, preferences, market)
    return {
        "name": preferences.name,
        "share": preferences.share,
        "coefficients": _with_intervals(preferences),
        "lone_site": [(wording.length(far, market), share) for far, share in lone_site],
        "effects": wording.attribute_effects(preferences, market),
    }


def _group(fit: Fit, estimate: Estimate) -> dict[str, Any]:
    return {
        "name": ", ".join(estimate.group.categories),
        "parcels": estimate.parcels,
        "preferences": [_preferences(fit, estimate, one) for one in estimate.preferences],
        "usual": wording.usual_attributes(estimate, fit._market),
        "chart": _use_chart(estimate.use),
    }


def _models(fit: Fit) -> list[dict[str, Any]]:
    return [
        {"name": advice.model_name(model.classes, model.nest), "status": advice.status(model), "scores": scores}
        for model, scores in zip(fit._estimation.models, fit._models.to_dict("records"), strict=True)
    ]


def _prediction(fit: Fit) -> Answer:
    scores = wording.scores_of(fit.distance_terms, fit.distance_term)
    error = scores["site_error"]
    chance = scores["chance_error"]
    sentences = [wording.prediction(fit.distance_terms, fit.distance_term, from_orders=fit.orders > 0)]
    if fit.orders:
        sentences.append(f"It misses a site's held-out parcels by {percent(error)} on average.")
    sentences.append(f"Even a perfect model would miss by {percent(chance)}, by chance.")
    # Three standard deviations of the miss that chance gives.
    beyond_chance = error > chance + 1.8 / math.sqrt(max(scores["held_out_at_sites"] / fit._design_effect, 1))
    headline = f"Off by {percent(error)} a site" if beyond_chance else "Yes"
    return Answer("Does it predict?", headline, sentences, beyond_chance and error > 2 * chance + 0.1)


def _answers(fit: Fit) -> list[Answer]:
    estimation = fit._estimation
    terms = fit.distance_terms
    at_sites = float(fit.sites["observed"].sum())
    margin = max(1.96 * one.errors[0] / -one.coefficients[0] for one in estimation.preferences)
    sure = [f"With 95% confidence the effect of distance is known to within {percent(margin)}, if the model holds."]
    if fit.orders:
        sure.append(advice.bunching(estimation))
    elif (dispersion := estimation.dispersion) >= SCATTERED:
        sure.append(
            f"Volumes scatter {number(math.sqrt(dispersion))} times as much as chance explains; that is allowed for."
        )
    verdict = wording.better_term(terms, fit.distance_term, fit._design_effect)
    users = f"{percent(at_sites / fit.parcels)} of parcels" if fit.orders else count(round(at_sites), "parcel")
    return [
        Answer("Who uses a site?", users, fit._uses()[:4]),
        Answer("How sure is that?", f"Within {percent(margin)}", sure, margin > 0.5),
        advice.nest_answer(estimation),
        *([advice.classes_answer(estimation)] if estimation.classes > 1 else []),
        _prediction(fit),
        Answer("Which distance term?", verdict.headline, [verdict.advice], verdict.caution),
    ]


def render_fit(fit: Fit) -> str:
    sites = fit.sites.assign(label=fit.sites["name"].where(fit.sites["name"] != "", fit.sites["site"]))
    sites["miss"] = sites["observed"] - sites["fitted"]
    sites = sites.sort_values("miss", key=np.abs, ascending=False, kind="stable")
    return render(
        "fit.html",
        fit=fit,
        name=fit._given.name,
        evidence=wording.evidence(fit.orders, fit.parcels, fit._estimation.customers, fit.sites),
        model=advice.model_name(fit._estimation.classes, fit.site_nest is not None),
        rejection=advice.rejection(fit._estimation, fit._request),
        fewer_classes=fit._fewer_classes(),
        models=_models(fit),
        units=advice.held_out_units(fit._estimation),
        answers=_answers(fit),
        doubts=fit._doubts,
        groups=[_group(fit, one) for one in fit._estimation.estimates],
        sites=sites.to_dict("records"),
        dots=sites.dropna(subset="observed").head(_MOST_DOTS).to_dict("records"),
        volume=_axis(sites[["observed", "fitted"]].to_numpy().ravel()),
        terms=fit.distance_terms.to_dict("records"),
        term_names=wording.TERM_NAMES,
        other_term=other_term(fit.distance_term),
        unit=distance_unit(fit._given),
    )
