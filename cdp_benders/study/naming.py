"""The study's own columns, and the sites that a user names by id or as COLUMN=VALUE."""

import difflib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..arrays import Flags
from ..errors import InputError
from .faults import quoted, suggestion
from .ids import as_text, as_word
from .study import Study
from .tables.filters import is_kept
from .tables.layout import folded


def named_sites(study: Study, ids: Iterable[str], argument: str, *, must_open: bool = False) -> Flags:
    """`argument` is the name under which they were given. If they `must_open`, a value passes over closed sites."""
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"{argument} is a list of site ids, such as [{ids!r}]")
    index = {site: position for position, site in enumerate(study.sites.ids)}
    is_named = np.zeros(len(study.sites), bool)
    faults = []
    for site in map(str, ids):
        if site not in index and study.rivals is not None and site in study.rivals.ids:
            faults.append(f"site {site!r} is a rival, which is always there and is no part of a plan")
        elif site not in index and "=" in site:
            is_named |= _with_value(study, site, index) & ~(study.sites.ruled_out & must_open)
        elif site not in index:
            close = difflib.get_close_matches(site, study.sites.ids, n=1)
            faults.append(f"the study has no site {site!r}" + (f" (did you mean {close[0]!r}?)" if close else ""))
        elif must_open and study.sites.ruled_out[index[site]]:
            faults.append(f"site {site!r} has status `closed`, so no plan may open it")
        else:
            is_named[index[site]] = True
    if faults:
        raise InputError("; ".join(faults))
    return is_named


def own_site_columns(study: Study) -> dict[str, list[str]]:
    """Each of our sites' cells, in the columns of the sites table that no plan reads."""
    if study.origin is None:
        return {}
    row_of = {site: row for row, site in enumerate(study.origin.site_rows)}
    rows = [row_of[site] for site in study.sites.ids]
    return {heading: list(map(as_text, cells[rows].tolist())) for heading, cells in study.origin.site_columns}


def _with_value(study: Study, text: str, index: dict[str, int]) -> Flags:
    """A value may hold commas, as an address does. If no site has it whole, its parts are several values."""
    sites = study.sites
    heading, _, value = (part.strip() for part in text.partition("="))
    parts = [part.strip() for part in text.split(",")]
    if all(part in index for part in parts):
        return np.isin(np.arange(len(sites)), [index[part] for part in parts])
    columns = {"site": list(sites.ids), "name": list(sites.names), "type": list(sites.types)}
    columns |= {name: list(map(as_text, values.tolist())) for name, values in sites.attributes.items()}
    columns |= own_site_columns(study)
    renamed = study.origin.settings.get("columns", {}).get("sites", {}) if study.origin else {}
    columns |= {theirs: columns[ours] for ours, theirs in renamed.items() if theirs and ours in columns}
    cells = columns.get(heading) or {folded(name): own for name, own in columns.items()}.get(folded(heading))
    if cells is None:
        raise InputError(
            f"the study has no site {quoted(text)}, and its sites have no column {quoted(heading)}"
            + suggestion(heading, columns)
        )

    def having(wanted: str) -> Flags:
        return np.array([is_kept(cell, frozenset([as_word(wanted)])) for cell in cells])

    matches = {one: having(one) for one in ([value] if having(value).any() else map(str.strip, value.split(",")))}
    for wanted, own in matches.items():
        if not own.any() or not wanted:
            hint = suggestion(value, dict.fromkeys(filter(None, cells)))
            raise InputError(f"no site of ours has {quoted(wanted)} as its {quoted(heading)}{hint}")
    return np.asarray(np.any(list(matches.values()), axis=0))


def own_subzone_columns(study: Study) -> dict[str, list[str]]:
    """Each subzone's cells, in the columns of the demand table that no plan reads."""
    if study.origin is None or study.demand is None or study.origin.subzone_columns is None:
        return {}
    table = study.origin.subzone_columns.reindex(study.demand.subzones)
    return {str(heading): list(map(as_text, cells.fillna("").tolist())) for heading, cells in table.items()}


def with_own_columns(table: pd.DataFrame, columns: dict[str, list[str]]) -> pd.DataFrame:
    """They are for its first rows. A heading that is taken gets `own_` before it."""
    own = {"own_" * (heading in table) + heading: pd.Series(cells, dtype=object) for heading, cells in columns.items()}
    return table.join(pd.DataFrame(own)).fillna(dict.fromkeys(own, "")) if own else table
