"""What pages say of how a network runs from day to day."""

import math

from ..results.words.money_units import money_units
from ..results.words.sizes import in_compartments
from ..study.compartments import mean_stay
from ..study.seasons import season_shares
from ..study.study import Study
from .wording import count, exact, percent, precise

_MOST_DAYS = 7


def running_assumed(study: Study) -> list[tuple[str, str]]:
    operations = study.running
    money = money_units(study)
    period = money.period_name
    weights = f"weighted {', '.join(map(exact, operations.weekdays))}" if operations.weekdays else "all alike"
    days = (
        f"{count(operations.days, 'day')} a {period}, {weights}. The number of parcels varies by chance from day to day"
    )
    collected = ", ".join(map(percent, operations.collection[:_MOST_DAYS]))
    collected += " and so on" * (len(operations.collection) > _MOST_DAYS)
    stay = precise(mean_stay(operations))
    facts = [
        ("Days", days),
        (
            "Collection",
            f"The shares collected on the day of delivery, the next day, and so on: {collected}. "
            f"A parcel stays {stay} days on average",
        ),
    ]
    if operations.seasons:
        seasons = [
            f"{share.name}, {exact(one.periods)} {period}{'s' * (one.periods != 1)} at {exact(one.demand)} × the demand"
            for share, one in zip(season_shares(operations), operations.seasons, strict=True)
        ]
        facts.append(("Seasons", f"{'; '.join(seasons)}. Figures are averages over all seasons"))
    if operations.peak != 1:
        facts.append(("Peak", f"{exact(operations.peak)} × the demand in the study's tables"))
    facts.append(("Overflow", overflow_in_words(study)))
    if operations.turn_away_cost:
        cost = money.amount(exact(operations.turn_away_cost))
        facts.append(("Turning away", f"{cost} for each parcel that a full site sends home, on top of its delivery"))
    if not in_compartments(study, on_days=True)[:, 0].all():
        needed = math.ceil(100 * mean_stay(operations) / operations.days - 1e-9)
        rule = f"Where a size is given in parcels, 100 parcels a {period} count as {needed:,} compartments"
        facts.append(("Compartments", rule))
    return facts


def overflow_in_words(study: Study) -> str:
    operations = study.running
    if operations.overflow == "home":
        return "A parcel that doesn't fit is delivered home"
    words = "A parcel that doesn't fit goes to its customer's next choice that has room"
    if operations.overflow_distance is not None:
        words += f" within {exact(operations.overflow_distance)}{f' {study.length_unit}'.rstrip()} of the first"
    return f"{words}, and home if there is none"
