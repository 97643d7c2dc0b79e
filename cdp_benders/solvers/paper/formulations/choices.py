"""The rows that make each chooser take the open alternative that it likes best, and that bound p by those choices.

Shapes: n choosers, D sites. `w` and `v` are columns (n, D + 1) with home last, and `x` is columns (D,).
"""

import numpy as np

from ....arrays import Floats, Offsets
from ....choice.full import utilities_by_rank
from ....choice.ranking import Bits, Ranks
from .rows import ConstraintRows, each, rows

# Utilities closer than this share of the largest are a tie to a solver, whose tolerance is about 1e-6.
_LEAST_GAP = 1e-4


def as_good_as_any_open_site(e: Bits, w: Offsets, x: Offsets) -> ConstraintRows:
    """(6.4b), (6.16b) Σ_g e_gd w_g ≥ x_d"""
    e_by_d = e.transpose(0, 2, 1)[:, :-1]
    return rows("beats_site", [(e_by_d, w[:, None]), (-1, each(x))], ">=", 0)


def as_good_as_home(e: Bits, w: Offsets) -> ConstraintRows:
    """(6.4c), (6.16c) Σ_g e_g0 w_g ≥ 1"""
    return rows("beats_home", [(e[:, :, -1], w)], ">=", 1)


def one_choice(w: Offsets) -> ConstraintRows:
    """(6.4d), (6.16d), (B.1f) Σ_d w_d = 1"""
    return rows("one_choice", [(1, w)], "==", 1)


def only_open_sites(w: Offsets, x: Offsets) -> ConstraintRows:
    """(6.4e), (6.16e) w_d ≤ x_d; with v for w, (B.1g)."""
    return rows("only_open", [(1, each(w[:, :-1])), (-1, each(x))], "<=", 0)


def site_share_at_most_chosen(p: Offsets, weight: Floats, w: Offsets) -> ConstraintRows:
    """(6.4f), (6.16f), (B.1b) p_dz ≤ Σ_n weight_n w_dn, for one zone and some sites."""
    return rows("site_share", [(1, each(p)), (-weight, w.T)], "<=", 0)


def home_share_at_least_chosen(p: Offsets, weight: Floats, w: Offsets) -> ConstraintRows:
    """(6.4g), (6.16g), (B.1c) p_0z ≥ Σ_n weight_n w_0n, for one zone."""
    return rows("home_share", [(1, each(p)), (-weight, w.T)], ">=", 0)


def utility_of_any_open_site(u: Floats, v: Offsets, x: Offsets) -> ConstraintRows:
    """(B.1d) Σ_g U_g v_g + U_0 w_0 ≥ U_d x_d"""
    return rows("site_utility", [(u[:, None], v[:, None]), (-each(u[:, :-1]), each(x))], ">=", 0)


def utility_of_home(u: Floats, v: Offsets) -> ConstraintRows:
    """(B.1e) Σ_g U_g v_g + U_0 w_0 ≥ U_0, divided by U_0."""
    return rows("home_utility", [(u / u[:, -1:], v)], ">=", 1)


def product_at_most_choice(v: Offsets, w: Offsets) -> ConstraintRows:
    """(B.1h) v_d ≤ w_d"""
    return rows("product_upper", [(1, each(v[:, :-1])), (-1, each(w[:, :-1]))], "<=", 0)


def product_at_least_both(v: Offsets, w: Offsets, x: Offsets) -> ConstraintRows:
    """(B.1i) v_d ≥ x_d + w_d - 1"""
    return rows("product_lower", [(1, each(v[:, :-1])), (-1, each(x)), (-1, each(w[:, :-1]))], ">=", -1)


def positive_utilities(utilities: Floats, rankings: Ranks) -> Floats:
    """Utilities shifted so that a site out of reach has 1 and the worst alternative within reach has 2.

    A customer whose choice hangs on a difference that a solver can't see gets utilities by rank, which give the same
    choices.
    """
    reached = np.isfinite(utilities)
    least = np.where(reached, utilities, np.inf).min(axis=1, keepdims=True)
    shifted = np.where(reached, utilities - least + 2, 1.0)
    ranked = np.take_along_axis(shifted, rankings, axis=1)
    home_place = (rankings == rankings.shape[1] - 1).argmax(axis=1)
    decisive = np.arange(rankings.shape[1] - 1) <= home_place[:, None]
    unclear = (decisive & (ranked[:, :-1] - ranked[:, 1:] < _LEAST_GAP * ranked[:, :1])).any(axis=1)
    unclear |= ranked[:, 0] > 1 / _LEAST_GAP
    shifted[unclear] = utilities_by_rank(rankings[unclear])
    return shifted
