"""Each edit that the page may ask for, as a step from one draft to the next."""

from dataclasses import replace
from itertools import count
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..errors import InputError
from ..results.words.sizes import StatedSize, sizes_of_levels
from ..study.building.added_sites import check_added_site
from ..study.faults import quoted
from ..study.study import AddedSite, Study
from .draft import Draft
from .evaluator import Version
from .ground import in_study

_BEST = -1


class Edit(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    kind: Literal["open", "close", "resize", "pin", "unpin", "rule_out", "allow", "add", "move", "replace"]
    site: str = ""
    other: str = ""  # that replaces it
    level: Annotated[int, Field(ge=0)] = 0
    place: tuple[float, float] = (0.0, 0.0)  # on the map
    type: str = ""


def site_named(version: Version, site: str) -> int:
    if site not in version.place_of:
        raise InputError(f"There is no site {quoted(site)}.")
    return version.place_of[site]


def label_of(study: Study, site: int) -> str:
    return study.sites.names[site] or study.sites.ids[site]


def applied(edit: Edit, draft: Draft, version: Version) -> Draft:
    """A site that opens is yet to be sized."""
    study = version.study
    if edit.kind == "add":
        name = edit.site.strip() or _unused_name(study, "New site")
        return _with_new_site(draft, study, AddedSite(name, in_study(study, edit.place), edit.type), f"Add {name}")
    site = site_named(version, edit.site)
    label = label_of(study, site)
    if edit.kind in ("resize", "move", "replace", "close") and edit.site not in draft.levels:
        raise InputError(f"{label} is not open.")
    if edit.kind in ("close", "rule_out", "move", "replace") and study.sites.kept[site]:
        raise InputError(f"{label} has the status “open” in the study, so it must stay where it is.")
    if edit.kind == "open":
        return replace(_opened(draft, version, edit.site), change=f"Open {label}")
    if edit.kind == "close":
        return replace(_closed(draft, edit.site), change=f"Close {label}")
    if edit.kind == "replace":
        other = label_of(study, site_named(version, edit.other))
        return replace(_opened(_closed(draft, edit.site), version, edit.other), change=f"Replace {label} with {other}")
    if edit.kind == "resize":
        return _resized(draft, edit, sizes_of_levels(study, site), label)
    if edit.kind == "move":
        return _moved(draft, study, site, in_study(study, edit.place))
    if edit.kind == "pin":
        return replace(_opened(draft, version, edit.site), pinned=draft.pinned | {edit.site}, change=f"Pin {label}")
    if edit.kind == "unpin":
        return replace(draft, pinned=draft.pinned - {edit.site}, change=f"Unpin {label}")
    if edit.kind == "rule_out":
        return replace(_closed(draft, edit.site), ruled_out=draft.ruled_out | {edit.site}, change=f"Rule out {label}")
    return replace(draft, ruled_out=draft.ruled_out - {edit.site}, change=f"Allow {label} again")


def _opened(draft: Draft, version: Version, site: str) -> Draft:
    if version.study.sites.ruled_out[version.place_of[site]]:
        raise InputError(f"{quoted(site)} has the status “closed” in the study, so no plan may open it.")
    return replace(draft, levels={site: _BEST, **draft.levels}, ruled_out=draft.ruled_out - {site})


def _closed(draft: Draft, site: str) -> Draft:
    levels = {other: level for other, level in draft.levels.items() if other != site}
    return replace(draft, levels=levels, pinned=draft.pinned - {site})


def _resized(draft: Draft, edit: Edit, sizes: list[StatedSize], label: str) -> Draft:
    if edit.level >= len(sizes):
        raise InputError(f"{label} has no such size.")
    change = f"Resize {label} from {sizes[draft.levels[edit.site]].cell} to {sizes[edit.level].cell}"
    return replace(draft, levels={**draft.levels, edit.site: edit.level}, change=change)


def _with_new_site(draft: Draft, study: Study, new: AddedSite, change: str, level: int = _BEST) -> Draft:
    check_added_site(study, new)
    return replace(draft, added=(*draft.added, new), levels={**draft.levels, new.site: level}, change=change)


def _moved(draft: Draft, study: Study, site: int, place: tuple[float, float]) -> Draft:
    """A site of the study stays a candidate where it was, and one like it opens at the new place."""
    name = study.sites.ids[site]
    label = label_of(study, site)
    if name in [one.site for one in draft.added]:
        added = tuple(one._replace(place=place) if one.site == name else one for one in draft.added)
        return replace(draft, added=added, change=f"Move {label}")
    new = AddedSite(_unused_name(study, f"{label[:150]}, moved"), place, study.sites.types[site], like=name)
    return _with_new_site(_closed(draft, name), study, new, f"Move {label}", draft.levels[name])


def _unused_name(study: Study, stem: str) -> str:
    taken = set(study.with_rivals.sites.ids)
    return next(name for number in count(1) if (name := stem + f" {number}" * (number > 1)) not in taken)
