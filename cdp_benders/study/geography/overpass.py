"""Overpass's `out center`, `out bb` and `out geom` as plain OpenStreetMap XML, which is all that osmium reads."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

# A centre, a way's box with none of its places, or places within a relation's member.
_SHORTHAND = re.compile(
    rb"<center\s|<way\s[^>]*>\s*<bounds\s[^>]*>\s*(?!\s|<nd\s[^>]*lat=)|<member\s[^>]*[^/>]>\s*<nd[\s/]"
)


def has_shorthand(xml: bytes) -> bool:
    return _SHORTHAND.search(xml) is not None


def as_plain_xml(xml: bytes) -> bytes:
    """Every place becomes a node. A feature that has only a centre becomes a way of that one node."""
    extract = _Rewriting(ElementTree.fromstring(xml))
    for way in extract.root.findall("way"):
        extract.place_way(way)
    for relation in extract.root.findall("relation"):
        extract.place_relation(relation)
    return bytes(ElementTree.tostring(extract.root, encoding="utf-8"))


class _Rewriting:
    """New elements get negative ids, as in an editor."""

    def __init__(self, root: Element) -> None:
        self.root = root
        self.nodes = {node.get("id") for node in root.findall("node") if "lat" in node.attrib}
        self.placed_ways: set[str | None] = set()
        self.node_at: dict[tuple[str, str], str] = {}

    def place_way(self, way: Element) -> None:
        centre = _take_centre(way)
        for step in way.findall("nd"):
            self._place_step(way, step)
        if centre and not any(step.get("ref") in self.nodes for step in way.findall("nd")):
            way.insert(0, Element("nd", ref=self._node(*centre)))
        if any(step.get("ref") in self.nodes for step in way.findall("nd")):
            self.placed_ways.add(way.get("id"))

    def place_relation(self, relation: Element) -> None:
        centre = _take_centre(relation)
        ways = relation.findall("member[@type='way']")
        for member in ways:
            if steps := member.findall("nd"):
                del member[:]
                member.set("ref", self._new_way(steps))
        if centre and not any(member.get("ref") in self.placed_ways for member in ways):
            step = Element("nd", ref=self._node(*centre))
            relation.insert(0, Element("member", type="way", ref=self._new_way([step]), role="outer"))

    def _place_step(self, way: Element, step: Element) -> None:
        if "lat" not in step.attrib:
            if "ref" not in step.attrib:  # beyond the box of the query
                way.remove(step)
            return
        lat = step.attrib.pop("lat")
        lon = step.attrib.pop("lon")
        if "ref" not in step.attrib:
            step.set("ref", self._node(lat, lon))
        elif step.get("ref") not in self.nodes:
            self._add_node(step.attrib["ref"], lat, lon)

    def _node(self, lat: str, lon: str) -> str:
        if (lat, lon) not in self.node_at:
            self.node_at[lat, lon] = self._add_node(str(-len(self.root)), lat, lon)
        return self.node_at[lat, lon]

    def _add_node(self, number: str, lat: str, lon: str) -> str:
        SubElement(self.root, "node", id=number, lat=lat, lon=lon)
        self.nodes.add(number)
        return number

    def _new_way(self, steps: list[Element]) -> str:
        way = SubElement(self.root, "way", id=str(-len(self.root)))
        way.extend(steps)
        self.place_way(way)
        return way.attrib["id"]


def _take_centre(element: Element) -> tuple[str, str] | None:
    """Its latitude and longitude, or those of the middle of its box."""
    if (centre := element.find("center")) is not None:
        element.remove(centre)
        return centre.attrib["lat"], centre.attrib["lon"]
    if (box := element.find("bounds")) is None:
        return None
    lat, lon = ((float(box.attrib[f"min{axis}"]) + float(box.attrib[f"max{axis}"])) / 2 for axis in ("lat", "lon"))
    return f"{lat:.7f}", f"{lon:.7f}"
