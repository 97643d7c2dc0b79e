"""The multipliers that all relaxations share. Any values give a valid bound; good values give a tight one."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..cuts import Cut
from ..site_values.site_value import Prices
from ..space import FREE, Space
from .radius import moved_radii

# An element's θ takes steps this many times as long as its constraint's multiplier.
_COVER_STEP = 1.0
# A site that a broken constraint needs is taken to respond as if it were this far open.
_LEAST_OPEN = 0.1
# Beside its fixed cost, a site that a rule forces open costs its neighbours about this share of its best case.
_CROWDING = 0.02


@dataclass(frozen=True, eq=False)
class Multipliers:
    prices: Prices
    rules: Floats  # as in `Rules.first_multipliers`

    @classmethod
    def of_room(cls, room: Floats, space: Space) -> "Multipliers":
        return cls(Prices.of_room(room), space.problem.rules.first_multipliers())

    def with_rules(self, cut: Cut, space: Space) -> Cut:
        """The cut with the rules priced in, so that its maximum may ignore them."""
        rules = space.problem.rules
        if not self.rules[: len(rules)].any():
            return cut
        constant, charges = rules.priced(self.rules)
        return Cut(cut.constant + constant, cut.terms - charges)

    def moved_rules(self, point: Floats, space: Space, step_size: float) -> Floats:
        """After a subgradient step: μ rises where `point` (D, L) breaks a constraint, and falls where not."""
        rules = space.problem.rules
        if not len(rules):
            return self.rules
        mu = self.rules[: len(rules)]
        worth = rules.by_constraint(_stakes(space))
        most_used = (np.abs(rules.use) * space.usable[rules.site]).max(axis=1) + rules.by_entry(rules.share)
        scale = worth / np.maximum(rules.by_constraint(most_used), 1e-100)
        used = rules.used_at(point)
        excess = (used - rules.limit) / np.maximum(np.maximum(np.abs(used), np.abs(rules.limit)), 1e-100)
        mu = np.maximum(mu + step_size * np.maximum(mu, 0.3 * scale) * excess, 0.0)
        return np.append(moved_radii(self.rules, mu, point, space), self._moved_elements(point, space, step_size))

    def balanced_rules(self, point: Floats, space: Space, stiffness: Floats, step_size: float) -> Floats:
        """After a Newton step toward each limit, if a charge of `stiffness` (D,) would close an open site."""
        rules = space.problem.rules
        if not len(rules):
            return self.rules
        mu, theta = np.split(self.rules, [len(rules)])
        x = point.sum(axis=1)
        excess = rules.used_at(point) - rules.limit
        mix = (point + 1e-9) * space.usable
        use = (rules.use * mix[rules.site]).sum(axis=1) / np.maximum(mix.sum(axis=1), 1e-100)[rules.site]
        slope = use - rules.by_entry(rules.share * np.maximum(theta, 0.3))
        is_wanted = (excess > 0)[rules.constraint] & (slope < 0)
        opened = np.maximum(x[rules.site], _LEAST_OPEN * is_wanted)
        responds = (opened > 0.01) & ((space.states == FREE) & (stiffness > 0))[rules.site]
        # Constraints that share a site must share the work of moving it.
        sharing = np.bincount(rules.site, ((mu > 0) | (excess > 0))[rules.constraint], len(x))[rules.site]
        mobility = opened * np.maximum(sharing, 1.0) / np.where(responds, stiffness[rules.site], np.inf)
        response = rules.by_constraint(slope**2 * mobility)
        moved = mu + excess / np.where(response > 0, response, np.inf)
        mu = np.where(response > 0, np.maximum(moved, 0.0), 0.7 * mu)
        return np.append(moved_radii(self.rules, mu, point, space), self._moved_elements(point, space, step_size))

    def _moved_elements(self, point: Floats, space: Space, step_size: float) -> Floats:
        """θ rises where an element is covered less than once, and falls where more."""
        rules = space.problem.rules
        lack = np.maximum(1 - rules.covering(point.sum(axis=1)), -1.0)
        return np.clip(self.rules[len(rules) :] + _COVER_STEP * step_size * lack, 0.0, 1.0)


def _stakes(space: Space) -> Floats:
    """(N,): about what a constraint may have to charge a site to keep it out, or pay it to open."""
    rules = space.problem.rules
    best_case = space.best_case.terms.max(axis=1)
    at_best = np.where(np.isfinite(best_case), np.abs(best_case), 0.0)
    cost = np.where(space.usable, space.problem.economics.fixed_cost, np.inf).min(axis=1)
    at_worst = np.where(np.isfinite(cost), np.abs(cost), 0.0) + _CROWDING * at_best
    return np.where(rules.helping_entries, at_worst[rules.site], at_best[rules.site])
