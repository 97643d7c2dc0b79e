"""Dates as carriers export them. The time of day is dropped."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from ..arrays import Offsets

NO_DAY = -1
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?|(\d{4})(\d\d)(\d\d)(?:\d{6}|\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
# A weekday before a date in figures, and the name of a time zone in brackets.
_REMARKS = re.compile(r"^[^\W\d_]+\.?,? (?=\d+[-/.]\d)| \(.*\)$")
_TIME = re.compile(r"(?:[\s,T:]+|\sat\s)\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s*(?:[A-Z]{1,4}|[ap]m|[+-][\d:]+))*")
# A spreadsheet counts days from here. Other numbers than those of 1954 to 2091 are no dates.
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
)
_MONTHS = [(name, month) for names in _MONTH_NAMES for month, name in enumerate(names.split(), 1)] + [("mrz", 3)]


def read_days(texts: Sequence[str], table: str = "orders", day_first: bool | None = None) -> tuple[Offsets, str]:
    """Each text's day number, or NO_DAY; and why a text would have none. `day_first` is the key of that `table`."""
    codes, dates = pd.factorize(np.array([_without_time(text) for text in texts], object))
    no_date = "is not a date such as 2025-03-31"
    if day_first is not None:
        days = np.array([_day(text, day_first, is_stated=True) for text in dates], np.int64)
        return days[codes], f"{no_date}, or one with its {'day' if day_first else 'month'} first, as day_first says"
    by_day, by_month = (np.array([_day(text, first) for text in dates], np.int64) for first in (True, False))
    unread = [int((days == NO_DAY).sum()) for days in (by_day, by_month)]
    in_doubt = f"could have its day or its month first; set day_first = true or false under [files.{table}]"
    if unread[0] == unread[1] and (by_day != by_month).any():
        return np.where(by_day == by_month, by_day, NO_DAY)[codes], in_doubt
    has_short_year = any((match := _YEAR_LAST.fullmatch(text)) and len(match[4]) == 2 for text in dates)
    return (by_day if unread[0] <= unread[1] else by_month)[codes], in_doubt if has_short_year else no_date


def _without_time(text: str) -> str:
    text = text if text[:1].isdigit() else _REMARKS.sub("", text)
    head = text.partition(" ")[0].partition("T")[0]
    is_whole = len(head) >= len("4/3/25") and head[0].isdigit() and head[-1].isdigit() and ":" not in head
    return head if is_whole else _TIME.sub("", text)


def _day(text: str, day_first: bool, *, is_stated: bool = False) -> int:
    if match := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + int(match[1])
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
        return _ordinal(year, int(month), day)
    if match := _YEAR_LAST.fullmatch(text):
        day, mark, month, year = match.groups()
        # Unless the order is stated, 25/03/04 may as well begin with its year.
        if len(year) == 2 and not is_stated:
            return NO_DAY
        if not day_first and (is_stated or mark != "."):
            day, month = month, day
        return _ordinal(year, int(month), day)
    return _day_in_words(text)


def _day_in_words(text: str) -> int:
    """Of a date such as 3 Mar 2025, March 3rd, 2025 or 03-Mar-25. A weekday may come first."""
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text.casefold())
    months = {month for name, month in _MONTHS if words and name.startswith(words[-1])}
    if len(numbers) != 2 or len(months) != 1:
        return NO_DAY
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _ordinal(year, months.pop(), day) if len(year) in (2, 4) and len(day) <= 2 else NO_DAY


def _ordinal(year: str, month: int, day: str) -> int:
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), month, int(day)).toordinal()
    except ValueError:
        return NO_DAY
