"""How pages spell numbers, and what they say of one site."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..results.result import Result
from ..results.words.money_units import MoneyUnits
from ..results.words.sizes import StatedSize
from ..results.words.summary import count as count
from .terms import is_held_by_rule

Row = dict[Any, Any]  # of `Result.sites`

MOST_NAMED = 4


class Answer(NamedTuple):
    question: str
    headline: str
    sentences: list[str]
    caution: bool = False
    points: Sequence[tuple[str, str]] = ()  # a title and its text, side by side under the headline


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


def of_size(size: StatedSize) -> str:
    return f"{'with' if size.in_compartments or size.amount == math.inf else 'of'} {size.words}"


def tenths(share: float) -> str:
    """For a column of shares, most of which may be next to nothing."""
    return f"{share:.1%}"


def percent(share: float) -> str:
    digits = 2 if 0 < abs(share) < 0.001 else 1 if 0 < abs(share) < 0.0995 else 0
    return f"{share:.{digits}%}".replace("-", "−")


def label(site: Row) -> str:
    return str(site["name"] or site["site"])


def listed(words: Sequence[str], most: int = MOST_NAMED) -> str:
    shown = [*words[: most - 1], f"{len(words) - most + 1:,} more"] if len(words) > most else list(words)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def noise(result: Result) -> float:
    """Differences of cost below this are rounding."""
    return 1e-9 * result.baseline_cost


def change(site: Row) -> str:
    """What happens to a site, as in "enlarge Depot from 20 to 150"."""
    before = site["size_now"].figure
    after = site["size"].cell
    sizes = {"open": f", {of_size(site['size'])}", "close": "", "keep": ""}.get(
        site["action"], f" from {before} to {after}"
    )
    return f"{site['action'].capitalize()} {label(site)}{sizes}"


def reason(site: Row, rounding: float, money: MoneyUnits) -> str:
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


def tip(site: Row, money: MoneyUnits) -> str:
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
