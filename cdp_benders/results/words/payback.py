"""A plan's yearly saving, its investment and the years to pay it back, in plain words."""

from collections.abc import Callable

from ...study.money import has_one_off_costs
from ...study.study import Study
from ..figures.figures import Figures, solution_of
from .money_units import money_units


def years_in_words(years: float) -> str:
    return "under 0.1 years" if years < 0.1 else f"{years:,.1f} years"


def spreading_in_words(study: Study) -> str:
    """As in "spread over 7 years at 5% interest"."""
    money = study.money
    assert money is not None
    interest = f" at {100 * money.interest:.6g}% interest" * bool(money.interest)
    return f"spread over {money.years:,.6g} year{'s' * (money.years != 1)}{interest}"


def payback_in_words(result: Figures, figure: Callable[[float], str]) -> list[str]:
    """Nothing unless the study names its period."""
    yearly = result.yearly_savings
    if yearly is None:
        return []
    money = money_units(result.study)
    size = money.amount(figure(abs(yearly)))
    effect = f"saves {size}" if yearly >= 0 else f"loses {size}"
    if solution_of(result).today is not None:
        effect = f"saves {size} {'more' if yearly >= 0 else 'less'} than today"
    if not result.investment:
        cause = "It needs no investment" if has_one_off_costs(result.study) else "The study gives no one-off costs"
        return [f"In a year the plan {effect}. {cause}."]
    years = result.payback_years
    back = "is never paid back" if years is None else f"is paid back in {years_in_words(years)}"
    return [
        f"In a year the plan {effect}, before one-off costs. Its investment of "
        f"{money.amount(figure(result.investment))} {back}.",
        f"Other savings and costs include the investment, {spreading_in_words(result.study)}.",
    ]
