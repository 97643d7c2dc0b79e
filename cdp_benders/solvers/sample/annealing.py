"""Simulated annealing over plans. A move rereads only the lists that hold the sites it changes.

Shapes are those of `plan.problem`, and `search.moves` explains settings.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Offsets, int64
from ...plan.problem import Economics, Lists
from ...plan.shares import Touched, touch, untouch
from ...runtime.kernels import kernel, subkernel
from ..search.moves import (
    MOST_MOVED,
    Freedom,
    Walk,
    accepts,
    book,
    empty_move,
    open_ledger,
    pick,
    propose,
    revalue,
    undo,
    uniform,
)


class Mentions(NamedTuple):
    """Where each site stands in the lists: site d has the mentions `start[d]` to `start[d + 1] - 1`."""

    start: Offsets
    list: Indices
    place: Indices
    pair: Indices


class _FirstOpen(NamedTuple):
    place: Indices  # (Q,) of the list's first open site; its length if there is none
    choice: Indices  # (Q,) that site's pair, or P for home
    demand: Floats  # (P + 1,)


class _Journal(NamedTuple):
    """What a move changed, so that it can be undone."""

    list: Indices
    place: Indices
    choice: Indices
    touched: Touched


@kernel
def index_mentions(pair_site: Indices, lists: Lists, site_count: int) -> tuple[Offsets, Indices, Indices, Indices]:
    start = np.zeros(site_count + 2, np.int64)
    for pair in lists.pair:
        start[pair_site[pair] + 2] += 1
    for site in range(site_count):
        start[site + 2] += start[site + 1]
    size = len(lists.pair)
    owners = np.empty(size, np.int32)
    places = np.empty(size, np.int32)
    pairs = np.empty(size, np.int32)
    for q in range(len(lists.parcels)):
        for entry in range(lists.start[q], lists.start[q + 1]):
            cursor = pair_site[lists.pair[entry]] + 1
            owners[start[cursor]] = q
            places[start[cursor]] = entry - lists.start[q]
            pairs[start[cursor]] = lists.pair[entry]
            start[cursor] += 1
    return start[:-1], owners, places, pairs


@subkernel
def _shift_customers(
    site: int,
    pair_site: Indices,
    lists: Lists,
    mentions: Mentions,
    walk: Walk,
    now: _FirstOpen,
    journal: _Journal,
    logged: int,
) -> int:
    """Move the customers of a site that has just opened or closed. Return the journal's new length."""
    opening = walk.setting[site] >= 0
    home = len(pair_site)
    begin = logged
    # Gather without branching, since whether a list changes is unpredictable.
    for mention in range(mentions.start[site], mentions.start[site + 1]):
        journal.list[logged] = mention - mentions.start[site]
        logged += mentions.place[mention] <= now.place[mentions.list[mention]]
    for line in range(begin, logged):
        mention = mentions.start[site] + journal.list[line]
        q = mentions.list[mention]
        place = mentions.place[mention]
        choice = mentions.pair[mention]
        if not opening:
            first = lists.start[q]
            length = lists.start[q + 1] - lists.start[q]
            while place < length and walk.setting[pair_site[lists.pair[first + place]]] < 0:
                place += 1
            choice = lists.pair[first + place] if place < length else home
        earlier = now.choice[q]
        journal.list[line] = q
        journal.place[line] = now.place[q]
        journal.choice[line] = earlier
        now.demand[earlier] -= lists.parcels[q]
        now.demand[choice] += lists.parcels[q]
        now.place[q] = place
        now.choice[q] = choice
        neighbour = earlier if opening else choice
        touch(journal.touched, int64(pair_site[neighbour]) if neighbour < home else site)
    return logged


@subkernel
def _partner(site: int, pair_site: Indices, lists: Lists, mentions: Mentions, freedom: Freedom, walk: Walk) -> int:
    """A neighbour in the other state to change along with `site`, or -1."""
    for _ in range(12 if mentions.start[site] < mentions.start[site + 1] else 0):
        q = mentions.list[pick(walk.random, mentions.start[site], mentions.start[site + 1])]
        other = pair_site[lists.pair[pick(walk.random, lists.start[q], lists.start[q + 1])]]
        if (walk.setting[other] >= 0) != (walk.setting[site] >= 0) and not freedom.kept[other]:
            return other
    return -1


@subkernel
def _first_choices(pair_site: Indices, lists: Lists, setting: Offsets) -> _FirstOpen:
    count = len(lists.parcels)
    now = _FirstOpen(np.empty(count, np.int32), np.empty(count, np.int32), np.zeros(len(pair_site) + 1))
    for q in range(count):
        entry = lists.start[q]
        while entry < lists.start[q + 1] and setting[pair_site[lists.pair[entry]]] < 0:
            entry += 1
        now.place[q] = entry - lists.start[q]
        now.choice[q] = lists.pair[entry] if entry < lists.start[q + 1] else len(pair_site)
        now.demand[now.choice[q]] += lists.parcels[q]
    return now


@kernel
def anneal(
    economics: Economics, lists: Lists, mentions: Mentions, freedom: Freedom, walk: Walk, temperatures: Floats
) -> Floats:
    """Try one move at each temperature, and keep the best feasible plan in `walk`. Return what each would gain."""
    count = len(walk.setting)
    pair_site = economics.pair_site
    size = MOST_MOVED * len(lists.parcels) + 1
    now = _first_choices(pair_site, lists, walk.setting)
    ledger = open_ledger(economics, freedom, now.demand, walk, 0.0)
    touched = np.empty(count + 1, np.int64)
    journal = _Journal(
        list=np.empty(size, np.int32),
        place=np.empty(size, np.int32),
        choice=np.empty(size, np.int32),
        touched=Touched(np.zeros(count, np.bool_), touched, np.zeros(1, np.int64)),
    )
    move = empty_move()
    gains = np.zeros(len(temperatures))
    sites, old, new = move
    for turn in range(len(temperatures)):
        sites[0] = freedom.movable[pick(walk.random, 0, len(freedom.movable))]
        sites[1] = _partner(sites[0], pair_site, lists, mentions, freedom, walk) if uniform(walk.random) < 0.5 else -1
        moved = propose(economics, freedom, walk, ledger, move, 1 + (sites[1] >= 0))
        if moved == 0:
            continue
        logged = int64(0)
        for i in range(moved):
            walk.setting[sites[i]] = new[i]
            touch(journal.touched, sites[i])
            if (old[i] >= 0) != (new[i] >= 0):
                logged = _shift_customers(sites[i], pair_site, lists, mentions, walk, now, journal, logged)
        changed = untouch(journal.touched)
        gains[turn] = revalue(economics, freedom, now.demand, walk, ledger, touched, changed)
        if accepts(ledger, walk, gains[turn], temperatures[turn]):
            book(freedom, walk, ledger, touched, changed)
            continue
        undo(freedom.rules, walk, ledger, move, moved)
        for line in range(logged - 1, -1, -1):
            q = journal.list[line]
            now.demand[now.choice[q]] -= lists.parcels[q]
            now.demand[journal.choice[line]] += lists.parcels[q]
            now.place[q] = journal.place[line]
            now.choice[q] = journal.choice[line]
    return gains
