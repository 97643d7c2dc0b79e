"""Digests of everything a sample depends on. Costs, capacities, limits and any status but `rival` are left out."""

import hashlib
import json
from dataclasses import replace

import numpy as np

from ..study.study import Study


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}".encode())
            digest.update((part + 0.0).astype("<f8").tobytes())  # + 0.0 makes -0.0 equal 0.0
        else:
            digest.update(json.dumps(part, sort_keys=True).encode())
    return digest.hexdigest()


def fingerprint(study: Study) -> dict[str, str]:
    """One digest for each part of the study. Stored samples hold these: changing one needs a new sample format."""
    sites = study.sites
    demand = study.demand
    table = study.distances
    if demand is None:
        lists = study.rankings
        assert lists is not None
        return {
            "demand": _digest(study.zones.ids, lists.zone, lists.parcels, lists.start, lists.sites),
            "sites": _digest(sites.ids),
        }
    choice = study.choice
    columns = sorted(sites.attributes)
    nests = sites.types if choice.nests else None
    # Beside a distance table, coordinates only serve maps.
    places = (demand.coordinates, sites.coordinates) if table is None else (None, None)
    unit = [study.projection.kilometres] if study.geographic and study.projection else []
    parts = {
        "demand": _digest(study.zones.ids, demand.subzones, demand.zone, demand.parcels, places[0]),
        "sites": _digest(sites.ids, nests, places[1], columns, *(sites.attributes[name] for name in columns)),
        "distances": _digest(study.geographic, *unit)
        if table is None
        else _digest(table.row, table.column, table.value),
        # Without defaults, so that a key added later leaves stored digests valid.
        "choice parameters": _digest(
            choice.model_dump(exclude={"seed", "scenarios", "exact"}, exclude_defaults=True),
            {name: one.model_dump(exclude={"share"}, exclude_defaults=True) for name, one in study.categories.items()},
        ),
    }
    if study.rivals_alone is not None:
        theirs = fingerprint(study.rivals_alone)
        parts["rivals"] = _digest(theirs["sites"], theirs["distances"])
    return parts


def demand_factor(before: Study, after: Study) -> float | None:
    """By how much all parcels have grown, if the two studies' customers are otherwise the same and choose alike."""
    factor = 1.0
    if before.demand is not None and after.demand is not None:
        old = before.demand
        new = after.demand
        if old.parcels.shape != new.parcels.shape or old.mean_latitude != new.mean_latitude or not old.parcels.any():
            return None
        factor = float(new.parcels.sum() / old.parcels.sum())
        if not factor > 0 or not np.allclose(new.parcels, factor * old.parcels, rtol=1e-13, atol=0):
            return None
        after = replace(after, demand=replace(new, parcels=old.parcels))
    return factor if fingerprint(before) == fingerprint(after) else None
