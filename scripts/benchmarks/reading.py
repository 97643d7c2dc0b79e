"""Reading and routing an extract, and reading orders, each also at ten times the size."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cdp_benders

from .measuring import Row, isolated, peak_megabytes, timed

_TERMS = """
[defaults]
demand.parcels = 1
zones.home_cost = 4
sites.capacity = inf
sites.cost_factor = 0.5
[categories.all]
distance = -2
"""
_FROM_EXTRACT = """
data = {{ demand = '{0}', sites = '{0}', streets = '{0}' }}
files = {{ demand.keep.building = true, sites.keep.shop = true }}
choice.metric = "walking"
"""
_BLOCK_DEGREES = 0.001
_BLOCKS_ACROSS = 50


def reading(options: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        extract = (options.studies.parent / "data" / "osm" / "liechtenstein-latest.osm.pbf").resolve()
        if extract.is_file():
            yield from _measured("Liechtenstein, every shop", folder, _FROM_EXTRACT.format(extract))
        else:
            print(f"Skipped: there is no {extract}")
        for length in (50, 500):
            _write_town(folder / "town.osm.pbf", length)
            settings = _FROM_EXTRACT.format("town.osm.pbf") + "choice.max_distance = 2"
            yield from _measured(f"a town of {length * _BLOCKS_ACROSS:,} blocks", folder, settings)
        for orders in (10**6, 10**7):
            _write_orders(folder, orders)
            yield from _measured(f"{orders:,} orders", folder, 'data = { demand = "orders.csv", sites = "sites.csv" }')


def _measured(name: str, folder: Path, settings: str) -> list[Row]:
    (folder / "study.toml").write_text(settings + _TERMS)
    return [{"input": name} | row for row in isolated(_read, folder)]


def _read(folder: Path) -> list[Row]:
    study, seconds = timed(lambda: cdp_benders.read_study(folder))
    walks = 0 if study.distances is None else len(study.distances.value)
    row = {"subzones": len(study.demand.subzones), "sites": len(study.sites), "walks": walks}
    return [row | {"seconds": seconds, "peak_mb": peak_megabytes()}]


def _write_town(path: Path, length: int) -> None:
    """A grid of streets, with a building in each block and a shop at every fiftieth."""
    import osmium
    from osmium.osm.mutable import Node, Way

    corners = np.arange(1, length * _BLOCKS_ACROSS + 1).reshape(length, _BLOCKS_ACROSS)
    with osmium.SimpleWriter(str(path), overwrite=True) as writer:
        for first, shift in ((0, 0.0), (corners.size, 0.3)):
            for (north, east), number in np.ndenumerate(corners):
                tags = {"building": "yes"} if first else {"shop": "kiosk"} if (7 * north + east) % 50 == 0 else {}
                place = (10 + (east + shift) * _BLOCK_DEGREES, 50 + (north + shift) * _BLOCK_DEGREES)
                writer.add_node(Node(id=int(first + number), location=place, tags=tags))
        for number, street in enumerate([*corners.tolist(), *corners.T.tolist()], 1):
            writer.add_way(Way(id=number, nodes=street, tags={"highway": "residential"}))


def _write_orders(folder: Path, count: int) -> None:
    """Fifty orders a postcode, each at an address of its own."""
    import pyarrow.csv

    rng = np.random.default_rng(0)
    postcode = rng.integers(count // 50, size=count)
    lat, lon = (rng.random((count // 50, 2))[postcode] + rng.normal(0, 0.001, (count, 2)) + [50, 10]).round(6).T
    orders = pyarrow.table({"order": np.arange(count), "subzone": postcode, "lat": lat, "lon": lon})
    pyarrow.csv.write_csv(orders, folder / "orders.csv")
    (folder / "sites.csv").write_text("site,lat,lon\na,50.5,10.5\n")
