"""What one run asks of some sites, beyond the study's own terms."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Offsets
from .schema import Rule
from .study import SiteRule, Study

KEPT_OPEN = "The sites to keep open"


def with_sites_required(study: Study, required: Flags) -> Study:
    """As a rule, since the status `open` would also say that they exist today."""
    sites = np.flatnonzero(required & ~study.sites.kept)
    if not len(sites):
        return study
    rule = SiteRule(
        name=KEPT_OPEN,
        stated=Rule(at_least=len(sites)),
        areas=("",),
        area=np.zeros(1, np.int64),
        start=np.array([0, len(sites)]),
        sites=sites,
    )
    return replace(study, rules=(*(study.rules or ()), rule))


def options_of(study: Study) -> Flags:
    """(D, L + 1): the levels that each site may have. The last, which is also level -1, is to be closed."""
    sites = study.sites
    return np.column_stack([np.isfinite(sites.fixed_cost) & ~sites.ruled_out[:, None], ~sites.kept])


def options_taken(study: Study, levels: Offsets) -> Flags:
    """(D, L + 1), as in `options_of`."""
    return np.eye(study.sites.fixed_cost.shape[1] + 1, dtype=bool)[levels]


def restricted_to(study: Study, options: Flags, charges: Floats | float = 0.0) -> Study:
    """The study whose plans take only these options (D, L + 1), and pay these charges (D, L) for their levels."""
    may_open = np.asarray(options[:, :-1].any(axis=1))
    level_charges = np.where(options[:, :-1] | ~may_open[:, None], charges, np.inf)
    sites = replace(study.sites, ruled_out=~may_open, level_charges=level_charges)
    return with_sites_required(replace(study, sites=sites), ~options[:, -1])
