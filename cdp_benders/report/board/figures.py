"""The figures of the second page: the money, and who is served."""

from typing import NamedTuple

from ...results.figures.coverage import distance_unit
from ...results.figures.figures import solution_of
from ...results.figures.tables import cost_parts
from ...results.result import Result
from ...results.words.headline import expected_gain, expected_savings
from ...results.words.money_units import money_units
from ...results.words.payback import spreading_in_words, years_in_words
from ...study.money import annuity, has_one_off_costs, periods_a_year
from ..wording import exact, percent, precise

_FIXED = "Fixed costs of sites"
_MOST_DISTANCES = 5


class BeforeAndAfter(NamedTuple):
    name: str
    before: float  # today, or with no site
    after: float


def running_costs(result: Result) -> list[BeforeAndAfter]:
    """The expected costs without one-off ones, and their total. They are yearly if the study names its period."""
    periods = periods_a_year(result.study) or 1
    today = solution_of(result).today
    fixed_before = cost_parts(today.problem, today.plan)[_FIXED] if today else 0.0
    fixed_after = cost_parts(solution_of(result).problem, solution_of(result).plan)[_FIXED]
    cost = result.baseline_cost - expected_savings(result)
    before = cost + expected_gain(result)
    after = cost - annuity(result.study) * result.investment
    return [
        BeforeAndAfter("Delivery", periods * (before - fixed_before), periods * (after - fixed_after)),
        BeforeAndAfter(_FIXED, periods * fixed_before, periods * fixed_after),
        BeforeAndAfter("Total", periods * before, periods * after),
    ]


def payback_rows(result: Result) -> list[tuple[str, str]]:
    """Nothing unless the study names its period."""
    if result.yearly_savings is None:
        return []
    money = money_units(result.study)
    years = result.payback_years
    name = "Yearly saving" if solution_of(result).today is None else "Yearly gain over today"
    yearly = money.amount(_rounded(result.yearly_savings))
    if not result.investment:
        return [(name, yearly), ("Investment", "None" if has_one_off_costs(result.study) else "Not given")]
    periods = periods_a_year(result.study) or 1
    spread = periods * annuity(result.study) * result.investment
    return [
        (f"{name}, before one-off costs", yearly),
        (f"Less the investment, {spreading_in_words(result.study)}", money.amount(_rounded(-spread))),
        (
            f"What is left, which is {money.rate(precise(expected_gain(result)))}",
            money.amount(_rounded(result.yearly_savings - spread)),
        ),
        ("Investment", money.amount(_rounded(result.investment))),
        ("Paid back in", "Never" if years is None else years_in_words(years).capitalize()),
    ]


def _rounded(amount: float) -> str:
    return f"{amount:z,.{0 if abs(amount) >= 100 else 2}f}".replace("-", "−")


def shares_served(result: Result) -> list[BeforeAndAfter]:
    """The shares of all parcels that our sites serve, and that have one nearby."""
    today = solution_of(result).today
    parcels = float(result.study.zone_parcels.sum()) or 1.0
    served_today = float(today.plan.served(today.problem.economics).sum()) / parcels if today else 0.0
    rows = [BeforeAndAfter("Collected at our sites", served_today, result.captured_share)]
    unit = distance_unit(result.study)
    for before, after in list(zip(result.current_coverage, result.coverage, strict=True))[:_MOST_DISTANCES]:
        rows.append(
            BeforeAndAfter(f"With a site within {exact(after['distance'])}{unit}", before["share"], after["share"])
        )
    return rows


def sent_home_share(result: Result) -> float:
    """Of the parcels that chose one of our sites. Those that another site takes are not."""
    sites = solution_of(result).decisions
    share = 1 - float(sites["parcels"].sum() / sites["demand"].sum()) if sites["demand"].any() else 0.0
    return share if share > 1e-9 else 0.0


def service_in_words(result: Result) -> list[str]:
    sentences = []
    if share := sent_home_share(result):
        sentences.append(f"Of the parcels that chose one of our sites, {percent(share)} are sent home.")
    if result.mean_distance is not None:
        distance = precise(result.mean_distance) + distance_unit(result.study)
        sentences.append(f"On average, customers go {distance} to their site.")
    places = result.subzones
    if solution_of(result).plan.is_open.any() and (unreached := places["parcels"][~places["in_reach"]].sum()):
        sentences.append(f"No site is in reach of {percent(unreached / places['parcels'].sum())} of parcels.")
    if result.rival_share:
        sentences.append(f"Rivals draw {percent(result.rival_share)} of parcels.")
    return sentences
