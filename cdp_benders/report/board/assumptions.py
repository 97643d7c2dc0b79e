"""What a plan assumes: in plain words for a board, and in the model's terms for the pages that follow."""

import numpy as np

from ...results.figures.coverage import distance_unit, too_far
from ...results.figures.figures import solution_of
from ...results.result import Result
from ...results.words.money_units import money_units
from ...results.words.summary import count
from ...study.compartments import mean_stay
from ...study.study import Study
from ...study.uptake import lone_site_shares
from ..days import overflow_in_words, running_assumed
from ..terms import changes_assumed
from ..wording import MOST_NAMED, exact, listed, number, percent, precise

_MODEL_NAMES = {
    "logit": "Logit",
    "mixed_logit": "Mixed logit",
    "nested_logit": "Nested logit",
    "probit": "Probit",
    "nearest": "The nearest open site",
    "custom": "The user's own utility sampler",
    "rankings": "Rankings given by the study",
}


def home_costs(study: Study) -> str:
    ends = study.zones.home_cost.min(), study.zones.home_cost.max()
    return " to ".join(dict.fromkeys(money_units(study).amount(precise(end)) for end in ends))


def plain_assumptions(result: Result) -> list[tuple[str, str]]:
    study = result.study
    facts = [
        ("Demand", _demand(study)),
        _delivery(study),
        ("Sites", _site_costs(result)),
        ("Customers", _customers(result)),
        ("Busy days", _busy_days(study)),
    ]
    if study.rivals is not None:
        points = count(len(study.rivals), "point")
        facts.append(("Rivals", f"{points}, always open and never full. Their parcels cost as much as home delivery"))
    if study.factors is not None:
        factors = study.factors.model_dump(exclude_defaults=True)
        names = {"demand": "demand", "uptake": "the odds of choosing a site", "home_cost": "the cost of home delivery"}
        facts.append(
            ("What-if", f"These figures have {listed([f'{names[key]} × {exact(by)}' for key, by in factors.items()])}")
        )
    return facts + changes_assumed(result)


def _delivery(study: Study) -> tuple[str, str]:
    if study.vans is None:
        return (
            "Home delivery",
            f"Costs {home_costs(study)} a parcel. A parcel that goes to a site has the site's cost instead",
        )
    vans = study.vans.stated
    an_hour, a_km = (money_units(study).amount(exact(cost)) for cost in (vans.cost_per_hour, vans.cost_per_km))
    return "Vans", (
        f"From {count(len(study.vans.depots), 'depot')}, with up to {exact(vans.load)} parcels in "
        f"{exact(vans.shift_hours)} hours, at {an_hour} an hour and {a_km} a km"
    )


def _delivery_in_detail(study: Study) -> tuple[str, str]:
    if study.vans is None:
        return (
            "Home delivery",
            "home_cost must be what you really save by one delivery less. "
            "That is below the average cost of a delivery, since the vans still drive the same streets",
        )
    keys = study.vans.stated.model_dump(exclude={"today"})
    return "Vans", ", ".join(f"{key} {exact(value)}" for key, value in keys.items())


def _demand(study: Study) -> str:
    parcels = f"{number(study.zone_parcels.sum())} parcels{money_units(study).each_period}"
    mean = ", as a mean over the seasons" * bool(study.plans_for_days and study.running.seasons)
    return f"{parcels} in {count(len(study.zones), 'zone')}{mean}. That is the same whichever sites open"


def _site_costs(result: Result) -> str:
    flows = result.flows
    parcels = flows["parcels"].sum()
    if not parcels:
        return "Each has a cost for every parcel, and may have a fixed cost"
    money = money_units(result.study)
    each = money.amount(precise(flows["cost_per_parcel"] @ flows["parcels"] / parcels))
    fixed = money.rate(precise(result.sites["fixed_cost"].sum()))
    return f"A parcel at a site costs {each} on average. Fixed costs add {fixed} in all"


def _customers(result: Result) -> str:
    study = result.study
    words = "Each picks the open site they like best, or home"
    if result.model == "nearest":
        words = "Each takes the nearest open site, and home delivery if none is in reach"
    if study.demand is not None and study.choice.max_distance:
        words += f". None goes beyond {exact(study.choice.max_distance)}{distance_unit(study)}"
    return words + _uptake(result)


