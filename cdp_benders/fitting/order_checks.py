"""The reasons to refuse a group's orders, or to doubt them."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..study.distances import distance_term
from ..study.faults import quoted
from .estimate import Group
from .maximum import check_attributes
from .moments import site_features
from .order_blocks import OrderBlocks, SortedOrders
from .records import HOME, Orders

_FEWEST_PARCELS = 50
_FEWEST_A_COEFFICIENT = 10
_FEWEST_CUSTOMERS_A_CLASS = 10
_FAR_OUT = 25


def check_for_classes(orders: Orders, classes: int) -> None:
    table = orders.table
    if orders.offer is not orders.market:
        raise InputError(
            f"{table.source}: no order went to a rival, and classes lose different parts of their parcels to rivals, "
            "so their shares are unknown; add the rivals' orders, or fit without classes"
        )
    if orders.customer is None:
        return
    if orders.customers < (fewest := _FEWEST_CUSTOMERS_A_CLASS * classes):
        raise InputError(
            f"{table.source}: too few customers: {orders.customers}, and {classes} classes need at least {fewest}"
        )
    heaviest = np.zeros(orders.customer.max() + 1)
    np.maximum.at(heaviest, orders.customer[orders.counts], orders.weight[orders.counts])
    table.report(
        orders.counts & ~np.isclose(orders.weight, heaviest[orders.customer]),
        "weight",
        "another order of this customer has a larger weight, but classes need one weight for each customer",
    )
    table.faults.raise_any()


def check_choices(orders: Orders, choices: SortedOrders, group: Group, classes: int) -> None:
    features = site_features(orders.market.sites, group.attributes)
    coefficients = classes * features.shape[1]
    fewest = max(_FEWEST_PARCELS, _FEWEST_A_COEFFICIENT * coefficients)
    if (parcels := choices.parcels.sum()) < fewest:
        raise InputError(
            f"{group.culprit}: too few orders: {parcels:g} parcels, and {coefficients} coefficients need at least "
            f"{fewest}. A useful fit takes thousands"
        )
    if (choices.site != HOME).all():
        raise InputError(
            f"{group.culprit}: nobody chose home, so its appeal is unknown; add the parcels that were delivered home, "
            "with the choice home. If only the sites' parcels are known, fit their volumes"
        )
    if (choices.site == HOME).all():
        raise InputError(f"{group.culprit}: nobody chose a site, so the effect of distance is unknown")
    offered = features[orders.offered[np.unique(choices.spell), : len(features)].any(axis=0)]
    check_attributes(offered, group.attributes, group.culprit)
    chosen = features[np.unique(choices.site[choices.site != HOME])]
    for column, name in enumerate(group.attributes, 2):
        value = chosen[0, column]
        if (chosen[:, column] == value).all() and value in (offered[:, column].min(), offered[:, column].max()):
            raise InputError(
                f"{group.culprit}: the attribute {quoted(name)} never varies among the sites that were chosen, where "
                f"it is {value:g}, so its effect has no bound; take it out of the category's attributes"
            )


def strays(blocks: OrderBlocks, group: Group) -> Iterator[str]:
    """The fit matches the mean distance travelled, so one address placed on another continent can ruin it."""
    travelled = blocks.travelled
    choices = blocks.choices
    if not travelled.any():
        return
    travel = choices.parcels * distance_term(travelled, blocks.term)
    far = travelled > _FAR_OUT * np.median(travelled[travelled > 0])
    if travel[far].sum() > 0.05 * travel.sum():
        table = blocks.orders.table
        yield (
            f"{group.culprit}: {far.sum():,} order(s) went to a site over {_FAR_OUT} times as far as is usual, the "
            f"first in {table.row_name(choices.order[far].min())}. They weaken the distance coefficient; "
            "take them out if their places are wrong"
        )
