"""The answer to "How sure is that?": first what can really be wrong, and then how far the search got."""

from ...operations.intervals import CONFIDENCE
from ...results.figures.figures import solution_of
from ...results.figures.fit_range import is_as_fitted
from ...results.figures.what_if import Factor, saving_with, setting_for
from ...results.result import Result
from ...results.words.headline import headline
from ...results.words.money_units import money_units
from ...results.words.summary import count, luck_in_words
from ...results.words.vans import longer_stops_in_words
from ..wording import Answer, noise, number, percent, precise
from .assumptions import home_costs

_LOWER = 0.9
_NEARLY_FULL = 0.9
# A gap under this share of the headline is small beside the other doubts.
_SLIGHT_GAP = 0.02


def how_sure(result: Result) -> Answer:
    estimate = result.out_of_sample
    short = len(estimate.below_minimum) if estimate else 0
    (verdict, proof) = _proof(result)
    points = [
        ("Customers' choices", _choices(result) + f" {count(short, 'site')} may miss the minimum." * bool(short)),
        ("Full sites", _full_sites(result)),
        ("Costs", _costs(result)),
        (verdict, proof + _chance(result)),
    ]
    caution = _is_unfinished(result) or bool(luck_in_words(result)) or bool(short)
    return Answer("How sure is that?", "What could change the saving", [], caution, points)


def _what_if(result: Result, premise: str, key: Factor) -> str:
    solution = solution_of(result)
    saving = saving_with(solution, key, _LOWER) if solution.plan.is_open.any() else None
    if saving is None:
        return ""
    amount = money_units(result.study).amount
    setting = setting_for(solution, key, _LOWER)
    return f" {premise}, the same sites and sizes save {amount(precise(saving))} (--set {setting})."


def _choices(result: Result) -> str:
    study = result.study
    if study.demand is None:
        basis = "They are as the study lists them."
    elif result.model == "nearest":
        basis = "All are taken to use their nearest site, which real customers may not."
    elif study.fitted is None:
        basis = "They are assumed, and were not fitted to real orders."
    elif not is_as_fitted(study):
        basis = "They were estimated from past parcels, and then changed."
    else:
        basis = f"They were estimated from past parcels{_fit_range(result)}."
    return basis + _what_if(result, "With a tenth fewer parcels", "demand")


def _fit_range(result: Result) -> str:
    base = headline(result)
    ends = result.fit_added_savings_range if base.is_gain else result.fit_savings_range
    if ends is None:
        return ""
    span = " to ".join(money_units(result.study).amount(precise(end)) for end in ends)
    return f", which puts {base.name} at {span} (95% range)"


def _full_sites(result: Result) -> str:
    opened = result.sites[result.sites["open"]]
    if opened.empty:
        return "No site is open, so none fills up."
    if result.study.plans_for_days:
        share = (opened["demand"] * opened["turned_away_share"]).sum() / (opened["demand"].sum() or 1.0)
        words = f"Busy days are counted. Full sites send home {percent(share)} of the parcels that chose them"
        if len(result.seasons) > 1:
            words += f", and {percent(max(one['turned_away_share'] for one in result.seasons))} in the worst season"
        return f"{words}. That rises if parcels wait longer than we assume."
    full = int((opened["utilisation"] > _NEARLY_FULL).sum())
    which = f"{full:,} of {count(len(opened), 'site')} {'is' if full == 1 else 'are'}" if full else "none is"
    return (
        f"On average, {which} over {_NEARLY_FULL:.0%} full. "
        "On busy days sites turn away more parcels than this plan counts."
    )


def _costs(result: Result) -> str:
    if result.study.vans is not None:
        return " ".join(["They come from a model of the vans' routes.", *longer_stops_in_words(result)])
    return (
        f"We assume that a home delivery costs {home_costs(result.study)}, and that all of this is saved when it is "
        "not made."
    ) + _what_if(result, "If it costs a tenth less", "home_cost")


def _proof(result: Result) -> tuple[str, str]:
    on_sample = " on the sample" if result.scenarios else ""
    if result.status == "evaluated":
        return "A given plan", "We did not search for a better plan, and one may exist."
    if solution_of(result).false_proof:
        return "Proof withdrawn", "A check of the proof failed, so a cheaper plan may exist."
    if solution_of(result).simulated is not None:
        return "Not proven best", "With overflow to the next site nothing is proven: a cheaper plan may exist."
    if result.lower_bound is None:
        return "Not proven best", "The search ended with no proof: a cheaper plan may exist."
    if result.gap == 0:
        return f"Proven best{on_sample}", "On these assumptions, no other plan saves more."
    room = result.total_cost - result.lower_bound
    base = headline(result)
    share = base.share(room)
    proof = f"On these assumptions, no plan saves over {money_units(result.study).amount(number(room))} more"
    if share is not None:
        proof += f", which is {percent(share) if share >= 1e-4 else 'under 0.01%'} of {base.name}"
    if not _is_unfinished(result):
        return f"Near the best{on_sample}", f"{proof}."
    ended = "The search was interrupted." if result.interrupted else "A longer search would narrow that."
    return f"Not proven best{on_sample}", f"{proof}. {ended}"


def _chance(result: Result) -> str:
    """What a sample or a simulation leaves open."""
    estimate = result.out_of_sample
    if estimate is None:
        return " The figures are for a sample of customers, and may flatter the plan." * bool(result.scenarios)
    words = " The sample is small, and a larger one may give a better plan." * bool(luck_in_words(result))
    if estimate.method == "closed_form":
        return words
    span = " to ".join(money_units(result.study).amount(precise(end)) for end in (estimate.low, estimate.high))
    saving = "simulated saving" if estimate.method == "simulation" else "saving"
    return f"{words} With {CONFIDENCE:.0%} confidence the {saving} is {span}."


def _is_unfinished(result: Result) -> bool:
    # No search with overflow ends in a proof, so only one that was cut short is a cause for care.
    if solution_of(result).simulated or result.status == "evaluated":
        return result.interrupted
    if result.lower_bound is None:
        return True
    room = result.total_cost - result.lower_bound
    return room > max(_SLIGHT_GAP * headline(result).figure, noise(result))
