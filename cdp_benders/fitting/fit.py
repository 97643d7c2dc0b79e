"""`fit`: from a study and a carrier's records to coefficients."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..results.progress import Progress
from ..runtime.threads import Workers
from ..study.building.demand_tables import has_categories, share_fault
from ..study.faults import Faults, listed, quoted
from ..study.ids import natural_order
from ..study.limits import MAX_CATEGORIES
from ..study.reading import read_settings, study_from_settings
from ..study.schema import Operations
from ..study.study import Study, require_study
from ..study.tables.table import Table
from .estimate import Estimate, Group
from .from_orders import estimate_from_orders
from .from_volumes import estimate_from_volumes, full_sites
from .market import FULL
from .outcome import Fit
from .records import HOME, Orders, Records, open_records, read_orders, read_volumes

# A site that dated orders fill in this share of the periods was often full.
_OFTEN = 0.2


def fit(
    study: Study | str | Path,
    orders: Records | None = None,
    *,
    volumes: Records | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Fit:
    """Estimate a study's choice model from orders, or from its sites' volumes.

    Args:
        study: A study, or its path. Given by its path, it needs no coefficients.
        orders: A file or a DataFrame with each order's customer and choice.
        volumes: In place of orders, one with each site's parcels.
        threads: By default, one for each allocated CPU.
        progress: Is called at each new stage.

    Raises:
        InputError: If the records can't settle the coefficients.
    """
    if (orders is None) == (volumes is None):
        raise InputError("give either orders or volumes" + (", not both" if orders is not None else ""))
    began = time.perf_counter()
    faults = Faults()

    def announce(stage: str) -> None:
        if progress is not None:
            progress(Progress(stage, time.perf_counter() - began))

    announce("reading")
    study = _study_to_fit(study, faults)
    doubts = list(_other_model(study))
    with Workers(threads) as workers:
        if orders is not None:
            history = read_orders(study, open_records(study, "orders", orders, faults), doubts)
            announce("fitting")
            return _fit_orders(study, history, doubts, workers)
        assert volumes is not None
        table = open_records(study, "volumes", volumes, faults)
        announce("fitting")
        return _fit_volumes(study, table, doubts, workers)


def _study_to_fit(study: Study | str | Path, faults: Faults) -> Study:
    if isinstance(study, str | Path):
        study = study_from_settings(*read_settings(study, {}), unfitted=True)
        faults.warnings += study.warnings
    require_study(study)
    if study.demand is None:
        raise InputError("the study gives its customers' rankings, so it has no coefficients to fit; give it demand")
    return study


def _other_model(study: Study) -> Iterator[str]:
    assert study.origin is not None
    if (model := study.origin.settings.get("choice", {}).get("model", "logit")) != "logit":
        yield f"The study's model is {quoted(model)}, but the fit is plain logit, and so is the fitted study"


def _fit_orders(study: Study, orders: Orders, doubts: list[str], workers: Workers) -> Fit:
    groups = _groups(study, orders.table, doubts)
    shares = _shares(study, {group.name: orders.parcels[own].sum() for group, own in groups if group.name})
    estimates = [estimate_from_orders(orders, own & (orders.parcels > 0), group, workers) for group, own in groups]
    if (full := _often_full(orders, study)).any():
        doubts.append(
            f"These sites seem to have been full often: {listed(orders.market.sites.only(full).ids)}. Customers who "
            "were turned away look as if they chose home, so the fit understates the use of sites; "
            "if you can, fit orders from a time when there was room"
        )
    return Fit(
        _given=study,
        _market=orders.market,
        _estimates=estimates,
        _shares=shares,
        _full=full,
        _doubts=[*doubts, *_doubts(estimates)],
        _reading_warnings=orders.table.faults.warnings,
        orders=len(orders.table),
    )


def _fit_volumes(study: Study, table: Table, doubts: list[str], workers: Workers) -> Fit:
    market, volumes = read_volumes(study, table)
    group = _pooled(study, table, "volumes do not tell categories apart", doubts)
    shares = _shares(study, {})
    assert study.demand is not None
    estimate = estimate_from_volumes(market, volumes, study.demand.parcels.sum(axis=1), group, workers)
    if (over := volumes * FULL > market.capacity).any():
        doubts.append(
            f"{table.source}: these sites had more parcels than their capacity, and are taken as full: "
            f"{listed(market.sites.only(over).ids)}. Volumes must be for the same period as capacities and demand"
        )
    return Fit(
        _given=study,
        _market=market,
        _estimates=[estimate],
        _shares=shares,
        _full=full_sites(market, volumes),
        _doubts=[*doubts, *_doubts([estimate])],
        _reading_warnings=table.faults.warnings,
        orders=0,
    )


def _pooled(study: Study, table: Table, reason: str, doubts: list[str]) -> Group:
    if len(study.categories) > 1:
        doubts.append(f"{table.source}: {reason}, so {listed(study.categories)} get the same coefficients")
    attributes = {name for category in study.categories.values() for name in category.attributes}
    return Group("", tuple(study.categories), tuple(sorted(attributes)), table.source)


def _groups(study: Study, table: Table, doubts: list[str]) -> list[tuple[Group, Flags]]:
    """Each set of coefficients to fit, and its orders. A study that names no categories takes those of the orders."""
    assert study.origin is not None
    if not has_categories(table):
        return [(_pooled(study, table, "there is no category column", doubts), np.ones(len(table), bool))]
    attributes = {name: tuple(sorted(category.attributes)) for name, category in study.categories.items()}
    if study.origin.split_by_share and not study.origin.settings.get("categories"):
        attributes = dict.fromkeys(natural_order(filter(None, table.labels("category")[1])), ())
    category = table.positions("category", list(attributes), "the study's categories")
    if len(attributes) > MAX_CATEGORIES:
        table.faults.add(f"{table.source}: {len(attributes):,} categories are over the limit of {MAX_CATEGORIES}")
    if table.faults.errors:
        table.faults.add('To fit all orders alike, set category = "" under [columns.orders]')
        raise table.faults.error()
    return [
        (Group(name, (name,), own, f"{table.source}, category {quoted(name)}"), category == place)
        for place, (name, own) in enumerate(attributes.items())
    ]


def _shares(study: Study, parcels: dict[str, float]) -> dict[str, float]:
    """The shares that the study needs and lacks, from the `parcels` of each category in the orders."""
    assert study.origin is not None
    if not study.origin.split_by_share or any(one.share is not None for one in study.categories.values()):
        return {}
    if len(parcels) > 1 and (total := sum(parcels.values())):
        return {name: round(float(amount / total), 9) for name, amount in parcels.items()}
    if not parcels and (cause := share_fault(study.categories)):
        raise InputError(cause)
    return {}


def _often_full(orders: Orders, study: Study) -> Flags:
    """Judge each site by its share of the orders, which may be a sample, and by its parcels period by period."""
    at_site = orders.site != HOME
    capacity = orders.market.capacity
    site = orders.site[at_site]
    parcels = orders.parcels[at_site]
    taken = np.bincount(site, parcels, len(capacity))
    while_open = np.bincount(orders.spell, orders.parcels, len(orders.offered)) @ orders.offered
    assert study.demand is not None
    # Without shares, each category holds all the parcels.
    unsplit = study.origin is not None and study.origin.split_by_share and share_fault(study.categories)
    demand = study.demand.parcels.sum() / (len(study.categories) if unsplit else 1)
    full = (taken > 0) & (taken * demand / np.maximum(while_open, 1e-300) >= FULL * capacity)
    if orders.day is None:
        return full
    days = (study.operations or Operations()).days
    first = orders.day.min()
    last = orders.day.max()
    keys, cell = np.unique((orders.day[at_site] - first) // days * len(capacity) + site, return_inverse=True)
    of_site = keys % len(capacity)
    times_full = np.bincount(of_site, np.bincount(cell, parcels) >= FULL * capacity[of_site], len(capacity))
    periods: Floats = (np.minimum(orders.market.closed, last) - np.maximum(orders.market.opened, first) + 1) / days
    return full | ((times_full > 0) & (times_full >= _OFTEN * periods))


def _doubts(estimates: Sequence[Estimate]) -> Iterator[str]:
    for one in estimates:
        yield from one.doubts
        if one.peak.coefficients[0] ** 2 < 4 * one.peak.covariance[0, 0]:
            yield (
                f"{one.group.culprit}: the distance coefficient is within two standard errors of 0, so the data "
                "hardly show that distance matters; a plan from this fit is a guess"
            )
