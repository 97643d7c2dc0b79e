"""The sites and levels of a stored plan: a result's, or the resized one of a simulation."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..arrays import Flags, Offsets
from ..choice.population import UtilitySampler
from ..errors import InputError
from ..runtime.files import set_aside, user_path
from ..study.faults import quoted
from ..study.reading import with_added_sites
from ..study.schema import Operations
from ..study.seasons import planned_factor, season_names
from ..study.settings import plain
from ..study.study import AddedSite, Sites, Study
from .figures.figures import solution_of
from .figures.solution import Solution
from .figures.tables import added_sites_entry
from .plan_tables import TABLE_SUFFIXES, read_plan_table
from .result import RESULT_FORMAT, Result
from .words.assumptions import RESTRICTIONS, assumptions

RESIZED_PLAN = "resized_plan.json"
LOST_SAMPLER = "The plan's utility sampler is not kept in a file, so customers follow the study's own model."
_MOST_FAULTS = 5


@runtime_checkable
class Resized(Protocol):
    """A `Simulation`, which this package doesn't know."""

    def resized_plan(self) -> dict[str, Any]: ...


GivenPlan = Result | Resized | str | Path


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredPlan:
    """A plan laid on a study. Demand, costs and operations may have changed since it was made."""

    source: str  # as messages name it
    is_open: Flags  # (D,)
    levels: Offsets  # (D,) -1 where the site is closed, or has no size that the study knows
    solution: Solution | None  # where the plan is a result of this process
    sampler: UtilitySampler | None
    lost_sampler: bool
    savings: float | None  # that its own result gave
    assumptions: Mapping[str, Any] | None  # of that result
    misfits: list[str]  # the sites whose size or status the study no longer allows, in words
    other_study: str  # the signs that it was made for one, if any
    warnings: list[str]

    @property
    def doubts(self) -> list[str]:
        """For a command that takes the plan of another study, as long as the sites are the same."""
        signs = [f"The plan may be from another study: {self.other_study}."] if self.other_study else []
        return signs + self.warnings

    def require_fit(self) -> None:
        _refuse(self.source, self.misfits, "no longer fits the study, though `solve --start` can adapt it")

    def require_own_study(self) -> None:
        if self.other_study:
            _refuse(self.source, [self.other_study, *self.misfits])
        self.require_fit()


def read_plan(path: Path) -> tuple[dict[str, Any], Path]:
    """The plan in a file, or in a folder, where a result comes before a resized plan; and its file."""
    if path.is_dir():
        found = [path / name for name in ("result.json", RESIZED_PLAN) if (path / name).is_file()]
        found = set_aside(path / "result.json") + found if not (path / "result.json").exists() else found
        if not found:
            raise InputError(f"{path}: no result.json or {RESIZED_PLAN} is here, so there is no plan to take")
        path = found[0]
    elif path.suffix.lower() in TABLE_SUFFIXES:
        return read_plan_table(path) | _added_beside(path), path
    try:
        plan = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read the plan: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not a plan: it is not valid JSON ({error})") from error
    if not isinstance(plan, dict) or not isinstance(plan.get("open_sites"), list):
        raise InputError(f"{path}: this is not a plan: it has no list of open_sites")
    if type(version := plan.get("format")) is int and version > RESULT_FORMAT:
        raise InputError(f"{path}: format {version} is newer than this version reads; upgrade cdp_benders")
    return plan, path


def _added_beside(table: Path) -> dict[str, Any]:
    """A result's own table doesn't say which sites were added, and its `result.json` does."""
    try:
        return {"added_sites": read_plan(table.with_name("result.json"))[0]["added_sites"]}
    except (InputError, KeyError):
        return {}


def with_sites_of(study: Study, given: GivenPlan | None, argument: str = "plan") -> Study:
    """The study, with the sites that were added to it for this plan."""
    if given is None or (isinstance(given, Result) and not given.study.added_sites):
        return study
    plan, source = _document(given, argument)
    try:
        added = [
            AddedSite(str(one["site"]), (float(one["place"][0]), float(one["place"][1])), one["type"], one["like"])
            for one in plan.get("added_sites", ())
        ]
        wanted = {entry["site"] for entry in plan["open_sites"]} - set(study.sites.ids) if added else set()
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{source}: each of added_sites needs a site, a place, a type and like") from error
    return with_added_sites(study, [one for one in added if one.site in wanted])


