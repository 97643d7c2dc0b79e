"""What a run makes of its study's `[operations]`, in plain words."""

from ...choice.utilities import dissimilarity_of
from ...study.seasons import ignored_keys
from ...study.study import Study
from ..figures.figures import Figures


def operations_in_words(study: Study) -> list[str]:
    """The keys that a plan for capacity ignores, or what makes the search for overflow rougher."""
    if ignored := ignored_keys(study.running):
        return [
            f"This plan fills sites to their capacity, so it ignores {', '.join(ignored)} under [operations]. "
            'Set plan_for = "days" to plan for what simulate runs.'
        ]
    if not study.passes_on:
        return []
    is_nested = 0 < dissimilarity_of(study) < 1
    causes = {
        "it lets parcels go beyond overflow_distance": study.running.overflow_distance is not None,
        "in a nest, overflow stays among close neighbours, which fill on the same days": is_nested,
        "where customers rank sites alike, neighbours fill on the same days": not study.is_random,
        "it takes each site's room as its mean over the seasons": len(study.running.seasons) > 1,
    }
    rougher = [cause for cause, applies in causes.items() if applies]
    words = "Sites pass parcels on, so the search uses an approximation and proves nothing. The saving is simulated."
    return [words + f" The approximation is rougher here: {'; '.join(rougher)}." * bool(rougher)]


def seasons_in_words(result: Figures) -> list[str]:
    seasons = result.seasons
    if not seasons or not result.open_sites:
        return []
    if len(seasons) == 1:
        return [f"On random days, full sites send home {seasons[0]['turned_away_share']:.1%} of their parcels."]
    shares = ", ".join(f"{one['turned_away_share']:.1%} ({one['name']})" for one in seasons)
    return [f"On random days, full sites send home these shares of their parcels: {shares}."]
