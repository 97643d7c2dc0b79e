"""What a result says of a plan that it was given, to cost or to start from."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from ...arrays import Flags, Offsets
from ...plan.filling import ROUNDING
from ...study.faults import listed, quoted
from ...study.study import Study
from ..figures.figures import Figures, solution_of
from ..figures.out_of_sample import OutOfSample
from .money_units import money_units
from .sizes import stated_sizes

_MOST_BREACHES = 8
_MOST_CHANGES = 100


def breaches_in_words(result: Figures) -> list[str]:
    if not result.breaches:
        return []
    lines = ["The plan breaks the study's terms, and is costed as it is all the same:"]
    lines += [f"  {breach}" for breach in result.breaches[:_MOST_BREACHES]]
    if len(result.breaches) > _MOST_BREACHES:
        lines.append(f"  result.json lists all {len(result.breaches):,}.")
    return lines


def out_of_sample_beyond_breaches(result: Figures) -> OutOfSample | None:
    """`out_of_sample`, less the sites that `breaches` already lists as below their minimum."""
    estimate = result.out_of_sample
    if estimate is None or not result.breaches:
        return estimate
    sites = result.study.sites
    is_met = solution_of(result).decisions["parcels"].to_numpy() >= sites.min_demand * (1 - ROUNDING)
    met = set(compress(sites.ids, is_met))
    return replace(estimate, below_minimum={site: own for site, own in estimate.below_minimum.items() if site in met})


def changes_from_start_in_words(study: Study, start: Flags, before: Offsets, after: Offsets, gain: float | None) -> str:
    """`start` (D,) are its sites, and `before` their levels where known.

    `gain` is over the start less any sites that are ruled out. It is infinite if that plan is infeasible.
    """
    ids = np.array(study.sites.ids, object)
    is_open = after >= 0
    changed = {"opens": is_open & ~start, "closes": start & ~is_open}
    parts = [f"{verb} {own.sum():,} ({listed(ids[own], _MOST_CHANGES)})" for verb, own in changed.items() if own.any()]
    stays = (before >= 0) & is_open
    if resized := changes_by_site(study, np.where(stays, before, -1), np.where(stays, after, -1)):
        named = [f"{quoted(ids[site])} {words.partition(' ')[2]}" for site, words in resized.items()]
        more = [f"and {len(named) - _MOST_CHANGES:,} more"] * (len(named) > _MOST_CHANGES)
        parts.append(f"resizes {len(named):,} ({', '.join(named[:_MOST_CHANGES] + more)})")
    if not parts:
        return "The plan has the same sites as its start, at the same sizes."
    words = f"Against its start, the plan {' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}."
    is_cut = (start & study.sites.ruled_out).any()
    subject = "the start without the sites that are ruled out" if is_cut else "the start"
    if gain is None:
        return words
    if math.isinf(gain):
        return f"{words} As it was, {subject} broke a minimum, a limit or a rule."
    if not round(gain, 2) and not resized and not (is_open != (start & ~study.sites.ruled_out)).any():
        return f"{words} No other change that was tried pays."
    return f"{words} It saves {money_units(study).rate(gain)} more than {subject}."


def changes_by_site(study: Study, before: Offsets, after: Offsets) -> dict[int, str]:
    """What takes each site from one plan's level (D,) to the other's, as in "enlarge from 100 to 200"."""
    old = stated_sizes(study, before)
    new = stated_sizes(study, after)
    changes = {}
    for site in np.flatnonzero(before != after).tolist():
        if before[site] < 0:
            changes[site] = f"open ({new[site].words})"
        elif after[site] < 0:
            changes[site] = "close"
        else:
            growth = new[site].amount - old[site].amount
            verb = "enlarge" if growth > 0 else "shrink" if growth < 0 else "change"
            changes[site] = f"{verb} from {old[site].cell} to {new[site].cell}"
    return changes
