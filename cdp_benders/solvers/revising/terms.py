"""A run's `keep`, `without` and `max_changes` as a study: a rule, a status, and one more limit."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral

from ...errors import InputError
from ...results.stored_plans import StoredPlan
from ...study.faults import listed
from ...study.naming import named_sites
from ...study.restrictions import with_sites_required
from ...study.study import ChangeLimit, Study


def revised_study(
    study: Study, start: StoredPlan | None, without: Iterable[str], max_changes: int | None, keep: Iterable[str] = ()
) -> Study:
    sites = study.sites
    refused = named_sites(study, without, "without")
    if (refused & sites.kept).any():
        names = listed(sites.only(refused & sites.kept).ids)
        raise InputError(
            f"--without can't rule out a site whose status `open` says that it must stay: {names}. "
            "Make it a candidate with a capacity_now in the sites table."
        )
    required = named_sites(study, keep, "keep", must_open=True)
    if (required & refused).any():
        raise InputError(f"--keep and --without both name {listed(sites.only(required & refused).ids)}")
    study = with_sites_required(study, required)
    if refused.any():
        study = replace(study, sites=replace(sites, ruled_out=sites.ruled_out | refused))
    if max_changes is not None:
        check_max_changes(max_changes)
        before = sites.levels_today >= 0 if start is None else start.is_open
        study = replace(study, change_limit=ChangeLimit(most=int(max_changes), before=before & ~refused))
    if start is not None and start.doubts:
        study = replace(study, warnings=(*study.warnings, *start.doubts))
    return study


def check_max_changes(max_changes: object) -> None:
    if isinstance(max_changes, bool) or not isinstance(max_changes, Integral) or int(max_changes) < 0:
        raise InputError(f"max_changes must be a whole number that is 0 or more, not {max_changes!r}")