def stored_plan(study: Study, given: GivenPlan, argument: str = "plan") -> StoredPlan:
    """`argument` is the name under which it was given. All of its sites must be the study's."""
    plan, source = _document(given, argument)
    solution = solution_of(given) if isinstance(given, Result) else None
    sampler = getattr(given, "_sampler", None) if solution is None else solution.sampler
    sites = study.sites
    place = {site: index for index, site in enumerate(sites.ids)}
    levels = np.full(len(sites), -1, np.int64)
    is_open = np.zeros(len(sites), bool)
    unknown = []
    misfits = []
    for number, entry in enumerate(plan["open_sites"], 1):
        try:
            name = str(entry["site"])
            capacity = _number(entry["capacity"])
            compartments = _number(entry.get("compartments", "nan"))
            fixed_cost = _number(entry.get("fixed_cost", 0))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{source}: entry {number} of open_sites needs a site and a number as capacity") from error
        if not isinstance(rented := entry.get("rented") or {}, dict):
            raise InputError(f"{source}: entry {number} of open_sites: rented must give compartments by season")
        if plan.get("is_table") and name not in place:
            # Our CSV files put an apostrophe before text that a spreadsheet would run.
            name = name.removeprefix("'")
        if (site := place.get(name)) is None:
            unknown.append(f"the study has no site {quoted(name)} to open")
            continue
        if is_open[site]:
            raise InputError(f"{source}: open_sites lists site {quoted(name)} twice")
        is_open[site] = True
        renting = _levels_renting(study, site, rented)
        if plan.get("is_table"):
            capacity, compartments = _in_own_unit(sites, site, capacity, compartments)
        levels[site] = _level(sites, site, renting, capacity, compartments, fixed_cost)
        if sites.ruled_out[site]:
            misfits.append(f"site {quoted(name)} has status `closed`")
        elif not renting.any():
            modules = " and ".join(f"{amount} compartments in {quoted(season)}" for season, amount in rented.items())
            misfits.append(f"site {quoted(name)} rents {modules}, which the study doesn't offer")
        elif levels[site] < 0 and math.isnan(capacity) and not math.isnan(compartments):
            misfits.append(
                f"site {quoted(name)} has {compartments:.10g} compartments, and may have {sizes_on_offer(study, site)}"
            )
        elif levels[site] < 0 and not math.isnan(capacity):
            own = "|".join(f"{size:.10g}" for size in sites.capacity[site, renting])
            misfits.append(f"site {quoted(name)} has capacity {capacity:.10g} in the plan, and {own} in the study")
    left_out = np.flatnonzero(sites.kept & ~is_open)
    misfits += [f"site {quoted(sites.ids[site])} has status `open`, and the plan lacks it" for site in left_out]
    other_study, warnings = _changes_since(plan, study)
    if unknown:
        _refuse(source, [*filter(None, [other_study]), *unknown])
    return StoredPlan(
        source=source,
        is_open=is_open,
        levels=levels,
        solution=solution,
        sampler=sampler,
        lost_sampler=plan.get("model") == "custom" and sampler is None,
        savings=promised
        if isinstance(promised := plan.get("savings"), int | float) and abs(promised) < 1e300
        else None,
        assumptions=then if isinstance(then := plan.get("assumptions"), dict) else None,
        misfits=misfits,
        other_study=other_study,
        warnings=warnings,
    )


def _document(given: GivenPlan, argument: str) -> tuple[Mapping[str, Any], str]:
    """The plan in the keys of `result.json`, and its name in messages."""
    if isinstance(given, Result):
        keys = "open_sites", "baseline_cost", "model", "savings"
        plan = {
            "name": given.study.name,
            "assumptions": assumptions(given.study),
            **{key: getattr(given, key) for key in keys},
        }
        return plan | added_sites_entry(given.study, {site["site"] for site in plan["open_sites"]}), argument
    if isinstance(given, Resized):
        return given.resized_plan(), argument
    if isinstance(given, str | Path):
        plan, file = read_plan(user_path(given))
        return plan, str(file)
    raise InputError(f"{argument} must be a Result, a Simulation or a folder, not {given!r:.60}")


def _changes_since(plan: Mapping[str, Any], study: Study) -> tuple[str, list[str]]:
    """The signs that the plan is from another study, or else a warning if this one has changed."""
    then = plan.get("baseline_cost")
    if not isinstance(then, float | int) or math.isclose(then, study.baseline_cost, rel_tol=1e-9):
        return "", []
    if (growth := _seasonal_growth(plan, study)) != 1 and (
        study.vans is not None or math.isclose(growth * then, study.baseline_cost, rel_tol=1e-9)
    ):
        return "", []
    change = f"baseline_cost was {then:,.2f} for the plan, and is {study.baseline_cost:,.2f} here"
    name = plan.get("name", study.name)
    if name == study.name:
        return "", [f"Demand or home costs have changed: {change}."]
    return f"it was made for {quoted(str(name))}, this is {quoted(study.name)}, and {change}", []


