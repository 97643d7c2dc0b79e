"""What a result rests on, as flat keys, so that two results can be told apart by more than their plans."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...study.settings import plain
from ...study.study import PairTable, Sites, Study

# Keys with these beginnings say which plans are allowed. All others change what a plan saves.
RESTRICTIONS = ("limits.", "rules.", "tables.statuses")


def assumptions(study: Study) -> dict[str, Any]:
    """The dotted keys of `study.toml`, and under `tables` a digest of each part of the data."""
    settings = {
        "choice": study.choice.model_dump(exclude={"seed", "scenarios", "exact"}),
        "categories": study.categories,
        "site_types": study.origin.settings.get("site_types") if study.origin else None,
        "operations": study.running if study.plans_for_days else {"plan_for": study.running.plan_for},
        "factors": study.factors,
        "money": study.money,
        "vans": study.vans and study.vans.stated,
        "limits": study.limits.model_dump() | {"max_changes": study.change_limit and study.change_limit.most},
        "rules": {rule.name: rule.stated.model_dump(exclude={"name"}, by_alias=True) for rule in study.rules or ()},
        "tables": _tables(study),
    }
    return _flat(plain(settings))


def _tables(study: Study) -> dict[str, str]:
    sites = study.sites
    demand = study.demand
    lists = study.rankings
    sizes = sites.capacity, sites.compartments, sites.min_demand
    costs = sites.fixed_cost, sites.cost_factor, sites.handling_cost, sites.opening_cost, sites.closing_cost
    of_demand = (demand.subzones, demand.zone, demand.parcels, demand.coordinates) if demand else ()
    of_lists = (lists.zone, lists.parcels, lists.start, lists.sites) if lists else ()
    return {
        "demand": _digest(*of_demand, *of_lists),
        "home_costs": _digest(study.zones.ids, *_of_home_costs(study)),
        "sites": _digest(*_places(sites)),
        "sizes": _digest(*sizes, sites.levels_today),
        "site_costs": _digest(*costs, *_cells(study.site_costs)),
        "distances": _digest(*_cells(study.distances)),
        "rivals": _digest(*_places(study.rivals), *_cells(study.rival_distances)),
        "statuses": _digest(sites.kept, sites.ruled_out),
    }


def _of_home_costs(study: Study) -> tuple[Any, ...]:
    vans = study.vans
    if vans is None:
        return (study.zones.home_cost,)
    # A zone's term that only repeats a key of [vans] would report that key's change twice.
    stated = vans.stated
    terms = vans.speed - stated.speed, vans.stated_home_minutes - stated.home_minutes
    return (
        vans.depot_coordinates,
        vans.depot,
        vans.subzone_area,
        *terms,
        vans.parcels_per_stop - stated.parcels_per_stop,
    )


def _places(sites: Sites | None) -> tuple[Any, ...]:
    return (sites.ids, sites.coordinates, *map(sites.attributes.get, sorted(sites.attributes))) if sites else ()


def _cells(table: PairTable | None) -> tuple[Any, ...]:
    return (table.row, table.column, table.value) if table else ()


def _digest(*parts: Any) -> str:
    """Numbers count in single precision, so that rounding in a sum or on another machine makes no difference."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update((part + 0).astype("<f4").tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return digest.hexdigest()[:12]


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: _in_json(value)}
    return flat


def _in_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_in_json, value))
    if isinstance(value, Mapping):
        return {key: _in_json(item) for key, item in value.items()}
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)
