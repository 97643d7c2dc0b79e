"""Kernels for a stretch of days: the order in which parcels come, and the compartments that they get.

Shapes: T days, R rows of demand, N parcels that chose one of our sites, E entries of their lists, D open sites, and
K days of the longest stay.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Offsets
from ..runtime.kernels import kernel

HOME = -1
ABSENT = -2


class Parcels(NamedTuple):
    """Parcel n may go to `site[start[n]:start[n + 1]]`, best first."""

    first_day: int  # negative in the warm-up
    day_start: Offsets  # (T + 1,) parcels are in order of arrival
    start: Offsets  # (N + 1,)
    site: Indices  # (E,)
    zone: Indices  # (E,)
    turn_away_cost: float
    saving: Floats  # (E,) against home delivery
    nights: NDArray[np.int16]  # (N,) until it is collected
    lot: NDArray[np.float32]  # (N,) uniform; a run at a share of the demand has the parcels below that share


class Placed(NamedTuple):
    site: Indices  # (N,) where each parcel went, `HOME`, or `ABSENT` from this share of the demand
    saved: Floats  # (T, D) less the cost of the site's own customers who are sent home
    served: Offsets  # (T, D)
    held: Offsets  # (T, D) once the day's parcels are in


@kernel
def in_order_of_arrival(
    counts: Offsets, start: Offsets, sites: Indices, zone: Indices, uniform: Floats
) -> tuple[Offsets, Offsets, Indices, Indices]:
    """Deal lists to days, drop the empty ones, and shuffle each day. Returns day_start, start, site and zone (E,).

    The lists come row by row, and `counts` (T, R) says how many each day takes. `uniform` (N,) does the shuffling.
    """
    days, rows = counts.shape
    following = np.zeros(rows, np.int64)
    for row in range(1, rows):
        following[row] = following[row - 1]
        for day in range(days):
            following[row] += counts[day, row - 1]
    day_start = np.zeros(days + 1, np.int64)
    n = 0
    customer = np.zeros(len(uniform), np.int64)
    row_of = np.zeros(len(uniform), np.int32)
    for day in range(days):
        for row in range(rows):
            for one in range(following[row], following[row] + counts[day, row]):
                if start[one + 1] > start[one]:
                    # Fisher and Yates's shuffle, inside out.
                    place = day_start[day] + int(uniform[n] * (n - day_start[day] + 1))
                    customer[n] = customer[place]
                    row_of[n] = row_of[place]
                    customer[place] = one
                    row_of[place] = row
                    n += 1
            following[row] += counts[day, row]
        day_start[day + 1] = n
    new_start = np.zeros(n + 1, np.int64)
    entry = 0
    new_site = np.empty(len(sites), np.int32)
    new_zone = np.empty(len(sites), np.int32)
    for parcel in range(n):
        for old in range(start[customer[parcel]], start[customer[parcel] + 1]):
            new_site[entry] = sites[old]
            new_zone[entry] = zone[row_of[parcel]]
            entry += 1
        new_start[parcel + 1] = entry
    return day_start, new_start, new_site, new_zone


@kernel
def place(parcels: Parcels, share: float, compartments: Floats, leaving: Offsets) -> Placed:
    """Give each parcel the first site on its list that has room.

    `leaving` (K, D) holds the parcels at each site by their day of collection, modulo K. It is updated in place.
    """
    days = len(parcels.day_start) - 1
    (stay, count) = leaving.shape
    went = np.empty(len(parcels.lot), np.int32)
    saved = np.zeros((days, count))
    served = np.zeros((days, count), np.int64)
    held = np.zeros((days, count), np.int64)
    in_use = np.zeros(count, np.int64)
    for slot in range(stay):
        for site in range(count):
            in_use[site] += leaving[slot, site]
    for day in range(days):
        today = (parcels.first_day + day) % stay
        for n in range(np.uint64(parcels.day_start[day]), np.uint64(parcels.day_start[day + 1])):
            went[n] = ABSENT
            if parcels.lot[n] < share:
                went[n] = HOME
                for entry in range(np.uint64(parcels.start[n]), np.uint64(parcels.start[n + np.uint64(1)])):
                    chosen = np.uint32(parcels.site[entry])
                    if in_use[chosen] < compartments[chosen]:
                        due = today + parcels.nights[n]
                        leaving[np.uint64(due - stay * (due >= stay)), chosen] += 1
                        in_use[chosen] += 1
                        saved[day, chosen] += parcels.saving[entry]
                        served[day, chosen] += 1
                        went[n] = chosen
                        break
                if went[n] == HOME:
                    saved[day, np.uint32(parcels.site[parcels.start[n]])] -= parcels.turn_away_cost
        for site in range(count):
            held[day, site] = in_use[site]
            in_use[site] -= leaving[today, site]
            leaving[today, site] = 0
    return Placed(went, saved, served, held)