def _seasonal_growth(plan: Mapping[str, Any], study: Study) -> float:
    """By how much the seasons and the peak alone have changed the parcels of a mean period."""
    try:
        keys = {key: plan["assumptions"].get(f"operations.{key}") for key in ("plan_for", "peak", "seasons")}
        before = planned_factor(Operations.model_validate(plain(keys)))
    except (KeyError, AttributeError, ValueError):
        before = 1.0
    return planned_factor(study.running) / (before or 1.0)


def changed_keys(then: Mapping[str, Any], study: Study) -> list[str]:
    """Of the assumptions that bear on a saving, those that are no longer as they were."""
    now = assumptions(study)
    # A plan for capacity records none of the other keys of [operations].
    defaults = {f"operations.{key}": value for key, value in plain(Operations()).items()}
    keys = [key for key in {**now, **then} if then.get(key, defaults.get(key)) != now.get(key, defaults.get(key))]
    is_seasonal = _seasonal_growth({"assumptions": then}, study) != 1
    return [key for key in keys if not key.startswith(RESTRICTIONS) and not (is_seasonal and key == "tables.demand")]


def _refuse(source: str, faults: list[str], verdict: str = "is from another study") -> None:
    if faults:
        more = [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
        raise InputError(f"{source}: the plan {verdict}: {'; '.join(faults[:_MOST_FAULTS] + more)}")


def _number(value: Any) -> float:
    """JSON has no infinity, so a size with no limit is null."""
    return math.inf if value is None else float(value)


def _has_only_compartments(sites: Sites, site: int) -> bool:
    return sites.sized_for_service is not None and bool(sites.sized_for_service[site])


def _in_own_unit(sites: Sites, site: int, capacity: float, compartments: float) -> tuple[float, float]:
    """Of a size that a user has written, only the site's own unit counts. The other is NaN."""
    if _has_only_compartments(sites, site):
        return math.nan, capacity if math.isnan(compartments) else compartments
    return (math.nan, compartments) if math.isnan(capacity) else (capacity, math.nan)


def level_of_size(study: Study, site: int, size: float, present: int) -> int:
    """The cheapest level of this size that rents what the `present` one does, or -1."""
    sites = study.sites
    among = np.isfinite(sites.fixed_cost[site])
    if sites.rented is not None:
        among &= (sites.rented[site] == sites.rented[site, max(present, 0)]).all(axis=1)
    return _level(sites, site, among, *_in_own_unit(sites, site, size, math.nan), 0.0)


def sizes_on_offer(study: Study, site: int) -> str:
    sites = study.sites
    sizes = sites.compartments if _has_only_compartments(sites, site) else sites.capacity
    assert sizes is not None
    return " or ".join(f"{size:.10g}" for size in dict.fromkeys(sizes[site, np.isfinite(sites.fixed_cost[site])]))


def _levels_renting(study: Study, site: int, rented: Mapping[str, Any]) -> Flags:
    """(L,): the site's levels that rent just these compartments."""
    sites = study.sites
    is_level = np.isfinite(sites.fixed_cost[site])
    if sites.rented is None:
        return is_level & (not any(rented.values()))
    names = season_names(study.running)
    wanted = {season: amount for season, amount in rented.items() if amount}
    offered = [{name: own for name, own in zip(names, row, strict=True) if own} for row in sites.rented[site].tolist()]
    return is_level & [modules == wanted for modules in offered]


def _level(sites: Sites, site: int, among: Flags, capacity: float, compartments: float, fixed_cost: float) -> int:
    """The level of this size that is nearest in cost, or -1. A new service level leaves only compartments the same."""
    matches = np.isclose(sites.capacity[site], capacity, rtol=1e-9, atol=0).astype(np.int64)
    if sites.compartments is not None:
        by_service = _has_only_compartments(sites, site)
        matches = (1 if by_service else 2) * matches + (2 if by_service else 1) * (
            sites.compartments[site] == compartments
        )
    matches[~among] = 0
    best = np.flatnonzero(matches == matches.max())
    return int(best[np.abs(sites.fixed_cost[site, best] - np.nan_to_num(fixed_cost)).argmin()]) if matches.any() else -1
