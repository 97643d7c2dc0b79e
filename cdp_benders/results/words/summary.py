"""A result in plain words."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...choice.quadrature import tastes_of
from ...operations.intervals import CONFIDENCE
from ...plan.filling import level_values
from ...plan.odds import why_not_exact
from ...plan.plan import plan_for_demand
from ...plan.prepared import PreparedProblem
from ...plan.problem import Problem
from ...study.faults import listed, quoted
from ...study.study import Study
from ..figures.coverage import distance_unit
from ..figures.figures import Figures, solution_of
from ..figures.fit_range import is_as_fitted
from ..figures.out_of_sample import OutOfSample
from ..figures.rollout import new_sites
from ..figures.today import CHANGES, actions, of_unknown_size
from .days import (
    ignored_keys_in_words,
    operations_in_words,
    promise_misses_in_words,
    rentals_in_words,
    seasons_in_words,
)
from .headline import expected_gain, expected_savings, headline
from .money_units import money_units
from .payback import payback_in_words
from .plans import breaches_in_words, out_of_sample_beyond_breaches
from .printable import printable
from .rules import late_rules_in_words, one_place_in_words, rules_in_words
from .sizes import stated_sizes
from .vans import vans_in_words

_MOST_ROWS = 60
_MOST_NAMED = 8
_TOLERATED_LUCK = 0.01
_TOLERATED_QUADRATURE = 5e-4
_MORE_TIME = "Raise the time limit"


def proof_in_words(result: Figures) -> str:
    if result.status == "evaluated":
        return "This plan was given, not optimised."
    if solution_of(result).false_proof:
        return solution_of(result).false_proof
    early = "Interrupted. " if result.interrupted else ""
    if result.lower_bound is None or result.gap is None:
        return f"{early}No bound was proven: a cheaper plan may exist."
    on_sample = " on this sample" if result.scenarios else ""
    if result.gap == 0:
        return f"Proven optimal{on_sample}."
    room = result.total_cost - result.lower_bound
    base = headline(result)
    share = base.share(room)
    of_base = "" if share is None else f" ({share:.2%} of {base.name})"
    verdict = "Optimal within the gap asked for. " if result.status == "optimal" else early or "Not proven optimal. "
    return f"{verdict}No plan saves over {money_units(result.study).rate(room)} more{on_sample}{of_base}."


def out_of_sample_in_words(result: Figures) -> str:
    estimate = result.out_of_sample
    if estimate is not None and estimate.method == "simulation":
        low, high = map(money_units(result.study).amount, (estimate.low, estimate.high))
        return f"The saving is simulated, with a {CONFIDENCE:.0%} interval of {low} to {high}."
    if result.model == "nearest":
        return "Everyone takes the nearest open site, so there is no sampling error."
    if result.study.demand is None:
        return "The study gives its customers' rankings, so there is no sampling error."
    if estimate is None and result.model == "custom" and solution_of(result).sampler is None:
        return "No out-of-sample saving: the sample was drawn by a utility sampler, which a file does not keep."
    if estimate is None and (result.interrupted or result.method == "none"):
        return "No out-of-sample saving: the run stopped early. `evaluate` gives it for this plan."
    if estimate is None:
        return "No out-of-sample saving: the study is too large to work it out quickly. `validate` gives it."
    if result.quadrature_error is not None:
        return quadrature_in_words(result)
    if solution_of(result).is_closed_form:
        return "The saving comes from the choice model itself, so there is no sampling error."
    saving = money_units(result.study).rate(estimate.savings)
    if estimate.method == "closed_form":
        return f"Out of sample the plan saves {saving}, by the choice model itself."
    return (
        f"Out of sample the plan saves {saving} ({CONFIDENCE:.0%} interval {estimate.low:,.2f} to "
        f"{estimate.high:,.2f}, on {estimate.scenarios:,} fresh scenarios)."
    )


def quadrature_in_words(result: Figures) -> str:
    error = abs(result.quadrature_error or 0.0)
    amount = money_units(result.study).amount(error)
    share = f" ({error / abs(result.savings):.3%})" if result.savings else ""
    return (
        f"Customers differ in how much they mind distance. The saving and any proof let {len(tastes_of(result.study))} "
        f"kinds of customer stand for all. With far more kinds, this plan's saving changes by {amount}{share}."
    )


def rough_quadrature_in_words(result: Figures) -> list[str]:
    if abs(result.quadrature_error or 0.0) <= _TOLERATED_QUADRATURE * abs(result.savings):
        return []
    return [f"{quadrature_in_words(result)} That is unusually much, so compare the plan with one from --sampled."]


def fit_range_in_words(result: Figures, figure: Callable[[float], str]) -> list[str]:
    if result.study.fitted is None:
        return []
    if not is_as_fitted(result.study):
        return ["The choice model was changed after it was fitted, so the fit's errors give no range for the saving."]
    fit_range = solution_of(result).fit_range
    if fit_range is None:
        return ["The range that the fit's errors allow was not worked out for this run."]
    money = money_units(result.study)

    def span(ends: tuple[float, float]) -> str:
        return " to ".join(money.amount(figure(end)) for end in ends) + money.each_period

    ranges = [f"a saving of {span(fit_range.savings)}"]
    if solution_of(result).today is not None and any(fit_range.added_savings):
        ranges.append(f"a gain over today of {span(fit_range.added_savings)}")
    return [f"The uncertainty of the fitted coefficients allows {', and '.join(ranges)} (95% range)."]


def luck_in_words(result: Figures) -> list[str]:
    """A warning, with its cure, where a search has fitted its plan to the luck of the sample."""
    estimate = result.out_of_sample
    if estimate is None or result.scenarios is None or result.status == "evaluated" or solution_of(result).simulated:
        return []
    flatters = result.savings - estimate.high > _TOLERATED_LUCK * abs(estimate.savings)
    if not flatters and not estimate.below_minimum:
        return []
    saving = money_units(result.study).rate(result.savings)
    there = f"it saves {saving}" if flatters else "every site meets its minimum"
    cure = f"Raise --scenarios from {result.scenarios:,}, say to {10 * result.scenarios:,}."
    if result.model == result.study.choice.model and not why_not_exact(result.study):
        cure = f"Solve with --exact, which needs no sample, or raise --scenarios from {result.scenarios:,}."
    return [f"This plan fits the luck of its sample, where {there}. {out_of_sample_in_words(result)} {cure}"]


def could_be_exact_in_words(result: Figures) -> list[str]:
    study = result.study
    if result.scenarios is None or result.model != study.choice.model or why_not_exact(study):
        return []
    return ["This run used a sample of customers, but this choice model needs none: --exact uses the model itself."]


def sizing_gap_in_words(sizing_gap: float) -> list[str]:
    words = (
        f"The budget can be split among levels in too many ways to try. Others might save up to {sizing_gap:,.4g} more."
    )
    return [words] if sizing_gap > 0 else []


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def shortfalls_in_words(study: Study, estimate: OutOfSample | None) -> list[str]:
    """One warning, however many sites miss their minimum."""
    if estimate is None or not estimate.below_minimum:
        return []
    minimum = dict(zip(study.sites.ids, study.sites.min_demand, strict=True))
    short = sorted(estimate.below_minimum.items(), key=lambda one: one[1] / minimum[one[0]])
    if estimate.method == "simulation":
        return [
            f"In the simulation, these sites serve less than their min_demand: {listed(site for site, _ in short)}."
        ]
    if len(short) == 1:
        site, parcels = short[0]
        return [
            f"Site {site!r} meets its min_demand of {minimum[site]:,.10g} on the sample, but out of sample it attracts "
            f"only {parcels:,.2f} parcels. The out-of-sample saving assumes that it stays open all the same."
        ]
    named = [f"{quoted(site)} ({parcels:,.2f} of {minimum[site]:,.10g})" for site, parcels in short[:_MOST_NAMED]]
    more = f" and {len(short) - _MOST_NAMED:,} more" if len(short) > _MOST_NAMED else ""
    return [
        f"{len(short):,} sites meet their min_demand on the sample, but attract too few parcels out of sample: "
        f"{', '.join(named)}{more}. The out-of-sample saving assumes that they stay open all the same."
    ]


def unknown_sizes_in_words(study: Study) -> list[str]:
    unknown = of_unknown_size(study.sites)
    words = (
        "These open sites have several levels and no capacity_now, so each is taken to be at its smallest today, "
        f"and a larger level counts as an enlargement: {listed(unknown)}."
    )
    return [words] if unknown else []


def changes_in_words(result: Figures) -> str:
    """What the plan does to today's network, as in "Open 3 sites, enlarge 1 and close 2"; "" if nothing."""
    amounts = Counter(actions(result.study.sites, solution_of(result).plan.levels).tolist())
    changes = [change for change in CHANGES if amounts[change]]
    parts = [f"{one} {count(amounts[one], 'site') if one == changes[0] else f'{amounts[one]:,}'}" for one in changes]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])).capitalize()


