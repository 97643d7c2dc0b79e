"""The report's sentences: which sites, why these, how much they save, and how sure that is."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..operations.intervals import CONFIDENCE
from ..results.denomination import Denomination, denomination
from ..results.result import Result
from ..results.sizes import StatedSize
from ..results.summary import changes_in_words, count, fit_range_in_words, luck_in_words, out_of_sample_in_words
from ..results.today import CHANGES
from .terms import changes_assumed, held_in_words, is_held_by_rule

Row = dict[Any, Any]  # of `Result.sites`

_MOST_NAMED = 4
MODEL_NAMES = {
    "logit": "Logit",
    "mixed_logit": "Mixed logit",
    "nested_logit": "Nested logit",
    "probit": "Probit",
    "nearest": "The nearest open site",
    "custom": "The user's own utility sampler",
    "rankings": "Rankings given by the study",
}


class Answer(NamedTuple):
    question: str
    headline: str
    sentences: list[str]
    caution: bool = False


def number(value: float | None, sign: str = "", *, figures: int = 2) -> str:
    """The whole part, with decimals up to `figures` digits. `sign` goes before a positive number."""
    if value is None or math.isnan(value):
        return "–"
    whole = abs(value - round(value)) < 1e-9
    digits = 0 if whole else min(max(figures - 1 - math.floor(math.log10(abs(value))), 0), figures + 1)
    text = f"{abs(value):,.{digits}f}"
    return "0" if not text.strip("0.") else ("−" if value < 0 else sign) + text


def precise(value: float | None) -> str:
    return number(value, figures=3)


def exact(value: float) -> str:
    return "no limit" if value == math.inf else f"{value:,.10g}".replace("-", "−")


def _of_size(size: StatedSize) -> str:
    return f"{'with' if size.in_compartments or size.amount == math.inf else 'of'} {size.words}"


def _room(size: StatedSize) -> str:
    if size.in_compartments:
        return _of_size(size)
    return f"for {'any number of' if size.amount == math.inf else size.figure} parcels"


def tenths(share: float) -> str:
    """For a column of shares, most of which may be next to nothing."""
    return f"{share:.1%}"


def percent(share: float) -> str:
    digits = 2 if 0 < abs(share) < 0.001 else 1 if 0 < abs(share) < 0.0995 else 0
    return f"{share:.{digits}%}".replace("-", "−")


def label(site: Row) -> str:
    return str(site["name"] or site["site"])


def listed(words: Sequence[str], most: int = _MOST_NAMED) -> str:
    shown = [*words[: most - 1], f"{len(words) - most + 1:,} more"] if len(words) > most else list(words)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def expected_savings(result: Result) -> float:
    return result.savings if result.out_of_sample is None else result.out_of_sample.savings


def expected_gain(result: Result) -> float:
    """Over the network as it stands."""
    ahead = result.out_of_sample_added_savings
    return result.added_savings if ahead is None else ahead


def noise(result: Result) -> float:
    """Differences of cost below this are rounding."""
    return 1e-9 * result.baseline_cost


def decision(result: Result, opened: Sequence[Row]) -> str:
    rate = denomination(result.study).rate
    if result._today is not None:
        changes = changes_in_words(result)
        gain = expected_gain(result)
        if not changes:
            return f"Keep the network as it stands: it saves {rate(precise(expected_savings(result)))}"
        side = "less" if gain < -noise(result) else "more"
        return f"{changes}, and save {rate(precise(abs(gain)))} {side} than today"
    if not opened:
        stopped = result.status == "feasible"
        return "No site that pays was found in the time" if stopped else "Open no site: deliver every parcel home"
    saving = expected_savings(result)
    sites = f"{len(opened):,} of {count(len(result.study.sites), 'site')}"
    share = f" ({percent(abs(saving) / result.baseline_cost)} of delivery cost)" if result.baseline_cost else ""
    if saving < 0:
        return f"Opening {sites} costs {rate(precise(-saving))} more than having none{share}"
    if result.status == "evaluated":
        return f"Opening {sites} saves {rate(precise(saving))}{share}"
    return f"Open {sites} and save {rate(precise(saving))}{share}"


def answers(result: Result, opened: Sequence[Row], closed: Sequence[Row]) -> list[Answer]:
    which = _which(opened) if result._today is None else _which_changes([*opened, *closed])
    return [which, _why(result, opened, closed), _how_much(result), _how_sure(result)]


def change(site: Row) -> str:
    """What happens to a site, as in "enlarge Depot from 20 to 150"."""
    before = site["size_now"].figure
    after = site["size"].cell
    sizes = {"open": f", {_of_size(site['size'])}", "close": "", "keep": ""}.get(
        site["action"], f" from {before} to {after}"
    )
    return f"{site['action'].capitalize()} {label(site)}{sizes}"


def _which_changes(sites: Sequence[Row]) -> Answer:
    by_action = {action: [site for site in sites if site["action"] == action] for action in CHANGES}
    changed = [site for part in by_action.values() for site in part]
    sentences = [f"{change(site)}." for site in changed]
    if len(changed) > _MOST_NAMED:
        sentences = [f"{action.capitalize()} {count(len(part), 'site')}." for action, part in by_action.items() if part]
    if kept := sum(site["action"] == "keep" for site in sites):
        sentences.append(f"Keep {count(kept, 'site')} as {'it is' if kept == 1 else 'they are'}.")
    return Answer("What changes?", count(len(changed), "site") if changed else "Nothing", sentences)


def _which(opened: Sequence[Row]) -> Answer:
    if not opened:
        return Answer("Which sites?", "None", ["Every parcel goes to its customer's home."])
    if len(opened) <= _MOST_NAMED:
        sentences = [f"{label(site)}, {_room(site['size'])}." for site in opened]
    else:
        kinds = Counter(site["type"] for site in opened)
        sentences = []
        for kind, amount in kinds.most_common(_MOST_NAMED):
            sizes = Counter(site["size"] for site in opened if site["type"] == kind)
            size = listed([_sizes_in_words(part) for part in _by_unit(sizes)])
            sentences.append(f"{kind or 'No type'}: {size}.")
        if rest := sum(amount for _, amount in kinds.most_common()[_MOST_NAMED:]):
            sentences.append(f"{rest:,} of other types.")
    units = {site["size"].in_compartments for site in opened}
    if len(opened) > 1 and len(units) == 1 and math.isfinite(room := sum(site["size"].amount for site in opened)):
        sentences.append(
            f"{number(room)} compartments in all." if any(units) else f"Room for {number(room)} parcels in all."
        )
    return Answer("Which sites?", count(len(opened), "site"), sentences)


def _by_unit(sizes: Counter[StatedSize]) -> list[Counter[StatedSize]]:
    units = sorted({size.in_compartments for size in sizes})
    return [Counter({size: n for size, n in sizes.items() if size.in_compartments == unit}) for unit in units]


def _sizes_in_words(sizes: Counter[StatedSize]) -> str:
    if len(sizes) > 3:
        least = min(sizes)
        return f"{sizes.total():,} {'with' if least.in_compartments else 'of size'} {least.figure} to {max(sizes).cell}"
    return listed([f"{sizes[one]:,} {_of_size(one)}" for one in sorted(sizes, reverse=True)])


def _why_with_overflow(result: Result, question: str) -> Answer:
    shared = "Full sites pass parcels on, so sites are judged together and none has a figure of its own."
    if result.status == "evaluated":
        return Answer(question, "They were given", ["Their sizes are the best if overflow went home.", shared])
    found = "A search compared plans on an approximation of overflow, and this one was then simulated."
    return Answer(question, "The best plan found", [found, shared])


def _why(result: Result, opened: Sequence[Row], closed: Sequence[Row]) -> Answer:
    question = "Why these?" if opened else "Why none?"
    if result._simulated is not None and result.method != "none":
        return _why_with_overflow(result, question)
    amount = denomination(result.study).amount
    drops, adds = ([site for site in part if not math.isnan(site["flip_cost"])] for part in (opened, closed))
    best = min([*drops, *adds], key=lambda site: site["flip_cost"], default=None)
    if best is not None and best["flip_cost"] < -noise(result):
        gains = sum(site["flip_cost"] < -noise(result) for site in [*drops, *adds])
        change = f"{'Dropping' if best['open'] else 'Adding'} {label(best)}"
        sentences = [f"{change} would save {amount(number(-best['flip_cost']))} more."]
        sentences += [f"{count(gains - 1, 'other single change')} would also help."] * (gains > 1)
        return Answer(question, "It can be improved", sentences, caution=True)
    if any(site["flip_note"].startswith("unknown") for site in [*opened, *closed]):
        note = next(site["flip_note"] for site in [*opened, *closed] if site["flip_note"].startswith("unknown"))
        return Answer(question, "Not known", [f"The effect of each site is {note}."], caution=True)
    sentences = [note for note in result.notes if note.startswith("No site opens")]
    if drops:
        costs = sorted(site["flip_cost"] for site in drops)
        which = "it" if len(opened) == 1 else "any one" + " that may go" * (len(drops) < len(opened))
        span = " to ".join(dict.fromkeys([amount(number(costs[0])), amount(number(costs[-1]))]))
        sentences.append(f"Dropping {which} raises the cost by {span}.")
    barred = len(adds) < len(closed)
    if adds:
        least = amount(number(min(site["flip_cost"] for site in adds)))
        which = "other" if opened else "site"
        otherwise = ", or breaks a rule" * barred
        sentences.append(f"Adding any {which} raises the cost by at least {least}{otherwise}.")
    elif barred:
        sentences.append("Adding any site breaks a rule of the study.")
    sentences += held_in_words(opened, closed)
    if any(map(is_held_by_rule, opened)):
        return Answer(question, "They pay, or a rule needs them", sentences)
    return Answer(
        question, "Each earns its place" if drops else "No addition helps", sentences or ["Every site must stay open."]
    )


def _how_much(result: Result) -> Answer:
    saving = expected_savings(result)
    ahead = result.out_of_sample
    gain = expected_gain(result)
    cost = result.baseline_cost - saving
    money = denomination(result.study)
    before = money.amount(precise(cost + gain))
    after = money.amount(precise(cost))
    today = result._today is not None
    sentences = [f"The cost stays at {before}." if gain == 0 else f"Expect the cost to go from {before} to {after}."]
    if today:
        now = money.amount(precise(saving - gain))
        sentences.append(f"Today's network saves {now}, and the plan {money.amount(precise(saving))}.")
    serve = "Sites serve"
    if ahead is not None and result.scenarios and not result._simulated and result.open_sites:
        serve = "There, sites serve"
        which = "the sample of customers" + " that chose the plan" * (result.status != "evaluated")
        there = money.amount(precise(result.added_savings))
        sentences.append(f"On {which}, the {'gain' if today else 'saving'} is {there}.")
    rivals = f", and rivals draw {percent(result.rival_share)}" if result.rival_share else ""
    sentences.append(f"{serve} {percent(result.captured_share)} of parcels{rivals}.")
    question = "How much more do we save?" if today else "How much do we save?"
    return Answer(question, money.rate(precise(gain)), sentences, caution=gain < -noise(result))


def _how_sure(result: Result) -> Answer:
    ahead = result.out_of_sample
    amount = denomination(result.study).amount
    on_sample = " on the sample" if result.scenarios else ""
    if result.status == "evaluated":
        headline = "A given plan"
        proof = "It was costed, not optimised: a cheaper plan may exist."
    elif result._false_proof:
        headline = "Proof withdrawn"
        proof = result._false_proof
    elif ahead is not None and ahead.method == "simulation":
        headline = f"± {amount(number(ahead.high - ahead.savings))}, simulated"
        proof = "With overflow to the next site nothing is proven: a cheaper plan may exist."
    elif result.lower_bound is None:
        headline = "Not proven"
        proof = "The search gave no bound: a cheaper plan may exist."
    elif result.gap == 0:
        headline = "Proven best"
        proof = f"No other plan saves more{on_sample}."
    else:
        room = amount(number(result.total_cost - result.lower_bound))
        share = result.savings_gap
        headline = f"Within {percent(share) if share is not None and 1e-4 <= share < 1 else room} of the best"
        proof = f"It is proven that no plan saves over {room} more{on_sample}."
        if result.status == "feasible":
            ended = "was interrupted" if result.interrupted else "ended"
            proof += f" The search {ended} before it closed that gap."
    if ahead is None or result.quadrature_error is not None or (result.model == "nearest" and not result._simulated):
        sampling = out_of_sample_in_words(result).replace("`", "")
    elif ahead.method == "closed_form":
        sampling = "The expected saving is exact, if customers choose as assumed."
    else:
        span = f"{amount(precise(ahead.low))} to {amount(precise(ahead.high))}"
        sampling = f"With {CONFIDENCE:.0%} confidence the {'simulated ' * bool(result._simulated)}saving is {span}, "
        sampling += "if customers choose as assumed."
    sentences = [proof, *([] if result.fit_savings_range else [sampling]), *fit_range_in_words(result, precise)]
    short = (
        [f"{count(len(ahead.below_minimum), 'site')} may miss the minimum."] if ahead and ahead.below_minimum else []
    )
    lucky = bool(luck_in_words(result))
    headline += on_sample * (lucky and result.lower_bound is not None)
    # No search with overflow ends in a proof, so only one that was cut short is a cause for care.
    unfinished = result.interrupted if result._simulated else result.status == "feasible"
    return Answer("How sure is that?", headline, sentences + short, unfinished or lucky or bool(short))


def reason(site: Row, rounding: float, money: Denomination) -> str:
    """What lies behind a site's flip."""
    note = site["flip_note"]
    cost = site["flip_cost"]
    own = site["savings_if_open"]
    if note.startswith("would miss"):
        return f"Would attract {precise(site['demand_if_open'])} parcels, too few for its minimum demand."
    if is_held_by_rule(site):
        breach = f"{'Dropping' if site['open'] else 'Adding'} it {note.removesuffix('.')}."
        effect = f"{'Saves' if site['savings'] >= 0 else 'Loses'} {money.amount(number(abs(site['savings'])))} itself"
        return f"{effect}. {breach}" if site["open"] else breach
    if note.startswith("unknown: sites pass parcels on"):
        effect = f"{'Saves' if site['savings'] >= 0 else 'Loses'} {money.amount(number(abs(site['savings'])))} itself."
        return effect if site["open"] else "Ruled out." if site["status"] == "closed" else "Not in the plan."
    if math.isnan(cost):
        return f"{note[0].upper()}{note[1:]}."
    tail = f" ({note})." if note else "."
    if site["open"]:
        others = own - cost
        effect = f"{'Saves' if own >= 0 else 'Loses'} {money.amount(number(abs(own)))} itself"
        if abs(others) <= rounding:
            return effect + tail
        change = f"{'gain' if others > 0 else 'lose'} {money.amount(number(abs(others)))}"
        return f"{effect}; without it the others would {change}{tail}"
    others = own + cost
    effect = f"Would {'save' if own >= 0 else 'lose'} {money.amount(number(abs(own)))} itself"
    if abs(others) <= rounding:
        return effect + tail
    joint = "but" if (own >= 0) == (others > 0) else "and"
    change = f"{'lose' if others > 0 else 'gain'} {money.amount(number(abs(others)))}"
    return f"{effect}, {joint} the others would {change}{tail}"


