"""What `fit` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..results.figures.tables import json_rows
from ..results.words.summary import printable
from ..runtime.version import __version__
from ..study.reading import read_again, study_from_settings
from ..study.schema import Category, Choice, Fitted
from ..study.settings import plain, without_coefficients
from ..study.study import Study
from . import advice, wording
from .estimate import TERMS, Estimation, HeldOutTrial, Preferences
from .market import Market

FIT_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """Logit coefficients at scale 1, how sure they are, and how well they fit: see docs/planning/fitting.md."""

    _given: Study
    _market: Market
    _estimation: Estimation
    _request: advice.Request
    _shares: Mapping[str, float]  # for a study that has none
    _full: Flags
    _doubts: Sequence[str]
    _reading_warnings: Sequence[str]  # these may quote a cell, so no file gets them
    orders: int  # 0 in a fit to volumes

    def __repr__(self) -> str:
        return f"<Fit to {self.parcels:,.0f} parcels: log-likelihood {self.log_likelihood:,.2f}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._rejection, *self._reading_warnings, *self._advice)

    @property
    def _rejection(self) -> list[str]:
        """Empty unless the orders reject plain logit."""
        refit = advice.rejection(self._estimation, self._request)
        return [] if refit is None else [str(refit)]

    @property
    def _advice(self) -> list[str]:
        refit = self._fewer_classes()
        return [*self._doubts, *([] if refit is None else [str(refit)])]

    @property
    def _design_effect(self) -> float:
        """The likelihood of volumes already allows for their scatter."""
        return self._estimation.dispersion if self.orders else 1.0

    @property
    def site_nest(self) -> float | None:
        """The dissimilarity of the nest of all sites. None unless it was estimated."""
        return self._estimation.site_nest

    @property
    def site_nest_error(self) -> float | None:
        return self._estimation.site_nest_error

    @property
    def parcels(self) -> float:
        return sum(one.parcels for one in self._estimation.estimates)

    @property
    def log_likelihood(self) -> float:
        return self._estimation.log_likelihood

    @property
    def distance_term(self) -> str:
        return self._given.choice.distance_term

    @property
    def categories(self) -> dict[str, dict[str, Any]]:
        """By name: `distance`, `home`, `attributes`, a class's `share`, and `standard_errors` with the same keys."""
        return {
            name: _by_name(one, one.coefficients, one.share)
            | {"standard_errors": _by_name(one, one.errors, one.share_error)}
            for one in self._estimation.preferences
            for name in one.categories
        }

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site that customers could choose, with its parcels as observed and as fitted."""
        return pd.DataFrame(
            {
                "site": self._market.sites.ids,
                "name": self._market.sites.names,
                "rival": self._market.rival,
                "observed": sum(one.observed for one in self._estimation.estimates),
                "fitted": sum(one.expected for one in self._estimation.estimates),
                "full": self._full,
            }
        )

    @cached_property
    def use(self) -> pd.DataFrame:
        """The share of parcels that goes to a site, by the distance to the nearest one."""
        parts = [one.use.assign(category=", ".join(one.group.categories)) for one in self._estimation.estimates]
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def distance_terms(self) -> pd.DataFrame:
        """How well linear and logarithmic distance fit, and how well each predicts parcels that were held out."""
        return pd.DataFrame({"distance_term": term, **self._scores(self._estimation.terms[term])} for term in TERMS)

    def _scores(self, trial: HeldOutTrial) -> dict[str, float]:
        at_sites = max(trial.observed.sum(), 1.0)
        by_chance = self._design_effect * _mean_miss(trial.predicted / self._design_effect)
        return {
            "parcels": trial.parcels,
            "log_likelihood": trial.log_likelihood,
            "held_out_parcels": trial.held_out_parcels,
            "held_out_log_likelihood": trial.held_out_log_likelihood,
            "held_out_at_sites": trial.observed.sum(),
            "predicted_at_sites": trial.predicted.sum(),
            "site_error": np.abs(trial.predicted - trial.observed).sum() / at_sites,
            "chance_error": by_chance.sum() / at_sites,
        }

    @cached_property
    def _models(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"classes": one.classes, "nest": one.nest, **self._scores(one.trial)}
            | {"behind": one.behind, "behind_error": one.behind_error}
            for one in self._estimation.models
        )

    @cached_property
    def study(self) -> Study:
        """The study with these coefficients, ready to solve."""
        origin = self._given.origin
        settings = self._settings()
        assert origin is not None
        if origin.path is not None:
            return study_from_settings(settings, origin.path)
        demand = self._given.demand
        assert demand is not None
        names = list(self._given.categories)
        if self._estimation.classes > 1:
            names = list(settings["categories"])
            shares = np.array([one.share for one in self._estimation.preferences])
            demand = replace(demand, parcels=np.outer(demand.parcels.sum(axis=1), shares))
        study = replace(
            self._given,
            demand=demand,
            choice=Choice(**settings["choice"]),
            categories={name: Category(**settings["categories"][name]) for name in names},
            fitted={name: Fitted(**table) for name, table in settings["fitted"].items()},
            origin=replace(origin, settings=settings),
        )
        return read_again(study) if settings.get("factors") else study

    def _settings(self) -> dict[str, Any]:
        """The given study's keys, with the fitted ones in place."""
        assert self._given.origin is not None
        settings = without_coefficients(plain(self._given.origin.settings))
        settings["choice"] = {"model": "logit", "scale": 1.0, **settings.get("choice", {}), "exact": True}
        if self.site_nest is not None:
            settings["choice"] |= {"model": "nested_logit", "site_nest": self.site_nest}
        before = settings["categories"]
        settings["categories"] = {}
        for one in self._estimation.preferences:
            for name in one.categories:
                share = self._shares.get(name, before.get(name, {}).get("share"))
                keys = {"share": share, **_by_name(one, one.coefficients, one.share)}
                settings["categories"][name] = {key: value for key, value in keys.items() if value not in (None, {})}
        settings["fitted"] = plain(self._estimation.fitted)
        return settings

    def summary(self) -> str:
        """The coefficients and what they mean, in a few lines of text. A rejection of plain logit comes first."""
        return "\n\n".join([*self._alarm(), self._account()])

    def _fewer_classes(self) -> advice.Refit | None:
        return advice.fewer_classes(self._estimation, self._request)

    def _alarm(self) -> list[str]:
        refit = advice.rejection(self._estimation, self._request)
        return [] if refit is None else [f"{refit.reason}\n  {printable(refit.command)}"]

    def _account(self) -> str:
        estimation = self._estimation
        rows = [
            (", ".join(one.categories), *row) for one in estimation.preferences for row in wording.estimate_rows(one)
        ]
        if self.site_nest is not None and self.site_nest_error is not None:
            rows.append(("", "site_nest", self.site_nest, self.site_nest_error))
        table = pd.DataFrame(rows, columns=["category", "coefficient", "estimate", "standard error"])
        table[["category", "coefficient"]] = table[["category", "coefficient"]].map(printable)
        lines = [
            *filter(None, [self._given.name]),
            f"Fitted to {wording.evidence(self.orders, self.parcels, estimation.customers, self.sites)}.",
            *self._uses(),
            wording.prediction(self.distance_terms, self.distance_term, from_orders=self.orders > 0),
            wording.better_term(self.distance_terms, self.distance_term, self._design_effect).advice,
        ]
        if not self._rejection:
            lines += advice.nest_answer(estimation).sentences
        if estimation.classes > 1 and not (answer := advice.classes_answer(estimation)).caution:
            lines += answer.sentences
        return "\n".join([*map(printable, lines), "", table.to_string(index=False, float_format="{:.4g}".format)])

    def _uses(self) -> list[str]:
        return [
            wording.use_in_short(estimate, one, self._market)
            for estimate in self._estimation.estimates
            for one in estimate.preferences
        ]

    def to_dict(self) -> dict[str, Any]:
        """The contents of `fit.json`."""
        test = self._estimation.nest_test
        return {
            "format": FIT_FORMAT,
            "name": self._given.name,
            **{
                key: getattr(self, key)
                for key in ("log_likelihood", "orders", "parcels", "distance_term", "categories")
            },
            **{key: json_rows(getattr(self, key)) for key in ("distance_terms", "use", "sites")},
            "customers": self._estimation.customers,
            "site_nest": self.site_nest,
            "site_nest_error": self.site_nest_error,
            "nest_test": None if test is None else {"verdict": test.verdict, "statistic": test.statistic},
            "models": json_rows(self._models),
            "warnings": [*self._rejection, *self._advice],
            "versions": {"cdp_benders": __version__},
        }


def _mean_miss(mean: Floats) -> Floats:
    """The mean absolute deviation of a Poisson count."""
    from scipy.special import gammaln, xlogy

    return 2 * np.exp(xlogy(np.floor(mean) + 1, mean) - mean - gammaln(np.floor(mean) + 1))


def _by_name(preferences: Preferences, values: Floats, share: float | None) -> dict[str, Any]:
    distance, home, *others = values.tolist()
    keys = {"distance": distance, "home": home, "attributes": dict(zip(preferences.attributes, others, strict=True))}
    return keys if share is None else keys | {"share": share}