def out_of_reach_in_words(result: Figures) -> list[str]:
    places = result.subzones
    total = result.study.zone_parcels.sum()
    places = places[~places["in_reach"] & (places["parcels"] > 0)].sort_values(
        "parcels", ascending=False, kind="stable"
    )
    if places.empty or not solution_of(result).plan.is_open.any():
        return []
    return [
        f"No open site is in reach of {count(len(places), 'subzone')}, with {places['parcels'].sum() / total:.1%} of "
        f"parcels: {listed(places['subzone'], 5)}."
    ]


def all_notes(result: Figures) -> list[str]:
    """Those of the search, and why the new sites have no order, if they don't."""
    return [*_notes_on_order(result), *operations_in_words(result.study)]


def _notes_on_order(result: Figures) -> list[str]:
    if solution_of(result).simulated is not None:
        return list(result.notes)
    if (
        len(solution_of(result).rollout.sites)
        or not new_sites(solution_of(result).problem, solution_of(result).plan).any()
    ):
        return [*result.notes, *late_rules_in_words(result)]
    if solution_of(result).prepared is None:
        return [*result.notes, "There was too little memory to put the new sites in a roll-out order."]
    return [*result.notes, "The time limit was too short to put the new sites in a roll-out order."]


def rollout_in_words(result: Figures) -> list[str]:
    rollout = solution_of(result).rollout
    new = len(rollout.sites)
    if new < 3 or rollout.savings[-1] <= rollout.savings[0]:
        return []
    first = max(step * 10**power for power in range(5) for step in (1, 2, 5) if step * 10**power <= new / 3)
    subject = (
        f"first of the {new} new sites brings" if first == 1 else f"first {first:,} of the {new:,} new sites bring"
    )
    return [
        f"In the roll-out order, the {subject} {rollout.share_of_gain(first):.0%} of their gain. "
        "Another choice of so many sites might bring more."
    ]


