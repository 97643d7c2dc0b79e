"""The multipliers that all relaxations share. Any values give a valid bound; good values give a tight one."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..cuts import Cut
from ..space import Space


@dataclass(frozen=True, eq=False)
class Multipliers:
    room: Floats  # λ (D,), the price of a parcel's room at each site
    rules: Floats  # μ ≥ 0 (K,)

    @classmethod
    def of_room(cls, room: Floats, space: Space) -> "Multipliers":
        return cls(room, np.zeros(len(space.problem.rules)))

    def with_rules(self, cut: Cut, space: Space) -> Cut:
        """The cut plus μ·(b − A·r), whose maximum may ignore the rules."""
        rules = space.problem.rules
        if not self.rules.any():
            return cut
        return Cut(cut.constant + float(self.rules @ rules.limit), cut.terms - rules.charges(self.rules))

    def moved_rules(self, point: Floats, space: Space, step_size: float) -> Floats:
        """μ after a step: it rises where `point` (D, L) breaks a rule, and falls where not."""
        rules = space.problem.rules
        if not len(rules):
            return self.rules
        worth = float(np.maximum(space.best_case.terms.max(axis=1), 0.0).sum())
        most_used = rules.by_row((np.abs(rules.use) * space.usable[rules.site]).max(axis=1))
        scale = worth / np.maximum(most_used, 1e-100)
        used = rules.used_at(point)
        excess = (used - rules.limit) / np.maximum(np.maximum(np.abs(used), np.abs(rules.limit)), 1e-100)
        return np.maximum(self.rules + step_size * np.maximum(self.rules, 0.3 * scale) * excess, 0.0)