def _uptake(result: Result) -> str:
    study = result.study
    if not study.is_random or result.model == "custom":
        return ""
    far = 1.0 if study.distance_unit == "km" else too_far(study, solution_of(result).nearest)
    far = min(far, study.choice.max_distance or far)
    parts = []
    for name, category in list(study.categories.items())[:MOST_NAMED]:
        appeal = sum(weight * study.sites.attributes[key].mean() for key, weight in category.attributes.items())
        near_share, far_share = lone_site_shares(study.choice, category, np.array([0.0, far]), appeal).tolist()
        who = f" of “{name}”" * (len(study.categories) > 1)
        parts.append(
            f"{percent(near_share)}{who} next door, and {percent(far_share)} at {exact(far)}{distance_unit(study)}"
        )
    return f". If it were the only one, an average site would draw {'; '.join(parts)}"


def _busy_days(study: Study) -> str:
    if not study.plans_for_days:
        period = money_units(study).period_name
        return f"They are not counted. In each {period} a site takes parcels until it is full, and the rest go home"
    operations = study.running
    words = f"Parcels come at random, and wait {precise(mean_stay(operations))} days on average. "
    if operations.seasons:
        words += f"The busiest season has {exact(max(one.demand for one in operations.seasons))} × the demand. "
    return words + overflow_in_words(study)


def detailed_assumptions(result: Result) -> list[tuple[str, str]]:
    study = result.study
    places = f"{count(len(study.demand.subzones), 'subzone')} of " if study.demand else ""
    facts = [
        ("Places", f"{places}{count(len(study.zones), 'zone')}"),
        _delivery_in_detail(study),
        ("Limits", _limits(study)),
        *_choice_model(result),
    ]
    return facts + (running_assumed(study) if study.plans_for_days else [])


def _limits(study: Study) -> str:
    limits = study.limits
    money = money_units(study)
    rules = [f"at most {count(limits.max_sites, 'site')}"] if limits.max_sites is not None else []
    rules += [f"fixed costs of at most {money.rate(exact(limits.budget))}"] if limits.budget is not None else []
    if limits.investment is not None:
        rules.append(f"an investment of at most {money.amount(exact(limits.investment))}")
    rules += [f"the {count(len(study.rules), 'rule')} above"] if study.rules else []
    limited = listed(rules) or "none on the number of sites or on fixed costs"
    return limited[0].upper() + limited[1:]


def _choice_model(result: Result) -> list[tuple[str, str]]:
    study = result.study
    choice = study.choice
    model = _MODEL_NAMES.get(result.model or "", "Not recorded")
    if study.demand is None:
        return [("Choice model", model)]
    if result.model not in ("custom", "nearest"):
        model += f", scale {exact(choice.scale)}, {choice.distance_term} distance term"
        model += f", {choice.mixing} distance coefficient" * (choice.model == "mixed_logit")
        model += "".join(f", nest {name} {exact(value)}" for name, value in choice.nests.items())
        if choice.site_nest is not None:
            model += f", all sites in one nest with dissimilarity {exact(choice.site_nest)}"
    distance = {"euclidean": "Straight line", "manhattan": "Manhattan", "walking": "On foot, along streets"}[
        choice.metric
    ]
    if study.distance_unit:
        distance += f", in {study.distance_unit}"
    elif study.distances is not None:
        distance = "The study's own table"
    distance += f"; sites beyond {exact(choice.max_distance)} are out of reach" if choice.max_distance else ""
    sample = "None: the figures come from the choice model itself"
    if solution_of(result).simulated is not None:
        sample = "The figures come from a simulation of the plan, with a new customer for each parcel"
    elif result.model == "nearest":
        sample = "None: choices are certain"
    elif result.scenarios:
        sample = f"{count(result.scenarios, 'scenario')} for each subzone and category, seed {result.seed}. "
        sample += "The validate command tells whether more would change the plan"
    return [("Choice model", model), ("Distance", distance), ("Sample", sample)]
