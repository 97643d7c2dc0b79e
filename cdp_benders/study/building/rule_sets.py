"""From `[[rules]]` and the tables' own columns to the sets of sites that each rule is about."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Offsets
from ...errors import InputError
from ..faults import Faults, quoted, suggestion
from ..ids import as_text, as_word, natural_order
from ..neighbours import ROUNDING, Pairs, sites_in_reach, sites_near_each_other
from ..rule_keys import in_words, values_of
from ..schema import Rule
from ..seasons import promised_seasons, season_shares
from ..study import SiteRule, Study
from ..tables.filters import is_kept
from ..tables.layout import ATTRIBUTE
from ..tables.opening import column_named
from ..tables.table import YES_OR_NO, Table
from .demand_tables import exact_sums

_SURELY_METRES = 50


@dataclass(frozen=True)
class RuleTables:
    sites: Table
    demand: Table | None


def columns_of(rules: Sequence[Rule]) -> tuple[str, ...]:
    """Those that the rules name, in either table."""
    return tuple(column for rule in rules for column in (*rule.where, rule.per, rule.weight) if column)


def read_rules(
    study: Study, rules: Sequence[Rule], tables: RuleTables, source: str, faults: Faults
) -> tuple[SiteRule, ...] | None:
    """`study` has its rivals set apart."""
    reader = _RuleReader(study, tables)
    found: dict[str, SiteRule] = {}
    for number, rule in enumerate(rules, 1):
        unit = study.distance_unit if rule.apart is None else study.length_unit
        name = rule.name or in_words(rule, unit)
        name += f" (rule {number})" * (name in found)
        distance = rule.apart or rule.within or 0.0
        if unit == "km" and distance >= _SURELY_METRES:
            faults.warn(
                f"{source}: the rule {quoted(name)}: distances are in km; for {distance:g} m, write {distance / 1000:g}"
            )
        try:
            found[name] = reader.read(rule, name)
        except InputError as error:
            faults.add(f"{source}: the rule {quoted(name)}: {error}")
    faults.raise_any()
    return tuple(found.values()) or None


def promised_shares(study: Study) -> Floats:
    """(D, S): the strictest of the rules' service promises, or 1."""
    most = np.ones((len(study.sites), len(season_shares(study.running))))
    for rule in study.rules or ():
        if (share := rule.stated.turned_away_at_most) is not None:
            cells = rule.sites[:, None], promised_seasons(rule.stated, study.running)
            most[cells] = np.minimum(most[cells], share)
    return most


def with_promises(study: Study) -> Study:
    most = promised_shares(study)
    return study if (most == 1).all() else replace(study, sites=replace(study.sites, most_turned_away=most))


class _RuleReader:
    def __init__(self, study: Study, tables: RuleTables) -> None:
        self._study = study
        self._tables = tables
        row_of = {site: row for row, site in enumerate(tables.sites.texts("site"))}
        self._rows = [row_of[site] for site in study.sites.ids]

    def read(self, rule: Rule, name: str) -> SiteRule:
        counts = self._sites_that_count(rule)
        if rule.cover is not None:
            return self._coverage(rule, name, counts)
        areas, area = _areas(self._site_column(rule.per), rule) if rule.per else (("",), np.zeros(len(counts), int))
        area = np.where(counts, area, -1)
        if (area < 0).all():
            raise InputError(f"no site that it matches has a value in the column {quoted(rule.per)}")
        if rule.apart is not None:
            return self._spacing(rule, name, areas, area)
        sites = np.flatnonzero(area >= 0)
        start = np.append(0, np.cumsum(np.bincount(area[sites], minlength=len(areas))))
        sites = sites[np.argsort(area[sites], kind="stable")]
        return SiteRule(name=name, stated=rule, areas=areas, area=np.arange(len(areas)), start=start, sites=sites)

    def _site_column(self, column: str) -> list[str]:
        """Each of our sites' cells. A type or a status that is left to its default counts as written."""
        sites = self._study.sites
        if column == "type" and any(sites.types):
            return list(sites.types)
        if column == "status":
            return np.select([sites.kept, sites.ruled_out], ["open", "closed"], "candidate").tolist()
        cells = column_named(self._tables.sites, column)
        return [as_text(cells[row]) for row in self._rows]

    def _sites_that_count(self, rule: Rule) -> Flags:
        counts = np.ones(len(self._rows), bool)
        for column, wanted in rule.where.items():
            codes, texts = pd.factorize(np.array(self._site_column(column), object))
            matches = np.zeros(len(texts), bool)
            for value in values_of(wanted):
                own = np.array([_matches(text, value) for text in texts])
                if not own.any():
                    hint = suggestion(as_text(value), filter(None, texts))
                    raise InputError(f"no site of ours has {quoted(as_text(value))} as its {quoted(column)}{hint}")
                matches |= own
            counts &= matches[codes]
        if not counts.any():
            raise InputError("it matches no site, since none has all of the values under `where`")
        return counts

    def _spacing(self, rule: Rule, name: str, areas: tuple[str, ...], area: Offsets) -> SiteRule:
        assert rule.apart is not None
        sites = self._study.sites
        if sites.coordinates is None:
            raise InputError("sites have no coordinates; add lat and lon, or x and y, to the sites table")
        pairs = too_close(self._study, np.where(sites.ruled_out, -1, area), rule.apart * (1 - 2 * ROUNDING))
        start, members = _flattened(list(_cliques(pairs)))
        area_of_set = area[members[start[:-1]]]
        return SiteRule(
            name=name, stated=rule, areas=areas, area=area_of_set, start=start, sites=members, site_area=area
        )

    def _coverage(self, rule: Rule, name: str, counts: Flags) -> SiteRule:
        assert rule.within is not None
        study = self._study
        assert study.demand is not None
        areas, area, subzone, weight = self._demand_to_cover(rule)
        pairs = sites_in_reach(study, counts & ~study.sites.ruled_out, rule.within)
        order = np.lexsort((pairs.second, pairs.first))
        in_reach = pairs.second[order].tolist()
        ends = pairs.first[order].searchsorted(np.arange(len(study.demand.subzones) + 1)).tolist()
        shares = weight / np.bincount(area, weight)[area]
        sets: dict[tuple[int, tuple[int, ...]], float] = defaultdict(float)
        for own_area, place, share in zip(area.tolist(), subzone.tolist(), shares.tolist(), strict=True):
            sets[own_area, tuple(in_reach[ends[place] : ends[place + 1]])] += share
        start, sites = _flattened([members for _, members in sets])
        return SiteRule(
            name=name,
            stated=rule,
            areas=areas,
            area=np.array([own_area for own_area, _ in sets], np.int64),
            start=start,
            sites=sites,
            share=np.array(list(sets.values())),
        )

    def _demand_to_cover(self, rule: Rule) -> tuple[tuple[str, ...], Offsets, Offsets, Floats]:
        """The areas that have any, and the area, subzone and weight of each part of it."""
        table = self._tables.demand
        demand = self._study.demand
        assert table is not None
        assert demand is not None
        weight = table.numbers("parcels")
        if rule.weight is not None:
            key = ATTRIBUTE + rule.weight
            weight = table.with_column(key, column_named(table, rule.weight)).numbers(key, cure="write 0 for none")
        texts = [as_text(cell) for cell in column_named(table, rule.per)] if rule.per else ["all"] * len(table)
        areas, area = _areas(texts, rule, weight > 0)
        subzone = table.positions("subzone", demand.subzones, table.source)
        parts, part = np.unique(area * len(demand.subzones) + subzone, return_inverse=True)
        weight = exact_sums(part, weight, len(parts))[parts >= 0]
        return areas if rule.per else ("",), *np.divmod(parts[parts >= 0], len(demand.subzones)), weight


