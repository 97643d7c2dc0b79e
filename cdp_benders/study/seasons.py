"""The seasons of a year, each with its share of the periods and its factor on demand."""

from typing import NamedTuple

from .schema import Operations, Rule, Season


class SeasonShare(NamedTuple):
    name: str
    weight: float  # its share of the periods
    factor: float  # on the demand of a mean period


def stated_seasons(operations: Operations) -> list[Season]:
    return operations.seasons or [Season(periods=1, demand=1)]


def mean_factor(operations: Operations) -> float:
    """The demand of a mean period, against that of the tables."""
    seasons = stated_seasons(operations)
    mean = sum(season.periods * season.demand for season in seasons) / sum(season.periods for season in seasons)
    return operations.peak * mean


def planned_factor(operations: Operations) -> float:
    """A study's parcels, against those of its tables."""
    return mean_factor(operations) if operations.plan_for == "days" else 1.0


def season_names(operations: Operations) -> list[str]:
    """Of the seasons that the study states."""
    return [season.name or f"season {number}" for number, season in enumerate(operations.seasons, 1)]


def season_shares(operations: Operations) -> tuple[SeasonShare, ...]:
    seasons = stated_seasons(operations)
    periods = sum(season.periods for season in seasons)
    mean = mean_factor(operations) / operations.peak
    return tuple(
        SeasonShare(name, season.periods / periods, season.demand / mean)
        for name, season in zip(season_names(operations) or ["season 1"], seasons, strict=True)
    )


def promised_seasons(rule: Rule, operations: Operations) -> list[int]:
    """The places of the seasons in which a service promise holds."""
    return [place for place, season in enumerate(season_shares(operations)) if rule.season in (None, season.name)]


def ignored_keys(operations: Operations) -> list[str]:
    """Those that `simulate` runs with, and that a plan for capacity knows nothing of."""
    given = operations.model_dump(exclude_defaults=True)
    keys = ["peak", "seasons", "turn_away_cost", "overflow"] + ["overflow_distance"] * (operations.overflow == "next")
    # These two also convert compartments to capacities.
    keys += ["weekdays", "collection"] * (operations.service_level is None)
    return [key for key in keys if key in given and operations.plan_for == "capacity"]
