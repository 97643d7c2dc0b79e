"""The nodes, ways and areas of an OpenStreetMap extract."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .. import limits
from .features import Shapes
from .overpass import as_plain_xml, has_shorthand

Tags = Mapping[str, str]
Trace = NDArray[np.int64]  # (nodes, 3): id, longitude and latitude, the last two in steps

SUFFIXES = (".pbf", ".osm")
STEPS_A_DEGREE = 10_000_000
_NOWHERE = 2**31 - 1
_PACKED = (b"\x1f\x8b", b"BZh", b"PK\x03\x04")
# What osmium overlooks in XML: JOSM's deleted elements, and Overpass's word that it gave up.
_DELETED = re.compile(rb"""<(node|way|relation)(?=[^>]*\saction=["']delete)[^>]*\sid=["'](-?[0-9]+)""")
_GAVE_UP = re.compile(rb"<remark>\s*runtime error")
_PLACED_IN_WAYS = re.compile(rb"<nd\s[^>]*lat=")


class Element(NamedTuple):
    name: str  # such as way/42
    tags: Tags
    traces: list[Trace]  # a node, a way or an area's outlines, broken where the extract lacks a node


def read_elements(data: bytes, source: str, keys: Collection[str], wanted: Callable[[Tags], bool]) -> list[Element]:
    """The elements that have one of these `keys` and are `wanted`, in an order that doesn't depend on the file's."""
    is_xml = data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
    if data.startswith(_PACKED):
        raise InputError(f"{source}: the extract is compressed; unpack it, or download it as .osm.pbf")
    if is_xml and _GAVE_UP.search(data):
        raise InputError(f"{source}: the extract is cut off, as Overpass ran out of time or memory; ask it for less")
    is_short = is_xml and has_shorthand(data)
    limits.check_memory(source, (3 if is_xml and not is_short else 30) * len(data))
    try:
        data = as_plain_xml(data) if is_short else data
        # By name, since an Overpass export may list an element twice.
        elements = {one.name: one for one in _Passes(data, "osm" if is_xml else "pbf", keys, wanted).elements()}
    except Exception as error:  # osmium has several errors for a damaged file, with no common base.
        if isinstance(error, MemoryError | ImportError):
            raise
        raise InputError(
            f"{source}: the extract is cut off, or is no OpenStreetMap file ({error}); download it again"
        ) from error
    for kind, number in _DELETED.findall(data) if is_xml and b"action=" in data else ():
        elements.pop(f"{kind.decode()}/{number.decode()}", None)
    return [elements[name] for name in sorted(elements, key=lambda name: (name[0], len(name), name))]


class _Passes:
    """A pass for each kind of element, since exports of Overpass and of editors come in any order."""

    def __init__(self, data: bytes, form: str, keys: Collection[str], wanted: Callable[[Tags], bool]) -> None:
        import osmium

        # Given a name instead of bytes, osmium would fetch one that looks like a URL.
        self.osmium = osmium
        self.file = osmium.io.FileBuffer(data, form)
        self.wanted = wanted
        self.keyed = osmium.filter.KeyFilter(*keys)
        self.locator = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        self.locator.ignore_errors()
        # Overpass's `out geom` gives ways their places and leaves out their nodes.
        self.way_locators = [] if form == "osm" and _PLACED_IN_WAYS.search(data) else [self.locator]
        self.new_nodes: dict[int, tuple[int, int]] | None = None

    def elements(self) -> Iterator[Element]:
        kinds = self.osmium.osm
        for node, tags in self._wanted(kinds.NODE, self.locator, self.keyed):
            yield Element(f"node/{node.id}", tags, _unbroken([(node.id, node.location.x, node.location.y)]))
        for way, tags in self._wanted(kinds.WAY, self.keyed, *self.way_locators):
            yield Element(f"way/{way.id}", tags, self._traces(way))
        areas = [
            (relation.id, tags, [member.ref for member in relation.members if member.type == "w"])
            for relation, tags in self._wanted(kinds.RELATION, self.keyed)
            if tags.pop("type", "") in ("multipolygon", "boundary")
        ]
        if members := {way for _, _, ways in areas for way in ways}:
            filters = [self.osmium.filter.IdFilter(members)] if 0 < min(members) <= max(members) < 2**36 else []
            ways = self._pass(kinds.WAY, *filters, *self.way_locators)
            outlines = {way.id: self._traces(way) for way in ways if way.id in members}
            for number, tags, parts in areas:
                yield Element(f"relation/{number}", tags, [one for way in parts for one in outlines.get(way, ())])

    def _pass(self, kind: Any, *filters: Any) -> Any:
        processor = self.osmium.FileProcessor(self.file, kind)
        for one in filters:
            processor.with_filter(one)
        return processor

    def _wanted(self, kind: Any, *filters: Any) -> Iterator[tuple[Any, dict[str, str]]]:
        for element in self._pass(kind, *filters):
            if element.visible and self.wanted(element.tags):
                yield element, dict(element.tags)

    def _traces(self, way: Any) -> list[Trace]:
        nodes = [(node.ref, node.x, node.y) for node in way.nodes]
        if nodes and min(nodes)[0] < 0:
            # An editor gives new nodes negative ids, which osmium's index doesn't hold.
            if self.new_nodes is None:
                every = self._pass(self.osmium.osm.NODE)
                self.new_nodes = {node.id: (node.location.x, node.location.y) for node in every if node.id < 0}
            nodes = [(ref, *self.new_nodes.get(ref, (x, y))) for ref, x, y in nodes]
        return _unbroken(nodes)


def _unbroken(nodes: list[tuple[int, int, int]]) -> list[Trace]:
    trace = np.array(nodes, np.int64).reshape(-1, 3)
    gaps = [place for place, node in enumerate(nodes) if node[1] == _NOWHERE]
    runs = [trace[first + 1 : stop] for first, stop in zip([-1, *gaps], [*gaps, len(nodes)], strict=True)]
    return [run for run in runs if len(run)]


def shapes_of(elements: list[Element], *, filled: bool) -> Shapes:
    """In (lon, lat); None where the extract lacks all nodes. If `filled`, closed outlines are polygons."""
    import shapely

    shapes = np.full(len(elements), None, object)
    for place, element in enumerate(elements):
        lines = [trace[:, 1:] / STEPS_A_DEGREE for trace in element.traces if len(trace) > 1]
        if len(lines) == 1:
            is_ring = filled and len(lines[0]) > 3 and element.traces[0][0, 0] == element.traces[-1][-1, 0]
            shapes[place] = (shapely.polygons if is_ring else shapely.linestrings)(lines[0])
        elif lines:
            outline = shapely.MultiLineString(lines)
            area = shapely.build_area(outline) if filled else None
            shapes[place] = outline if area is None or area.is_empty else area
        elif element.traces:
            shapes[place] = shapely.points(element.traces[0][0, 1:] / STEPS_A_DEGREE)
    return shapes
