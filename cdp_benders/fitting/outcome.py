"""What `fit` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..results.summary import printable
from ..results.tables import json_rows
from ..runtime.version import __version__
from ..study.reading import study_from_settings
from ..study.schema import Category, Choice, Fitted
from ..study.settings import plain, without_coefficients
from ..study.study import Study
from . import wording
from .estimate import TERMS, Estimate, TermTrial
from .market import Market

FIT_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """Logit coefficients at scale 1, how sure they are, and how well they fit: see docs/planning/fitting.md."""

    _given: Study
    _market: Market
    _estimates: Sequence[Estimate]
    _shares: Mapping[str, float]  # for a study that has none
    _full: Flags
    _doubts: Sequence[str]
    _reading_warnings: Sequence[str]  # these may quote a cell, so no file gets them
    orders: int  # 0 in a fit to volumes

    def __repr__(self) -> str:
        return f"<Fit to {self.parcels:,.0f} parcels: log-likelihood {self.log_likelihood:,.2f}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._reading_warnings, *self._doubts)

    @property
    def parcels(self) -> float:
        return sum(one.parcels for one in self._estimates)

    @property
    def log_likelihood(self) -> float:
        return sum(one.peak.log_likelihood for one in self._estimates)

    @property
    def distance_term(self) -> str:
        return self._given.choice.distance_term

    @property
    def categories(self) -> dict[str, dict[str, Any]]:
        """By name: `distance`, `home`, `attributes`, and `standard_errors` with the same three keys."""
        return {
            name: _by_name(one, one.peak.coefficients)
            | {"standard_errors": _by_name(one, np.sqrt(np.diag(one.peak.covariance)))}
            for one in self._estimates
            for name in one.group.categories
        }

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site that customers could choose, with its parcels as observed and as fitted."""
        return pd.DataFrame(
            {
                "site": self._market.sites.ids,
                "name": self._market.sites.names,
                "rival": self._market.rival,
                "observed": sum(one.observed for one in self._estimates),
                "fitted": sum(one.peak.moments.expected for one in self._estimates),
                "full": self._full,
            }
        )

    @cached_property
    def use(self) -> pd.DataFrame:
        """The share of parcels that goes to a site, by the distance to the nearest one."""
        parts = [one.use.assign(category=", ".join(one.group.categories)) for one in self._estimates]
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def distance_terms(self) -> pd.DataFrame:
        """How well linear and logarithmic distance fit, and how well each predicts parcels that were held out."""
        return pd.DataFrame(
            {
                "distance_term": term,
                "parcels": trial.parcels,
                "log_likelihood": trial.log_likelihood,
                "held_out_parcels": trial.held_out_parcels,
                "held_out_log_likelihood": trial.held_out_log_likelihood,
                "held_out_at_sites": trial.observed.sum(),
                "predicted_at_sites": trial.predicted.sum(),
                "site_error": np.abs(trial.predicted - trial.observed).sum() / max(trial.observed.sum(), 1.0),
                "chance_error": _mean_miss(trial.predicted).sum() / max(trial.observed.sum(), 1.0),
            }
            for term in TERMS
            for trial in [TermTrial._make(map(sum, zip(*(one.trials[term] for one in self._estimates), strict=True)))]
        )

    @cached_property
    def study(self) -> Study:
        """The study with these coefficients, ready to solve."""
        origin = self._given.origin
        settings = self._settings()
        assert origin is not None
        if origin.path is not None:
            return study_from_settings(settings, origin.path)
        return replace(
            self._given,
            choice=Choice(**settings["choice"]),
            categories={name: Category(**settings["categories"][name]) for name in self._given.categories},
            fitted={name: Fitted(**table) for name, table in settings["fitted"].items()},
            origin=replace(origin, settings=settings),
        )

    def _settings(self) -> dict[str, Any]:
        """The given study's keys, with the fitted ones in place."""
        assert self._given.origin is not None
        settings = without_coefficients(plain(self._given.origin.settings))
        settings["choice"] = {"model": "logit", "scale": 1.0, **settings.get("choice", {}), "exact": True}
        before = settings["categories"]
        settings["categories"] = {}
        settings["fitted"] = {}
        for one in self._estimates:
            for name in one.group.categories:
                share = self._shares.get(name, before.get(name, {}).get("share"))
                keys = {"share": share, **_by_name(one, one.peak.coefficients)}
                settings["categories"][name] = {key: value for key, value in keys.items() if value not in (None, {})}
            settings["fitted"][one.group.categories[0]] = {
                "categories": list(one.group.categories),
                "estimates": one.peak.coefficients.tolist(),
                "covariance": one.peak.covariance.tolist(),
            }
        return settings

    def summary(self) -> str:
        """The coefficients and what they mean, in a few lines of text."""
        rows = [
            (", ".join(one.group.categories), *row) for one in self._estimates for row in wording.coefficient_rows(one)
        ]
        table = pd.DataFrame(rows, columns=["category", "coefficient", "estimate", "standard error"])
        table[["category", "coefficient"]] = table[["category", "coefficient"]].map(printable)
        lines = [
            *filter(None, [self._given.name]),
            f"Fitted to {wording.evidence(self.orders, self.parcels, self.sites)}.",
            *(wording.use_in_short(one, self._market) for one in self._estimates),
            wording.prediction(self.distance_terms, self.distance_term, from_orders=self.orders > 0),
            wording.better_term(self.distance_terms, self.distance_term).advice,
        ]
        return "\n".join([*map(printable, lines), "", table.to_string(index=False, float_format="{:.4g}".format)])

    def to_dict(self) -> dict[str, Any]:
        """The contents of `fit.json`."""
        return {
            "format": FIT_FORMAT,
            "name": self._given.name,
            **{
                key: getattr(self, key)
                for key in ("log_likelihood", "orders", "parcels", "distance_term", "categories")
            },
            **{key: json_rows(getattr(self, key)) for key in ("distance_terms", "use", "sites")},
            "warnings": list(self._doubts),
            "versions": {"cdp_benders": __version__},
        }


def _mean_miss(mean: Floats) -> Floats:
    """The mean absolute deviation of a Poisson count."""
    from scipy.special import gammaln, xlogy

    return 2 * np.exp(xlogy(np.floor(mean) + 1, mean) - mean - gammaln(np.floor(mean) + 1))


def _by_name(estimate: Estimate, values: Floats) -> dict[str, Any]:
    distance, home, *others = values.tolist()
    return {"distance": distance, "home": home, "attributes": dict(zip(estimate.group.attributes, others, strict=True))}
