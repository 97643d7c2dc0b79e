"""The decision, and the answers under it: which sites, why these, and how much they save."""

import math
from collections import Counter
from collections.abc import Sequence

from ...results.figures.figures import solution_of
from ...results.figures.today import CHANGES
from ...results.result import Result
from ...results.words.headline import expected_gain, expected_savings, headline
from ...results.words.money_units import money_units
from ...results.words.sizes import StatedSize
from ...results.words.summary import changes_in_words, count
from ..terms import held_in_words, is_held_by_rule
from ..wording import MOST_NAMED, Answer, Row, change, label, listed, noise, number, of_size, percent, precise
from .doubts import how_sure

# Flips are no cause for alarm while each and all gain less than these shares of the headline.
_SLIGHT_FLIP = 0.001
_SLIGHT_FLIPS = 0.01


def decision(result: Result, opened: Sequence[Row]) -> str:
    rate = money_units(result.study).rate
    if solution_of(result).today is not None:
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
    which = _which(opened) if solution_of(result).today is None else _which_changes([*opened, *closed])
    return [which, _why(result, opened, closed), _how_much(result), how_sure(result)]


def _room(size: StatedSize) -> str:
    if size.in_compartments:
        return of_size(size)
    return f"for {'any number of' if size.amount == math.inf else size.figure} parcels"


def _which_changes(sites: Sequence[Row]) -> Answer:
    by_action = {action: [site for site in sites if site["action"] == action] for action in CHANGES}
    changed = [site for part in by_action.values() for site in part]
    sentences = [f"{change(site)}." for site in changed]
    if len(changed) > MOST_NAMED:
        sentences = [f"{action.capitalize()} {count(len(part), 'site')}." for action, part in by_action.items() if part]
    if kept := sum(site["action"] == "keep" for site in sites):
        sentences.append(f"Keep {count(kept, 'site')} as {'it is' if kept == 1 else 'they are'}.")
    return Answer("What changes?", count(len(changed), "site") if changed else "Nothing", sentences)


def _which(opened: Sequence[Row]) -> Answer:
    if not opened:
        return Answer("Which sites?", "None", ["Every parcel goes to its customer's home."])
    if len(opened) <= MOST_NAMED:
        sentences = [f"{label(site)}, {_room(site['size'])}." for site in opened]
    else:
        kinds = Counter(site["type"] for site in opened)
        sentences = []
        for kind, _ in kinds.most_common(MOST_NAMED):
            sizes = Counter(site["size"]._replace(rented=()) for site in opened if site["type"] == kind)
            size = listed([_sizes_in_words(part) for part in _by_unit(sizes)])
            sentences.append(f"{kind or 'No type'}: {size}.")
        if rest := sum(amount for _, amount in kinds.most_common()[MOST_NAMED:]):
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
    return listed([f"{sizes[one]:,} {of_size(one)}" for one in sorted(sizes, reverse=True)])


def _why_with_overflow(result: Result, question: str) -> Answer:
    shared = "Full sites pass parcels on, so sites are judged together and none has a figure of its own."
    if result.status == "evaluated":
        return Answer(question, "They were given", ["Their sizes are the best if overflow went home.", shared])
    found = "A search compared plans on an approximation of overflow, and this one was then simulated."
    return Answer(question, "The best plan found", [found, shared])


def _why(result: Result, opened: Sequence[Row], closed: Sequence[Row]) -> Answer:
    question = "Why these?" if opened else "Why none?"
    if solution_of(result).simulated is not None and result.method != "none":
        return _why_with_overflow(result, question)
    amount = money_units(result.study).amount
    drops, adds = ([site for site in part if not math.isnan(site["flip_cost"])] for part in (opened, closed))
    gains = [-site["flip_cost"] for site in [*drops, *adds] if site["flip_cost"] < -noise(result)]
    base = headline(result)
    if gains and (max(gains) > _SLIGHT_FLIP * abs(base.figure) or sum(gains) > _SLIGHT_FLIPS * abs(base.figure)):
        best = min([*drops, *adds], key=lambda site: site["flip_cost"])
        flip = f"{'Dropping' if best['open'] else 'Adding'} {label(best)}"
        sentences = [f"{flip} would save {amount(number(max(gains)))} more."]
        sentences += [f"{count(len(gains) - 1, 'other single change')} would also help."] * (len(gains) > 1)
        return Answer(question, "It can be improved", sentences, caution=True)
    if any(site["flip_note"].startswith("unknown") for site in [*opened, *closed]):
        return Answer(question, "Not known", ["The run ended before it worked out the effect of each site."])
    sentences = [note for note in result.notes if note.startswith("No site opens")]
    if gains:
        sentences.append(f"No one site, added or dropped, would add over {_SLIGHT_FLIP:.1%} to {base.name}.")
        return Answer(question, "No one change matters", sentences + held_in_words(result, opened, closed))
    if drops:
        costs = sorted(site["flip_cost"] for site in drops)
        span = " to ".join(dict.fromkeys([amount(number(costs[0])), amount(number(costs[-1]))]))
        sentences.append(f"{'It' if len(opened) == 1 else 'Each site'} lowers the total cost by {span}.")
        if len(drops) < len(opened):
            sentences.append(f"That leaves out {count(len(opened) - len(drops), 'site')} that can't be dropped.")
    barred = len(adds) < len(closed)
    if adds:
        least = amount(number(min(site["flip_cost"] for site in adds)))
        which = "further site" if opened else "site"
        sentences.append(f"Any {which}{' that is allowed' * barred} would raise the cost by at least {least}.")
    elif barred:
        sentences.append("The study allows no further site.")
    sentences += held_in_words(result, opened, closed)
    if any(map(is_held_by_rule, opened)):
        return Answer(question, "They pay, or a rule needs them", sentences)
    return Answer(
        question, "Each earns its place" if drops else "No addition helps", sentences or ["Every site must stay open."]
    )


def _how_much(result: Result) -> Answer:
    saving = expected_savings(result)
    estimate = result.out_of_sample
    gain = expected_gain(result)
    cost = result.baseline_cost - saving
    money = money_units(result.study)
    before = money.amount(precise(cost + gain))
    after = money.amount(precise(cost))
    today = solution_of(result).today is not None
    sentences = [f"The cost stays at {before}." if gain == 0 else f"Expect the cost to go from {before} to {after}."]
    if today:
        now = money.amount(precise(saving - gain))
        sentences.append(f"Today's network saves {now}, and the plan {money.amount(precise(saving))}.")
    serve = "Sites serve"
    if estimate is not None and result.scenarios and not solution_of(result).simulated and result.open_sites:
        serve = "On that sample, sites serve"
        which = "the sample of customers" + " that chose the plan" * (result.status != "evaluated")
        there = money.amount(precise(result.added_savings))
        sentences.append(f"On {which}, the {'gain' if today else 'saving'} is {there}.")
    rivals = f", and rivals draw {percent(result.rival_share)}" if result.rival_share else ""
    sentences.append(f"{serve} {percent(result.captured_share)} of parcels{rivals}.")
    question = "How much more do we save?" if today else "How much do we save?"
    return Answer(question, money.rate(precise(gain)), sentences, caution=gain < -noise(result))
