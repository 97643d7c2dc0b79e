"""A planner's changes to a plan: sites to open, close, resize or add."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from ..arrays import Flags, Offsets
from ..errors import InputError
from ..study.building.added_sites import site_types_of
from ..study.faults import listed, quoted
from ..study.naming import named_sites
from ..study.study import AddedSite, Study
from .stored_plans import StoredPlan, level_of_size, sizes_on_offer


def added_sites(study: Study, add: Mapping[str, Sequence[float | str]]) -> list[AddedSite]:
    """Each is two coordinates and a type, which may be left out where the study has only one."""
    sites = []
    types = site_types_of(study) if add else []
    for name, entry in add.items():
        try:
            first, second, *named = entry
            (kind,) = named or (types if len(types) == 1 else [""])
            sites.append(AddedSite(str(name), (float(first), float(second)), str(kind)))
        except (TypeError, ValueError) as error:
            raise InputError(f"the added site {quoted(name)} needs two coordinates and a type") from error
    return sites


def edited(
    study: Study, stored: StoredPlan | None, opened: Flags, closed: Flags, sizes: Mapping[str, float]
) -> tuple[Flags, Offsets | None]:
    """The open sites, and their levels if any is given. An open site that is to take its best level has -1."""
    sites = study.sites
    is_open = opened | (stored is not None and stored.is_open)
    for is_wrong, cause in (
        (sites.kept, "have status `open`, so they must stay; make them candidates with a capacity_now"),
        (~is_open, "are not open in the plan"),
        (opened & (stored is not None), "are also to be opened"),
    ):
        if (closed & is_wrong).any():
            raise InputError(
                f"these sites can't be closed, since they {cause}: {listed(sites.only(closed & is_wrong).ids)}"
            )
    is_open &= ~closed
    if stored is None and not sizes:
        return is_open, None
    levels = np.where(is_open, -1 if stored is None else stored.levels, -1)
    for name, size in sizes.items():
        for site in np.flatnonzero(named_sites(study, [name], "sizes")).tolist():
            subject = f"site {quoted(sites.ids[site])}"
            if not is_open[site]:
                raise InputError(f"{subject} is not open in the plan, so it can't be resized; open it too")
            level = level_of_size(study, site, float(size), levels[site]) if isinstance(size, Real) else -1
            if level < 0:
                raise InputError(f"{subject} has no size {size}; it may have {sizes_on_offer(study, site)}")
            levels[site] = level
    return is_open, levels
