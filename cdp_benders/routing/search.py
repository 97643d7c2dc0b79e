"""PyVRP's routes for one sector, with no site and with the plan.

PyVRP holds the interpreter's lock, so each sector is routed by this file as a script: a pickled dictionary of
`route_both`'s arguments comes in, and its answer goes out. For a quick start it imports nothing of the package.
Place 0 is the depot. Shapes: N places.
"""

import pickle
import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyvrp
from numpy.typing import NDArray
from pyvrp.search import NeighbourhoodParams
from pyvrp.stop import MaxRuntime, MultipleCriteria, NoImprovement

Routes = list[list[int]]

# PyVRP counts in whole numbers, and caps its penalty for each unit of overload. So a parcel is many units.
_UNITS_A_PARCEL = 1000
_DEAREST_UNIT = 200
_IDLE_ITERATIONS_A_STOP = 30
_ROUNDED_SHIFT = 0.999  # which leaves room for rounding each leg to seconds
_NEIGHBOURS = 20


class Places(NamedTuple):
    km: NDArray[np.float64]  # (N, N)
    hours: NDArray[np.float64]
    parcels: NDArray[np.int64]  # (N,)
    minutes: NDArray[np.float64]


def route_both(
    *,
    points: NDArray[np.float64],  # (N, 2 or 3) in km of road
    speed: NDArray[np.float64],  # (N,)
    parcels: NDArray[np.int64],
    minutes: NDArray[np.float64],
    networks: list[NDArray[np.int64]],  # the places of each, the depot first
    vans: dict[str, Any],
    seconds: float,
    seed: int,
) -> list[list[tuple[list[int], float, float]]]:
    """For each network, the places, km and hours of each route."""
    ends = time.monotonic() + seconds
    km = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in points.T))
    speeds = np.add.outer(speed, speed) / 2
    speeds[0] = speeds[:, 0] = vans["depot_speed"]
    hours = km / speeds

    answer = []
    # Searches from unrelated starts would differ by more than the plan saves, so both are cut from one tour.
    tour = _two_opt(km, _nearest_neighbour_tour(km))
    for number, chosen in enumerate(networks):
        pairs = np.ix_(chosen, chosen)
        places = Places(km[pairs], hours[pairs], parcels[chosen], minutes[chosen])
        own_tour = _two_opt(places.km, chosen.searchsorted(tour[np.isin(tour, chosen)]))
        # PyVRP seldom gets rid of a long route by itself, so it starts with full ones.
        start = _split(places, own_tour[1:], vans)
        routes = _search(places, vans, start, max(ends - time.monotonic(), 0.0) / (len(networks) - number), seed)
        legs = [([0, *route], [*route, 0]) for route in routes]
        answer.append(
            [
                (
                    chosen[route].tolist(),
                    places.km[own].sum(),
                    places.hours[own].sum() + places.minutes[route].sum() / 60,
                )
                for route, own in zip(routes, legs, strict=True)
            ]
        )
    return answer


def _nearest_neighbour_tour(km: NDArray[np.float64]) -> NDArray[np.int64]:
    tour = np.zeros(len(km), np.int64)
    barred = np.zeros(len(km))
    for step in range(1, len(km)):
        barred[tour[step - 1]] = np.inf
        tour[step] = (km[tour[step - 1]] + barred).argmin()
    return tour


def _two_opt(km: NDArray[np.float64], tour: NDArray[np.int64]) -> NDArray[np.int64]:
    """Reverse stretches while that shortens the tour, which starts at the depot."""
    tour = np.append(tour, 0)
    legs = km[tour[:-1], tour[1:]]
    is_shortened = True
    while is_shortened:
        is_shortened = False
        for first in range(1, len(tour) - 2):
            change = km[tour[first - 1], tour[first:-1]] + km[tour[first], tour[first + 1 :]] - legs[first:]
            end = first + 1 + int(change.argmin())
            if change.min() < legs[first - 1] - 1e-9:
                tour[first:end] = tour[first:end][::-1].copy()
                legs = km[tour[:-1], tour[1:]]
                is_shortened = True
    return tour[:-1]