def _decision(result: Figures) -> list[str]:
    opened = int(solution_of(result).plan.is_open.sum())
    saving = expected_savings(result)
    share = f" ({saving / result.baseline_cost:.2%})" if result.baseline_cost else ""
    money = money_units(result.study)
    today = solution_of(result).today
    if today is None:
        return [f"Open {opened:,} of {len(result.study.sites):,} sites and save {money.rate(saving)}{share}."]
    changes = changes_in_words(result)
    gain = expected_gain(result)
    effect = f"save {money.rate(gain)} more" if round(gain, 2) >= 0 else f"save {money.rate(-gain)} less"
    return [
        f"{changes}, and {effect} than today." if changes else "Keep the network as it stands.",
        f"Today's network saves {money.rate(saving - gain)} with {count(today.plan.is_open.sum(), 'site')}. "
        f"The plan saves {money.amount(saving)}{share} with {opened:,} of {len(result.study.sites):,}.",
    ]


def _totals(result: Figures) -> str:
    money = money_units(result.study)
    cost = f"{money.rate(result.total_cost)}, against {money.amount(result.baseline_cost)} with no site"
    served = f"Sites serve {result.captured_share:.1%} of parcels."
    if expected_savings(result) == result.savings:
        return f"Total cost {cost}. {served}"
    return f"On the sample the plan saves {money.amount(result.savings)} and costs {cost}. {served}"


def _reach(result: Figures) -> list[str]:
    lines = []
    unit = distance_unit(result.study)
    if result.study.rivals is not None and result.rival_share is not None:
        lines.append(f"Rivals draw {result.rival_share:.1%} of parcels, at {count(len(result.study.rivals), 'point')}.")
    if result.coverage and solution_of(result).plan.is_open.any():
        shares: dict[tuple[float, float], str] = {}  # of distances that cover the same, the first tells all
        for after, before in zip(result.coverage, result.current_coverage, strict=True):
            today = f" (today {before['share']:.1%})" if solution_of(result).today else ""
            words = f"{after['share']:.1%} within {after['distance']:,.6g}{unit}{today}"
            shares.setdefault((after["share"], before["share"]), words)
        lines.append(f"Parcels near an open site: {', '.join(list(shares.values())[:_MOST_NAMED])}.")
    return [*lines, *out_of_reach_in_words(result)]


def _site_lines(result: Figures) -> list[str]:
    sites = result.sites[result.sites["action"] != ""]
    if sites.empty:
        return []
    words = [column for column in ("site", "name", "type") if (sites[column] != "").any()]
    changes = []
    if solution_of(result).today is not None:
        changes = ["action", "capacity_now"]
        sites = sites.sort_values("action", key=lambda column: column.map([*CHANGES, "keep"].index), kind="stable")
    more = [f"... and {len(sites) - _MOST_ROWS:,} more."] if len(sites) > _MOST_ROWS else []
    sites = sites.head(_MOST_ROWS)
    shown = _with_stated_sizes(result, sites[[*words, *changes, "capacity", "demand", "parcels", "savings"]].copy())
    if result.study.plans_for_days:
        shown["turned_away"] = sites["turned_away_share"].map("{:.1%}".format).where(sites["open"], "")
    shown[words] = shown[words].map(printable)
    return ["", shown.to_string(index=False, float_format="{:,.1f}".format, na_rep=""), *more]


