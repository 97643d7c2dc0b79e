"""Where two results differ: in their sites, and in what they rest on."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..report.spreadsheet import defused
from ..results.words.assumptions import RESTRICTIONS
from .sides import Side

CHANGES = ("only_a", "only_b", "resized", "same")
_OF_SAMPLE = ("model", "scenarios", "seed")


class Difference(NamedTuple):
    key: str
    a: Any
    b: Any

    @property
    def changes_savings(self) -> bool:
        """Or else it only changes which plans are allowed."""
        return not self.key.startswith(RESTRICTIONS)


def site_changes(a: Side, b: Side) -> pd.DataFrame:
    """A row for each site that is open in either, those that differ first."""
    ids = a.open_sites.index.union(b.open_sites.index, sort=False)
    first = a.open_sites.reindex(ids)
    second = b.open_sites.reindex(ids)
    # A new service level changes the capacity of the same compartments.
    has_compartments = first["compartments"].notna() & second["compartments"].notna()
    is_same = np.where(
        has_compartments,
        first["compartments"] == second["compartments"],
        np.isclose(first["capacity"], second["capacity"], rtol=1e-9),
    )
    is_same &= (first["rented"] == second["rented"]).to_numpy()
    rank = np.select([second["capacity"].isna(), first["capacity"].isna(), ~is_same], [0, 1, 2], 3)
    places = all_places(a, b).reindex(ids.map(defused)).set_axis(ids)
    table = pd.DataFrame(
        {
            "site": ids,
            "name": places["name"].fillna(""),
            "type": second["type"].where(second["type"].notna(), first["type"]),
            "change": np.array(CHANGES)[rank],
        },
        ids,
    )
    for column in ("capacity", "compartments", "parcels"):
        table[f"{column}_a"] = first[column]
        table[f"{column}_b"] = second[column]
    if any(a.open_sites["rented"]) or any(b.open_sites["rented"]):
        table = table.assign(rented_a=first["rented"].fillna(""), rented_b=second["rented"].fillna(""))
    table = table.join(places.drop(columns=["name", "status"]))
    return table.iloc[np.argsort(rank, kind="stable")].reset_index(drop=True)


def all_places(a: Side, b: Side) -> pd.DataFrame:
    """The sites of both. Where one has degrees and the other x and y, only B's coordinates count."""
    columns = b.places.columns if len(b.places.columns) > 2 else a.places.columns
    parts = [b.places, a.places[~a.places.index.isin(b.places.index)]]
    return pd.concat([part for part in parts if len(part)] or parts[:1]).reindex(columns=columns)


def premise_differences(a: Side, b: Side) -> list[Difference]:
    """Of a result from an earlier release, only the sample and the cost of home delivery are known."""
    found = [Difference(key, a.document.get(key), b.document.get(key)) for key in _OF_SAMPLE]
    if a.assumptions is not None and b.assumptions is not None:
        keys = (key for key in {**a.assumptions, **b.assumptions} if key != "choice.model")
        found += [Difference(key, a.assumptions.get(key), b.assumptions.get(key)) for key in keys]
    if not math.isclose(a.document["baseline_cost"], b.document["baseline_cost"], rel_tol=1e-9):
        found.append(Difference("baseline_cost", a.document["baseline_cost"], b.document["baseline_cost"]))
    return [one for one in found if one.a != one.b]
