"""A plan as it is being edited. It names sites by id, since adding one moves the others' places in a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Offsets
from ..study.study import AddedSite, Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Draft:
    change: str = ""  # that led to it, in words
    levels: Mapping[str, int] = field(default_factory=dict)  # of the open sites, counted among each one's own
    added: tuple[AddedSite, ...] = ()
    pinned: frozenset[str] = frozenset()
    ruled_out: frozenset[str] = frozenset()

    def levels_in(self, study: Study) -> Offsets:
        """(D,), with -1 for a closed site, and for an open one that is yet to be sized."""
        own = np.array([self.levels.get(site, -1) for site in study.sites.ids])
        return np.where(own >= 0, (_counted_levels(study) == own[:, None]).argmax(axis=1), -1)

    def with_levels(self, study: Study, levels: Offsets) -> "Draft":
        opened = np.flatnonzero(levels >= 0)
        own = _counted_levels(study)[opened, levels[opened]].tolist()
        return replace(
            self, levels={study.sites.ids[site]: level for site, level in zip(opened.tolist(), own, strict=True)}
        )

    def as_step_from(self, before: "Draft") -> dict[str, Any]:
        """For JSON."""
        return {
            "change": self.change,
            "levels": dict(sorted(self.levels.items() - before.levels.items())),
            "closed": sorted(before.levels.keys() - self.levels.keys()),
            "added": self.added,
            "pinned": sorted(self.pinned),
            "ruled_out": sorted(self.ruled_out),
        }

    def after_step(self, step: Mapping[str, Any]) -> "Draft":
        closed = set(step["closed"])
        levels = {**self.levels, **step["levels"]}
        return Draft(
            change=str(step["change"]),
            levels={site: int(level) for site, level in levels.items() if site not in closed},
            added=tuple(
                AddedSite(site, (float(a), float(b)), kind, like) for site, (a, b), kind, like in step["added"]
            ),
            pinned=frozenset(step["pinned"]),
            ruled_out=frozenset(step["ruled_out"]),
        )


def _counted_levels(study: Study) -> Offsets:
    """(D, L): each level's number among those that its site has."""
    return np.cumsum(np.isfinite(study.sites.fixed_cost), axis=1) - 1
