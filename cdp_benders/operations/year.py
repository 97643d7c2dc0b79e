"""The seasons as shares of one stream of parcels, so that all of them run on common random numbers."""

from typing import NamedTuple

from ..study.seasons import mean_factor, planned_factor, season_shares
from ..study.study import Study


class Spell(NamedTuple):
    """A season in its steady state."""

    weight: float  # its share of the periods
    share: float  # of the parcels that are drawn
    season: int  # whose compartments it has; 0 where no modules are rented, so that like seasons share a run


Year = tuple[Spell, ...]


class Years(NamedTuple):
    drawn: float  # parcels are drawn at this many times the study's
    as_stated: Year
    ordinary: Year  # without the peak


def years_of(study: Study) -> Years:
    operations = study.running
    seasons = season_shares(operations)
    factors = [season.factor * mean_factor(operations) / planned_factor(operations) for season in seasons]
    drawn = max(factors) / min(1.0, operations.peak)
    has_modules = study.sites.rented is not None
    stated = tuple(Spell(one.weight, factors[place] / drawn, place * has_modules) for place, one in enumerate(seasons))
    return Years(drawn, stated, tuple(spell._replace(share=spell.share / operations.peak) for spell in stated))
