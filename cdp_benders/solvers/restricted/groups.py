"""Customers in closed form as groups of odds, which get shorter as sites are decided."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Floats, Indices, Offsets, Singles, uint32, uint64
from ...plan.odds import LogitProblem, Odds, group_denominator, least_odds, lightness, shares_alone
from ...runtime.kernels import kernel
from ..site_values.site_value import DemandBounds
from ..space import CLOSED, FREE, OPEN, Space, States, states_of


@dataclass(eq=False)
class LogitCustomers:
    """Each group lists its open sites, and from `first_free` (G,) on its free ones by falling odds."""

    logit: LogitProblem
    first_free: Offsets
    reach: DemandBounds
    # f (T, E), as the last descent on these groups left them. Smaller spaces start from them.
    group_multipliers: Singles | None = None

    @classmethod
    def of(
        cls, logit: LogitProblem, states: States, floor: float = 0.0, group_multipliers: Singles | None = None
    ) -> "LogitCustomers":
        """A site that alone would get less than `floor` of a usual group is left out of it, and joins the surplus."""
        given = logit.odds
        surplus = logit.surplus.copy()
        far_odds = logit.far_odds.copy()
        start = np.zeros_like(given.start)
        first_free = np.empty(len(given.parcels), np.int64)
        selected = np.empty(len(given.site), np.int32)
        least = (
            least_odds(given, given.base, floor * lightness(given.parcels, given.parcels.mean()))
            if floor
            else np.zeros(len(given.base))
        )
        _select(given, states, least, start, first_free, selected, far_odds, surplus)
        odds = given
        # A large study's entries take seconds to copy.
        if start[-1] < len(given.site) or (states == OPEN).any():
            origin = selected[: start[-1]].astype(np.intp)
            odds = given._replace(
                start=start, site=given.site[origin], pair=given.pair[origin], odds=given.odds[origin]
            )
            group_multipliers = None if group_multipliers is None else group_multipliers.take(origin, axis=1)
        elif group_multipliers is not None:
            group_multipliers = group_multipliers.copy()
        near = DemandBounds(np.zeros(len(surplus)), np.zeros(len(surplus)))
        _reach(odds, first_free, far_odds, near)
        doubt = surplus * (states != CLOSED)[logit.problem.economics.pair_site]
        return cls(
            logit=replace(logit, odds=odds, far_odds=far_odds, surplus=surplus),
            first_free=first_free,
            reach=DemandBounds(np.maximum(near.sure - doubt, 0.0), near.possible + doubt),
            group_multipliers=group_multipliers,
        )

    @property
    def odds(self) -> Odds:
        return self.logit.odds

    @property
    def bytes_held(self) -> int:
        return 28 * len(self.odds.site) + 24 * (len(self.odds.parcels) + len(self.reach.sure)) + 20_000

    def restricted(self, states: States) -> "LogitCustomers":
        return self.of(self.logit, states, group_multipliers=self.group_multipliers)

    def reach_of(self, is_counted: Flags) -> DemandBounds:
        """The part of `reach` that comes from these entries (E,). The surplus is taken off, but is not added."""
        logit = self.logit
        count = len(logit.surplus)
        near = DemandBounds(np.zeros(count + 1), np.zeros(count + 1))
        odds = self.odds._replace(pair=np.where(is_counted, self.odds.pair, np.int32(count)))
        _reach(odds, self.first_free, logit.far_odds, near)
        return DemandBounds(np.maximum(near.sure[:count] - logit.surplus, 0.0), near.possible[:count])

    def demand_under(self, is_open: Flags) -> DemandBounds:
        return self.of(self.logit, states_of(is_open)).reach


LogitSpace = Space[LogitCustomers]


def floor_for(space: LogitSpace, is_open: Flags, allowance: float) -> float:
    """The share of a group below which the entries of about this plan together earn no more than `allowance`."""
    odds = space.customers.odds
    economics = space.problem.economics
    every = 1 + len(space.customers.odds.site) // 200_000
    entries = np.arange(0, len(odds.site), every)
    group = odds.start.searchsorted(entries, "right") - 1
    relative = shares_alone(odds, group, odds.odds[entries])
    earned = (
        every
        * odds.parcels[group]
        * relative
        * np.abs(economics.saving[odds.pair[entries]])
        * (0.05 + is_open[odds.site[entries]])
    )
    relative /= lightness(odds.parcels[group], odds.parcels.mean())
    order = np.argsort(relative)
    return min(1e-3, float(np.append(0.0, relative[order])[np.cumsum(earned[order]).searchsorted(allowance)]))


@kernel
def _select(
    odds: Odds,
    states: States,
    least: Floats,
    start: Offsets,
    first_free: Offsets,
    origin: Indices,
    far_odds: Floats,
    surplus: Floats,
) -> None:
    """List each group's open entries and then its free ones. Neither changes the order of the free ones."""
    end = 0
    for group in range(len(odds.parcels)):
        for state in (OPEN, FREE):
            first_free[group] = end
            for entry in range(uint64(odds.start[group]), uint64(odds.start[group + 1])):
                if states[uint32(odds.site[entry])] != state:
                    continue
                if odds.odds[entry] >= least[group]:
                    origin[uint64(end)] = entry
                    end += 1
                else:
                    far_odds[group] += odds.odds[entry]
                    alone = odds.odds[entry] / group_denominator(odds, group, odds.base[group] + odds.odds[entry])
                    surplus[odds.pair[entry]] += odds.parcels[group] * alone
        start[group + 1] = end


@kernel
def _reach(odds: Odds, first_free: Offsets, far_odds: Floats, reach: DemandBounds) -> None:
    for group in range(len(odds.parcels)):
        first = uint64(odds.start[group])
        free = uint64(first_free[group])
        stop = uint64(odds.start[group + 1])
        least = odds.base[group]
        most = odds.base[group] + far_odds[group]
        for entry in range(first, stop):
            least = least + odds.odds[entry] * (entry < free)
            most = most + odds.odds[entry]
        crowded = group_denominator(odds, group, most)
        for entry in range(first, stop):
            pair = uint32(odds.pair[entry])
            value = odds.odds[entry]
            reach.sure[pair] += odds.parcels[group] * (value / crowded)
            alone = group_denominator(odds, group, least + value * (entry >= free))
            reach.possible[pair] += odds.parcels[group] * (value / alone)
