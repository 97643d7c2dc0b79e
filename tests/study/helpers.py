"""A small study to vary, and ways to look at what was read."""

import dataclasses
import tomllib

import numpy as np
import pytest

from cdp_benders import InputError
from cdp_benders.study.reading import read_study

SETTINGS = """
name = "Small"

[data]
demand = "demand.csv"
sites = "sites.csv"
zones = "zones.csv"

[categories.all]
distance = -0.5

[site_types.store]
capacity = 60
min_demand = 5
cost_factor = 0.5
handling_cost = 0.25

[site_types.modular]
capacity = [10, 20, 30]
fixed_cost = [3, 5, 6]
cost_factor = 0.6
"""
TABLES = {
    "sites": "site,type,x,y\ns10,store,0,0\ns2,modular,3,4\n",
    "zones": "zone,home_cost\nNA,4\n007,2.5\n",
    "demand": "subzone,zone,x,y,parcels\na1,NA,0,1,10\na10,007,2,2,20\na2,007,3,3,30.5\n",
}
RANKED = {"data.demand": None, "categories": None}


def write(folder, settings=SETTINGS, **tables):
    """The small study with some tables replaced or added, each as text or bytes."""
    added = "".join(f'{name} = "{name}.csv"\n' for name in tables if name not in TABLES)
    (folder / "study.toml").write_text(settings.replace("[data]\n", f"[data]\n{added}"), encoding="utf-8")
    for name, content in (TABLES | tables).items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def read(folder, overrides=None, **tables):
    return read_study(write(folder, **tables), overrides=overrides)


def refusal(folder, overrides=None, **tables):
    with pytest.raises(InputError) as caught:
        read(folder, overrides, **tables)
    return str(caught.value)


def leaves(value, path=""):
    """Every field of a study that holds no others, by dotted name."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if not isinstance(value, dict):
        return {path: value}
    return {name: leaf for key, item in value.items() for name, leaf in leaves(item, f"{path}.{key}").items()}


def contents(study):
    """A study in a form that compares exactly, order of categories included. Where it came from is left out."""
    return [
        (name, (leaf.dtype, leaf.tolist()) if isinstance(leaf, np.ndarray) else leaf)
        for name, leaf in leaves(study).items()
        if name not in (".warnings", ".files") and not name.startswith(".origin")
    ]


def advised(message, *settings):
    """As overrides, settings such as `rows = "site" under [files.distances]`, each of which the message must give."""
    overrides = {}
    for setting in settings:
        assert setting in message
        assignment, section = setting.removesuffix("]").split(" under [")
        overrides |= {f"{section}.{key}": value for key, value in tomllib.loads(assignment).items()}
    return overrides