def tip(site: Row, money: Denomination) -> str:
    """What the map tells of a site under the pointer."""
    action = site["action"]
    kind = f", {site['type']}" if site["type"] else ""
    lines = [label(site) + (f" ({site['site']})" if site["name"] else "")]
    if site["status"] == "rival":
        return "\n".join([*lines, f"Rival{kind}", f"Draws {number(site['rival_parcels'])} parcels"])
    if site["open"]:
        size = site["size"].words
        if action in ("enlarge", "shrink"):
            size = f"{'size ' * (not site['size'].in_compartments)}{site['size_now'].figure} to {site['size'].cell}"
        served = f"Serves {number(site['parcels'])} parcels ({percent(site['utilisation'])} full)"
        lines.append(f"{action.capitalize()}{kind}, {size}")
        lines.append(f"{served}, turns away {number(site['turned_away'])}")
    else:
        lines.append(("Close" if action else "Left out") + kind)
    if not math.isnan(site["flip_cost"]):
        cost = money.rate(number(site["flip_cost"], "+"))
        lines.append(f"Cost of {'dropping' if site['open'] else 'adding'} it: {cost}")
    return "\n".join([*lines, site["reason"]])


def assumptions(result: Result) -> list[tuple[str, str]]:
    study = result.study
    choice = result.study.choice
    limits = result.study.limits
    places = f"{count(len(study.demand.subzones), 'subzone')} of " if study.demand else ""
    money = denomination(study)
    ends = study.zones.home_cost.min(), study.zones.home_cost.max()
    costs = " to ".join(dict.fromkeys(money.amount(precise(end)) for end in ends))
    rules = [f"at most {count(limits.max_sites, 'site')}"] if limits.max_sites is not None else []
    rules += [f"fixed costs of at most {money.rate(exact(limits.budget))}"] if limits.budget is not None else []
    if limits.investment is not None:
        rules.append(f"an investment of at most {money.amount(exact(limits.investment))}")
    rules += [f"the {count(len(study.rules), 'rule')} above"] if study.rules else []
    limited = listed(rules) or "none on the number of sites or on fixed costs"
    parcels = f"{number(study.zone_parcels.sum())} parcels{money.each_period}"
    customers = "Each picks the open site they like best, or home"
    if result.model == "nearest":
        customers = "Each takes the nearest open site, and home delivery if none is in reach"
    if not study.plans_for_days:
        customers += ". A parcel turned away is delivered home"
    elif study.running.seasons:
        parcels += ", as a mean over the seasons,"
    facts = [
        ("Demand", f"{parcels} in {places}{count(len(study.zones), 'zone')}"),
        ("Home delivery", f"{costs} a parcel"),
        ("Customers", customers),
        ("Limits", limited[0].upper() + limited[1:]),
    ]
    if study.rivals is not None:
        points = count(len(study.rivals), "point")
        facts.append(("Rivals", f"{points}, always open and never full. Their parcels cost as much as home delivery"))
    facts += changes_assumed(result)
    model = MODEL_NAMES.get(result.model or "", "Not recorded")
    if study.demand is None:
        return [*facts, ("Choice model", model)]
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
    sample = "None: closed form"
    if result._simulated is not None:
        sample = "The figures come from a simulation of the plan, with a new customer for each parcel"
    elif result.model == "nearest":
        sample = "None: choices are certain"
    elif result.scenarios:
        sample = f"{count(result.scenarios, 'scenario')} for each subzone and category, seed {result.seed}. "
        sample += "The validate command tells whether more would change the plan"
    return [*facts, ("Choice model", model), ("Distance", distance), ("Sample", sample)]
