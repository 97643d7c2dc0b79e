"""Figures in the currency and period of `[money]`. Where a study names neither, they stay bare."""

import unicodedata
from typing import NamedTuple

from ...study.study import Study
from .printable import printable


class MoneyUnits(NamedTuple):
    currency: str = ""
    period: str = ""

    @property
    def period_name(self) -> str:
        return self.period or "period"

    @property
    def each_period(self) -> str:
        return f" a {self.period}" if self.period else ""

    def amount(self, figure: float | str) -> str:
        """As in "-$12.50" or "12.50 EUR". A figure that is text already keeps its digits."""
        text = figure if isinstance(figure, str) else f"{figure:,.2f}"
        currency = printable(self.currency.strip())
        if not currency:
            return text
        if unicodedata.category(currency[-1]) != "Sc":
            return f"{text} {currency}"
        digits = text.lstrip("+-−")
        return text.removesuffix(digits) + currency + digits

    def rate(self, figure: float | str) -> str:
        """As in "12.50 EUR a week"."""
        return self.amount(figure) + self.each_period

    def heading(self, title: str, *, one_off: bool = False) -> str:
        """Of a column or an axis, as in "Saving (EUR a week)"."""
        unit = (printable(self.currency.strip()) + self.each_period * (not one_off)).strip()
        return f"{title} ({unit})" if unit else title


def money_units(study: Study) -> MoneyUnits:
    return MoneyUnits(study.money.currency, study.money.period or "") if study.money else MoneyUnits()
