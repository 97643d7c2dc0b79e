"""Setting rivals apart. Tables list them among the sites, but no plan decides on them, so solvers never see them."""

from dataclasses import replace

import numpy as np

from ...arrays import Flags, Indices
from ..study import PairTable, Rankings, Study


def set_rivals_apart(study: Study) -> Study:
    """The study with the sites that are marked `rival` moved to `Study.rivals`."""
    rival = study.sites.rival
    if rival is None:
        return study
    sites = replace(study.sites, rival=None)
    place = np.where(rival, np.cumsum(rival), np.cumsum(~rival)).astype(np.int32) - 1
    study = replace(study, sites=sites.only(~rival), rivals=sites.only(rival))
    if (table := study.distances) is not None:
        study = replace(study, distances=table.only_columns(~rival), rival_distances=table.only_columns(rival))
    if (costs := study.site_costs) is not None:
        ours = ~rival[costs.row]
        costs = PairTable(row=place[costs.row[ours]], column=costs.column[ours], value=costs.value[ours])
        study = replace(study, site_costs=costs if ours.any() else None)
    if study.rankings is not None:
        lists, ended_at = end_at_first_rival(study.rankings, rival)
        ranked_rival = np.append(place, np.int32(-1))[ended_at]
        study = replace(study, rankings=replace(lists, sites=place[lists.sites]), ranked_rival=ranked_rival)
    return study


def end_at_first_rival(lists: Rankings, rival: Flags) -> tuple[Rankings, Indices]:
    """Each list up to its first rival, which is always there; and that rival, or -1 where the list has none."""
    found = np.append(np.flatnonzero(rival[lists.sites]), len(lists.sites))
    first = lists.start[:-1]
    stop = lists.start[1:]
    end = np.minimum(found[found.searchsorted(first)], stop)
    start = np.append(0, np.cumsum(end - first))
    entries = np.arange(start[-1]) + np.repeat(first - start[:-1], end - first)
    ended_at = np.full(len(lists), -1, np.int32)
    ended_at[end < stop] = lists.sites[end[end < stop]]
    return replace(lists, start=start, sites=lists.sites[entries]), ended_at
