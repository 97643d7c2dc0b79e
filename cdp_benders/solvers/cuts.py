"""A cut: a bound on the net saving that is linear in the plan."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True, eq=False)
class Cut:
    """The open sites' net savings ≤ constant + Σ terms[d, l] over the open sites d and their levels l."""

    constant: float
    terms: Floats  # (D, L); -inf where the site can't open at that level