def _split(places: Places, tour: NDArray[np.int64], vans: dict[str, Any]) -> Routes:
    """The cheapest way to cut a tour into routes (Prins 2004). A stop that no shift allows gets a route of its own."""
    km, hours = (np.append(0.0, np.cumsum(legs[tour[:-1], tour[1:]])) for legs in (places.km, places.hours))
    load, at_stops = (np.append(0.0, np.cumsum(own[tour])) for own in (places.parcels, places.minutes / 60))
    least = np.zeros(len(tour) + 1)
    first = np.zeros(len(tour), np.int64)
    for last, place in enumerate(tour):
        starts = slice(last + 1)
        driven = places.km[0, tour[starts]] + km[last] - km[starts] + places.km[place, 0]
        worked = places.hours[0, tour[starts]] + hours[last] - hours[starts] + places.hours[place, 0]
        worked += at_stops[last + 1] - at_stops[starts]
        fits = (worked <= _ROUNDED_SHIFT * vans["shift_hours"]) & (load[last + 1] - load[starts] <= vans["load"])
        fits[last] = True
        cost = least[starts] + vans["cost_per_route"] + vans["cost_per_km"] * driven + vans["cost_per_hour"] * worked
        first[last] = np.where(fits, cost, np.inf).argmin()
        least[last + 1] = cost[first[last]]
    routes = []
    end = len(tour)
    while end:
        routes.append(tour[first[end - 1] : end].tolist())
        end = int(first[end - 1])
    return routes


def _fleet(vans: dict[str, Any], count: int) -> pyvrp.VehicleType:
    a_metre = vans["cost_per_km"] / 1000
    a_second = vans["cost_per_hour"] / 3600
    scale = _DEAREST_UNIT / max(a_metre, a_second, vans["cost_per_route"] / 1e4, 1e-100)
    return pyvrp.VehicleType(
        num_available=count,
        capacity=[int(vans["load"]) * _UNITS_A_PARCEL],
        fixed_cost=round(scale * vans["cost_per_route"]),
        shift_duration=int(3600 * vans["shift_hours"]),
        unit_distance_cost=round(scale * a_metre),
        unit_duration_cost=round(scale * a_second),
    )


def _search(places: Places, vans: dict[str, Any], start: Routes, seconds: float, seed: int) -> Routes:
    """In metres and seconds. PyVRP's clients are the places after the depot."""
    if len(places.km) == 1:
        return []
    clients = [
        pyvrp.Client(place, [int(parcels) * _UNITS_A_PARCEL], service_duration=round(60 * minutes))
        for place, (parcels, minutes) in enumerate(zip(places.parcels, places.minutes, strict=True))
    ]
    distances, durations = ([np.rint(legs).astype(np.int64)] for legs in (1000 * places.km, 3600 * places.hours))
    locations = [pyvrp.Location(0, 0)] * len(clients)
    data = pyvrp.ProblemData(
        locations, clients[1:], [pyvrp.Depot(0)], [_fleet(vans, len(start) + 1)], distances, durations
    )
    stop = MultipleCriteria([MaxRuntime(seconds), NoImprovement(_IDLE_ITERATIONS_A_STOP * data.num_clients)])
    first = pyvrp.Solution(data, [[place - 1 for place in route] for route in start])
    params = pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(history_length=50, exhaustive_on_best=False),
        neighbourhood=NeighbourhoodParams(num_neighbours=_NEIGHBOURS),
    )
    best = pyvrp.solve(data, stop, seed, collect_stats=False, params=params, initial_solution=first).best
    return [[1 + visit.idx for visit in route if visit.is_client()] for route in best.routes()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # routes that break a limit are counted by the caller
    pickle.dump(route_both(**pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