def too_close(study: Study, area: Offsets, reach: float) -> Pairs:
    """The pairs of sites of one `area` (D,) within `reach`, but for those of which both must stay."""
    pairs = sites_near_each_other(study, area >= 0, reach)
    kept = study.sites.kept
    return pairs.only((area[pairs.first] == area[pairs.second]) & ~(kept[pairs.first] & kept[pairs.second]))


def _matches(text: str, value: object) -> bool:
    if isinstance(value, bool):
        return (YES_OR_NO | {"1": 1, "0": 0}).get(text.lower()) == value
    return is_kept(text, frozenset([as_word(value)]))


def _areas(texts: list[str], rule: Rule, counts: Flags | None = None) -> tuple[tuple[str, ...], Offsets]:
    """The distinct values as they are first spelt, and each cell's place among them; -1 for one that is left out."""
    known = {as_word(text): text for text in texts if text}
    for area in rule.except_ or ():
        if as_word(area) not in known:
            hint = suggestion(as_text(area), known.values())
            raise InputError(f"except: the column {quoted(rule.per)} has no {quoted(as_text(area))}{hint}")
    if counts is not None:
        texts = [text * bool(is_counted) for text, is_counted in zip(texts, counts, strict=True)]
    left_out = set(map(as_word, rule.except_ or ()))
    spellings = {as_word(text): text for text in reversed(texts) if text and as_word(text) not in left_out}
    areas = natural_order(spellings.values())
    if not areas:
        raise InputError(f"the column {quoted(rule.per or rule.weight or 'parcels')} leaves it nothing to count")
    place = {as_word(name): index for index, name in enumerate(areas)}
    return areas, np.array([place.get(as_word(text), -1) for text in texts], np.int64)


def _flattened(sets: Sequence[Sequence[int]]) -> tuple[Offsets, Offsets]:
    return np.cumsum([0, *map(len, sets)], dtype=np.int64), np.fromiter(chain.from_iterable(sets), np.int64)


def _cliques(pairs: Pairs) -> Iterable[list[int]]:
    """Maximal cliques that hold every pair. One row for a clique bounds far better than one for each of its pairs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = int(max(pairs.first.max(initial=0), pairs.second.max(initial=0))) + 1
    ends = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
    graph = coo_array((np.ones(len(ends[0]), bool), ends), (count, count)).tocsr()
    component = connected_components(graph, directed=False)[1]
    cliques: list[list[int]] = []
    for sites in np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1]):
        if len(sites) > 1:
            near = (sites.searchsorted(graph.indices[graph.indptr[site] : graph.indptr[site + 1]]) for site in sites)
            cliques += (sites[clique].tolist() for clique in _covering_cliques(list(map(_as_bits, near))))
    return sorted(cliques)


def _as_bits(places: Offsets) -> int:
    return int.from_bytes(np.packbits(np.bincount(places) > 0, bitorder="little").tobytes(), "little")


def _covering_cliques(neighbours: list[int]) -> Iterable[list[int]]:
    """A set of sites is the bits of a number, since wide spacing makes them large."""
    uncovered = neighbours.copy()
    for site, others in enumerate(neighbours):
        while uncovered[site]:
            clique = [site]
            members = 1 << site
            candidates = others
            while candidates:
                wanted = candidates & uncovered[site] or candidates
                lowest = wanted & -wanted
                members |= lowest
                clique.append(lowest.bit_length() - 1)
                candidates &= neighbours[clique[-1]]
            rest = ~members
            for member in clique:
                uncovered[member] &= rest
            yield sorted(clique)
