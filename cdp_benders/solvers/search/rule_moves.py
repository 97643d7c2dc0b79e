"""Kernels that follow a plan's use of the rules, and pick the sites that mend a broken row.

Shapes are those of `plan.rules`, and `moves` explains settings.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Offsets, int64
from ...plan.rules import RuleRows
from ...runtime.kernels import kernel, subkernel

_TRIES = 64
# Each pass of mending takes the sites that mend at least this share of what the best did in the pass before.
_NEXT_BEST = 0.75


class RuleUsage(NamedTuple):
    used: Floats  # (K,)
    covering: Offsets  # (J,) open sites
    excess: Floats  # (1,) over all limits, weighted
    broken: Offsets  # (1,) rows


@subkernel
def _use(rules: RuleRows, entry: int, setting: int) -> float:
    return rules.use[entry, setting] if setting >= 0 else 0.0


@subkernel
def change_usage(rules: RuleRows, usage: RuleUsage, site: int, old: int, new: int) -> None:
    opened = int(new >= 0) - int(old >= 0)
    for entry in range(rules.start[site], rules.start[site + 1]):
        row = rules.row[entry]
        change = _use(rules, entry, new) - _use(rules, entry, old)
        for link in range(rules.link_start[entry], rules.link_start[entry + 1]):
            element = rules.element[link]
            was_covered = usage.covering[element] > 0
            usage.covering[element] += opened
            change += rules.share[element] * (int(was_covered) - int(usage.covering[element] > 0))
        before = max(0.0, usage.used[row] - rules.limit[row])
        usage.used[row] += change
        after = max(0.0, usage.used[row] - rules.limit[row])
        usage.excess[0] += rules.weight[row] * (after - before)
        usage.broken[0] += int(after > 0) - int(before > 0)


@subkernel
def usage_of(rules: RuleRows, setting: Offsets) -> RuleUsage:
    usage = RuleUsage(
        np.zeros(len(rules.limit)), np.zeros(len(rules.share), np.int64), np.zeros(1), np.zeros(1, np.int64)
    )
    for row in range(len(rules.limit)):
        usage.excess[0] += rules.weight[row] * max(0.0, -rules.limit[row])
        usage.broken[0] += rules.limit[row] < 0
    for site in range(len(setting)):
        if setting[site] >= 0:
            change_usage(rules, usage, site, int64(-1), setting[site])
    return usage


@subkernel
def broken_row(rules: RuleRows, usage: RuleUsage, sites: Offsets, count: int) -> int:
    """One that holds any of the first `count` sites, or -1."""
    for i in range(count):
        for entry in range(rules.start[sites[i]], rules.start[sites[i] + 1]):
            if usage.used[rules.row[entry]] > rules.limit[rules.row[entry]]:
                return rules.row[entry]
    return -1


@subkernel
def mender(
    rules: RuleRows, usage: RuleUsage, row: int, setting: Offsets, kept: Flags, moved: Offsets, count: int, draw: float
) -> int:
    """A site whose change may mend the row, other than the first `count` of `moved`; or -1. `draw` is uniform."""
    length = rules.row_start[row + 1] - rules.row_start[row]
    place = draw
    for turn in range(min(length, _TRIES)):
        # Golden steps scatter over a long row, whose open sites may lie together.
        place = (place + 0.6180339887498949) % 1.0
        offset = int(place * length) if length > _TRIES else (int(draw * length) + turn) % length
        entry = rules.by_row[rules.row_start[row] + offset]
        site = rules.site[entry]
        helps = False
        for level in range(rules.use.shape[1]):
            may_change = setting[site] >= 0 or not kept[site]
            helps |= may_change and rules.use[entry, level] < _use(rules, entry, setting[site])
        if not kept[site]:
            helps |= _use(rules, entry, setting[site]) > 0
            for link in range(rules.link_start[entry], rules.link_start[entry + 1] if setting[site] < 0 else 0):
                helps |= usage.covering[rules.element[link]] == 0
        for i in range(count):
            helps &= moved[i] != site
        if helps:
            return site
    return -1


@subkernel
def _has_room(rules: RuleRows, usage: RuleUsage, site: int, level: int) -> bool:
    for entry in range(rules.start[site], rules.start[site + 1]):
        use = rules.use[entry, level]
        if use > 0 and usage.used[rules.row[entry]] + use > rules.limit[rules.row[entry]]:
            return False
    return True


@subkernel
def _mend(rules: RuleRows, usage: RuleUsage, setting: Offsets, sites: Offsets, levels: Offsets) -> None:
    """Open those of `sites` that lessen the excess most, until none does. It is the threshold greedy method."""
    enough = np.inf
    while usage.broken[0] > 0 and enough > 0:
        most = 0.0
        for site in sites:
            if setting[site] < 0 and usage.broken[0] > 0 and _has_room(rules, usage, site, levels[site]):
                before = usage.excess[0]
                change_usage(rules, usage, site, int64(-1), levels[site])
                mended = before - usage.excess[0]
                if mended >= enough:
                    setting[site] = levels[site]
                else:
                    change_usage(rules, usage, site, levels[site], int64(-1))
                    most = max(most, mended if mended > 1e-12 else 0.0)
        enough = _NEXT_BEST * most


@kernel
def open_within_rules(
    rules: RuleRows, setting: Offsets, wanted: Offsets, spare: Offsets, best: Offsets, least: Offsets
) -> None:
    """Mend the setting with `wanted` sites and then with `spare` ones. Then open the other wanted ones while they fit.

    Sites that mend take their `least` level (D,), and the others their `best`.
    """
    usage = usage_of(rules, setting)
    for sites in (wanted, spare):
        _mend(rules, usage, setting, sites, least)
    for site in wanted:
        if setting[site] < 0 and _has_room(rules, usage, site, best[site]):
            setting[site] = best[site]
            change_usage(rules, usage, site, int64(-1), best[site])
