"""What a run makes of its study's `[operations]`, in plain words."""

from collections import Counter

from ...choice.utilities import dissimilarity_of
from ...plan.service import Miss, miss_in_words
from ...study.seasons import ignored_keys
from ...study.study import Study
from ..figures.figures import Figures, solution_of

_MOST_NAMED = 5


def ignored_keys_in_words(study: Study) -> list[str]:
    ignored = ignored_keys(study.running)
    words = (
        f"This plan fills sites to their capacity, so it ignores {', '.join(ignored)} under [operations]. "
        'Set plan_for = "days" to plan for what simulate runs.'
    )
    return [words] if ignored else []


def operations_in_words(study: Study) -> list[str]:
    """What makes the search for overflow rougher."""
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


def rentals_in_words(result: Figures) -> list[str]:
    if result.study.sites.rented is None or not result.open_sites:
        return []
    lines = []
    for season, modules in result.rented.groupby("season", sort=False):
        counts = sorted(Counter(modules["compartments"]).items())
        sizes = (f"{count:,} module{'s' * (count > 1)} of {size:,} compartments" for size, count in counts)
        lines.append(f"For {season}, rent {' and '.join(sizes)}.")
    return lines or ["The plan rents no modules."]


def promise_misses_in_words(result: Figures) -> list[str]:
    """For a promise that the search kept by its own figures, and that better figures show to be missed."""
    solution = solution_of(result)
    listed_as_breaches = {miss.site for miss in solution.promise_misses} if result.breaches else set()
    misses = [miss for miss in solution.expected_promise_misses if miss.site not in listed_as_breaches]
    if solution.simulated:
        return misses_in_words(result.study, misses, "In the simulation")
    cure = " Solve with --exact, or raise --scenarios." * (result.status != "evaluated")
    return [words + cure for words in misses_in_words(result.study, misses, "Out of sample")]


def misses_in_words(study: Study, misses: list[Miss], where: str) -> list[str]:
    """One warning, however many sites miss their promise."""
    named = [miss_in_words(study, miss) for miss in misses[:_MOST_NAMED]]
    more = f"; and {len(misses) - _MOST_NAMED:,} more" * (len(misses) > _MOST_NAMED)
    return [f"{where}, the service promise is missed: {'; '.join(named)}{more}."] if misses else []