def _with_stated_sizes(result: Figures, table: pd.DataFrame) -> pd.DataFrame:
    """Sizes in place of capacities, if any of the sites goes by its compartments."""
    levels = {"capacity": solution_of(result).plan.levels, "capacity_now": result.study.sites.levels_today}
    sizes = {column: stated_sizes(result.study, own) for column, own in levels.items() if column in table}
    if not any(sizes["capacity"][site].in_compartments or sizes["capacity"][site].rented for site in table.index):
        return table
    for column, own in sizes.items():
        table[column] = [printable(own[site].cell) if levels[column][site] >= 0 else "" for site in table.index]
    return table.rename(columns={"capacity": "size", "capacity_now": "size_now"})


def summarise(result: Figures) -> str:
    lines = [
        *([printable(result.study.name)] if result.study.name else []),
        *_decision(result),
        *map(printable, breaches_in_words(result)),
        *(luck := luck_in_words(result)),
        _totals(result),
        *map(printable, seasons_in_words(result)),
        *map(printable, rentals_in_words(result)),
        *map(printable, promise_misses_in_words(result)),
        *ignored_keys_in_words(result.study),
        *payback_in_words(result, "{:,.2f}".format),
        proof_in_words(result),
        *(
            [out_of_sample_in_words(result)]
            if (result.study.demand is not None or solution_of(result).simulated) and not luck
            else []
        ),
        *([] if luck else could_be_exact_in_words(result)),
        *fit_range_in_words(result, "{:,.2f}".format),
        *map(printable, rules_in_words(result)),
        *one_place_in_words(result),
        *unknown_sizes_in_words(result.study),
        *shortfalls_in_words(result.study, out_of_sample_beyond_breaches(result)),
        *rollout_in_words(result),
        *_reach(result),
        *vans_in_words(result),
        *_site_lines(result),
    ]
    ran = [f"Method {result.method}" + (f" on {result.solver}" if result.solver else "")]
    if result.scenarios:
        ran.append(f"{result.scenarios} scenarios, seed {result.seed}")
    ran.append(f"{sum(result.timings.values()):.1f} s")
    return "\n".join([*lines, "", ", ".join(ran) + ".", *map(printable, all_notes(result))])


def nothing_opens_in_words(prepared: PreparedProblem) -> str:
    # By linear costs, which under vans are the marginal ones with no site.
    problem = replace(prepared.problem, study=replace(prepared.study, vans=None))
    return f"No site opens: {_why_nothing_opens(problem, prepared.demand_alone())}."


def _why_nothing_opens(problem: Problem, demand: Floats) -> str:
    """The reason that the best plan has no site. `demand` (P,) is that of each site alone, where it does best."""
    economics = problem.economics
    sites = problem.study.sites
    money = money_units(problem.study)
    allowed = ~sites.ruled_out
    values = np.where(allowed[:, None], level_values(economics, demand)[0], -np.inf)
    reached = allowed[economics.pair_site]
    if not allowed.any():
        return "every site has status `closed`"
    if not reached.any():
        return "no customer prefers any site to home delivery. Check the units of distances and of their coefficient"
    if economics.saving[reached].max() <= 0:
        return "every parcel costs at least as much at a site as delivered home"
    if np.isinf(values.max()) and economics.has_promise:
        return "alone, each site would break the service promise or miss its min_demand, and no group was found to pay"
    if np.isinf(values.max()):
        return "no site reaches its min_demand, even as our only site"
    if values.max() > 0 and problem.study.limits.max_sites == 0:
        return "max_sites is 0"
    budget = problem.study.limits.budget
    if values.max() > 0 and budget is not None and (least := sites.fixed_cost[values > 0].min()) > budget:
        cheapest = money.amount(f"{least:,.10g}")
        return f"the budget is {money.rate(f'{budget:,.10g}')}, and the cheapest site that would pay costs {cheapest}"
    rules = problem.rules
    is_barred = (rules.use > rules.limit[rules.constraint, None]) & (values > 0)[rules.site]
    barred = np.zeros(values.shape, bool)
    np.logical_or.at(barred, rules.site, is_barred)
    if values.max() > 0 and barred[values > 0].all():
        names = [rules.names[rule] for rule in np.unique(rules.rule[rules.constraint[is_barred.any(axis=1)]])]
        return f"every site that would pay breaks {listed(names)}"
    best = int(values.max(axis=1).argmax())
    alone = plan_for_demand(problem, np.arange(len(sites)) == best, demand)
    if alone is not None and alone.savings > 0:
        saved = money.rate(alone.savings)
        return f"the search stopped first, though site {sites.ids[best]!r} alone would save {saved}. {_MORE_TIME}"
    if values.max() > 0:
        return f"the search stopped before it found a site that pays within the budget. {_MORE_TIME}"
    return f"no site covers its costs, even alone. The nearest, {sites.ids[best]!r}, loses {money.rate(-values.max())}"
