"""`fit`: from a study and a carrier's records to coefficients."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..results.progress import Progress
from ..runtime.threads import Workers
from ..study.building.demand_tables import has_categories, share_fault
from ..study.faults import Faults, in_toml, listed, quoted
from ..study.ids import natural_order
from ..study.limits import MAX_CATEGORIES
from ..study.reading import read_settings, study_from_settings
from ..study.schema import Operations
from ..study.study import Study, require_study
from ..study.tables.table import Table
from .advice import Request, class_doubts, nest_doubts
from .estimate import Estimation, Group
from .from_orders import estimate_from_orders
from .from_volumes import estimate_from_volumes, full_sites
from .market import FULL
from .outcome import Fit
from .peaks import RESTING_DISTANCE, is_at_rest
from .records import HOME, Orders, Records, open_records, read_orders, read_volumes

# A site that dated orders fill in this share of the periods was often full.
_OFTEN = 0.2
_MOST_CLASSES = 8
# Clustered errors mean nothing with fewer customers than the first, and are too small with fewer than the second.
_FEWEST_CUSTOMERS = 10
_ENOUGH_CUSTOMERS = 50
# So are they if one customer has this share of the parcels.
_DOMINANT = 0.1


def fit(
    study: Study | str | Path,
    orders: Records | None = None,
    *,
    volumes: Records | None = None,
    nest: bool = False,
    classes: int = 1,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Fit:
    """Estimate a study's choice model from orders, or from its sites' volumes.

    Args:
        study: A study, or its path. Given by its path, it needs no coefficients.
        orders: A file or a DataFrame with each order's customer and choice.
        volumes: In place of orders, one with each site's parcels.
        nest: Also estimate `site_nest`, which says how far sites close together share their customers.
        classes: Find so many latent classes of customers. Several replace the study's categories.
        overrides: As for `read_study`, of a study that is given by its path.
        threads: By default, one for each allocated CPU.
        progress: Is called at each new stage.

    Raises:
        InputError: If the records can't settle the coefficients.
    """
    if (orders is None) == (volumes is None):
        raise InputError("give either orders or volumes" + (", not both" if orders is not None else ""))
    _check_model(nest=nest, classes=classes, from_orders=orders is not None)
    study_path, orders_path = (one if isinstance(one, str | Path) else None for one in (study, orders))
    request = Request(study_path, orders_path, overrides or {})
    began = time.perf_counter()
    faults = Faults()

    def announce(stage: str) -> None:
        if progress is not None:
            progress(Progress(stage, time.perf_counter() - began))

    announce("reading")
    study = _study_to_fit(study, request.overrides, faults)
    doubts = list(_other_model(study, nest=nest))
    with Workers(threads) as workers:
        if orders is not None:
            history = read_orders(study, open_records(study, "orders", orders, faults), doubts)
            announce("fitting")
            return _fit_orders(study, history, request, doubts, workers, nest=bool(nest), classes=int(classes))
        assert volumes is not None
        table = open_records(study, "volumes", volumes, faults)
        announce("fitting")
        return _fit_volumes(study, table, request, doubts, workers)


def _check_model(*, nest: bool, classes: int, from_orders: bool) -> None:
    if isinstance(classes, bool) or not isinstance(classes, Integral) or not 1 <= classes <= _MOST_CLASSES:
        raise InputError(f"classes must be a whole number from 1 to {_MOST_CLASSES}, not {classes!r}")
    if not from_orders and (nest or classes > 1):
        wanted = "a nest needs" if nest else "classes need"
        raise InputError(f"{wanted} orders: volumes don't show who chose which site")


def _study_to_fit(study: Study | str | Path, overrides: Mapping[str, Any], faults: Faults) -> Study:
    if isinstance(study, str | Path):
        study = study_from_settings(*read_settings(study, overrides), unfitted=True)
        faults.warnings += study.warnings
    elif overrides:
        raise InputError("overrides need the study's path; or give them to read_study")
    require_study(study)
    if study.demand is None:
        raise InputError("the study gives its customers' rankings, so it has no coefficients to fit; give it demand")
    return study


def _other_model(study: Study, *, nest: bool) -> Iterator[str]:
    assert study.origin is not None
    choice = study.origin.settings.get("choice", {})
    model = choice.get("model", "logit")
    if model != "logit" and not (nest and model == "nested_logit" and not choice.get("nests")):
        fitted = "logit with one nest of all sites" if nest else "plain logit"
        yield f"The study's model is {quoted(model)}, but the fit is {fitted}, and so is the fitted study"


def _fit_orders(
    study: Study, orders: Orders, request: Request, doubts: list[str], workers: Workers, *, nest: bool, classes: int
) -> Fit:
    shares = {}
    if classes > 1:
        groups = [(_class_group(study, orders.table, classes, doubts), np.ones(len(orders.table), bool))]
    else:
        groups = _groups(study, orders.table, doubts)
        weighted = orders.parcels * orders.weight
        shares = _shares(study, {group.name: weighted[own].sum() for group, own in groups if group.name})
    orders = _with_enough_customers(orders, groups, doubts)
    estimation = estimate_from_orders(orders, groups, workers, nest=nest, classes=classes)
    if (full := _often_full(orders, study)).any():
        doubts.append(
            f"These sites seem to have been full often: {listed(orders.market.sites.only(full).ids)}. Customers who "
            "were turned away look as if they chose home, so the fit understates the use of sites; "
            "if you can, fit orders from a time when there was room"
        )
    return Fit(
        _given=study,
        _market=orders.market,
        _estimation=estimation,
        _request=request,
        _shares=shares,
        _full=full,
        _doubts=[
            *doubts,
            *_doubts(estimation),
            *nest_doubts(estimation),
            *class_doubts(estimation, orders.table.source),
        ],
        _reading_warnings=orders.table.faults.warnings,
        orders=len(orders.table),
    )


def _fit_volumes(study: Study, table: Table, request: Request, doubts: list[str], workers: Workers) -> Fit:
    market, volumes = read_volumes(study, table)
    group = _pooled(study, table, "volumes do not tell categories apart", doubts)
    shares = _shares(study, {})
    assert study.demand is not None
    estimation = estimate_from_volumes(market, volumes, study.demand.parcels.sum(axis=1), group, workers)
    if (over := volumes * FULL > market.capacity).any():
        doubts.append(
            f"{table.source}: these sites had more parcels than their capacity, and are taken as full: "
            f"{listed(market.sites.only(over).ids)}. Volumes must be for the same period as capacities and demand"
        )
    return Fit(
        _given=study,
        _market=market,
        _estimation=estimation,
        _request=request,
        _shares=shares,
        _full=full_sites(market, volumes),
        _doubts=[*doubts, *_doubts(estimation)],
        _reading_warnings=table.faults.warnings,
        orders=0,
    )


def _pooled(study: Study, table: Table, reason: str, doubts: list[str]) -> Group:
    if len(study.categories) > 1:
        doubts.append(f"{table.source}: {reason}, so {listed(study.categories)} get the same coefficients")
    return Group("", tuple(study.categories), _all_attributes(study), table.source)


def _all_attributes(study: Study) -> tuple[str, ...]:
    return tuple(sorted({name for category in study.categories.values() for name in category.attributes}))


def _class_group(study: Study, table: Table, classes: int, doubts: list[str]) -> Group:
    assert study.origin is not None
    if not study.origin.split_by_share:
        raise InputError(
            "classes replace the study's categories, but its demand table has a category column; fit without classes, "
            'or add up its rows with category = "" under [columns.demand] and parcels = 0 under [defaults.demand]'
        )
    names = tuple(f"class_{number + 1}" for number in range(classes))
    if len(study.categories) > 1 and tuple(study.categories) != names:
        doubts.append(f"The classes replace the study's categories {listed(study.categories)}")
    if has_categories(table):
        doubts.append(f"{table.source}: the category column is ignored, since classes are found from the choices")
    return Group("", names, _all_attributes(study), table.source)


def _with_enough_customers(orders: Orders, groups: Sequence[tuple[Group, Flags]], doubts: list[str]) -> Orders:
    if orders.customer is None:
        return orders
    counts = {group.culprit: len(np.unique(orders.customer[own & orders.counts])) for group, own in groups}
    culprit = min(counts, key=counts.__getitem__)
    if counts[culprit] < _FEWEST_CUSTOMERS:
        doubts.append(
            f"{culprit}: the customer column names only {counts[culprit]} customer(s), so it is ignored. If they are "
            "the people who chose, the true errors are far larger than those shown"
        )
        return replace(orders, customer=None)
    if counts[culprit] < _ENOUGH_CUSTOMERS:
        doubts.append(f"{culprit}: with only {counts[culprit]} customers, the true errors are larger than those shown")
    parcels = np.bincount(orders.customer, orders.parcels * orders.weight)
    if counts[culprit] >= _ENOUGH_CUSTOMERS and (share := parcels.max() / parcels.sum()) > _DOMINANT:
        # It quotes a cell, so it goes with the warnings that the fit's files leave out.
        name = orders.table.text("customer", int((orders.customer == parcels.argmax()).argmax()))
        if name:
            orders.table.faults.warn(
                f"{orders.table.source}: the customer {quoted(name)} has {share:.0%} of the parcels, which makes "
                f'errors and classes unreliable; if it stands for many people, set {in_toml(name)} = "" under '
                "[values.orders.customer]"
            )
    return orders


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
    weighted = orders.parcels * orders.weight
    taken = np.bincount(site, weighted[at_site], len(capacity))
    while_open = np.bincount(orders.spell, weighted, len(orders.offered)) @ orders.offered[:, : len(capacity)]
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


def _doubts(estimation: Estimation) -> Iterator[str]:
    yield from estimation.doubts
    for estimate in estimation.estimates:
        for one in estimate.preferences:
            culprit = estimate.group.culprit + f", {one.name}" * (estimation.classes > 1)
            if is_at_rest(one.coefficients[0]):
                yield (
                    f"{culprit}: this class ignores distance, so its coefficient rests at 0, which the study gives as "
                    f"{RESTING_DISTANCE:f}. Set max_distance under [choice] to keep its customers from far sites"
                )
            elif abs(one.coefficients[0]) < 2 * one.errors[0]:
                yield (
                    f"{culprit}: the distance coefficient is within two standard errors of 0, so the data "
                    "hardly show that distance matters; a plan from this fit is a guess"
                )
