"""Orders as carriers export them: their dates, their words, and those from outside the study."""

from datetime import date

import pandas as pd
import pytest

from cdp_benders import InputError, fit
from cdp_benders.fitting.dates import NO_DAY, read_days
from cdp_benders.fitting.records import open_records, read_orders
from cdp_benders.study.faults import Faults

from .carrier import Carrier

MARCH_4 = date(2025, 3, 4).toordinal()


@pytest.mark.parametrize(
    "text",
    [
        *("4 Mar 2025", "March 4, 2025", "04-MAR-25", "04MAR2025:10:15:00", "2025-Mar-04", "4th March 2025 at 9:05 pm"),
        *("Tue, 04 Mar 2025 10:15:00 +0100", "4. März 2025", "mardi 4 mars 2025", "45720", "45720.75", "45720,75"),
        *("Tue 04.03.2025", "4. 3. 2025", "2025. 03. 04.", "20250304101500", "Tue Mar 04 2025 10:15:00 GMT+0100 (CET)"),
    ],
)
def test_dates_in_words_and_serial_numbers(text):
    assert list(read_days([text])[0]) == [MARCH_4]


@pytest.mark.parametrize(
    "text", ["2025", "March 2025", "31 Feb 2025", "4 Jui 2025", "4 boxes 2025", "04/03/25", "90210"]
)
def test_what_is_no_date(text):
    assert list(read_days([text])[0]) == [NO_DAY]


def orders_read(study, orders):
    return read_orders(study, open_records(study, "orders", orders, Faults()), [])


@pytest.mark.parametrize(("text", "day_first"), [("04/03/2025", True), ("3/4/2025 10:15", False), ("04/03/25", True)])
def test_day_first_settles_a_date(text, day_first):
    carrier = Carrier()
    orders = carrier.orders(5).assign(date=text)
    with pytest.raises(InputError, match=r"set day_first = true or false under \[files.orders\]"):
        orders_read(carrier.study(), orders)
    carrier.sites["opened"] = text
    settled = {"orders": {"day_first": day_first}}
    with pytest.raises(InputError, match=r"day_first = true or false under \[files.sites\]"):
        orders_read(carrier.study(files=settled), orders)
    history = orders_read(carrier.study(files=settled | {"sites": settled["orders"]}), orders)
    assert {*history.day, *history.market.opened} == {MARCH_4}


@pytest.mark.parametrize(
    "outsiders",
    [
        {"subzone": ["elsewhere", None, "block1"], "choice": ["home", "s1", "far"]},
        {"x": [900, None, 3], "y": [3, None, 3], "choice": ["home", "s1", "far"]},
    ],
)
def test_orders_from_outside_the_study_can_be_skipped(outsiders):
    carrier = Carrier()
    orders = carrier.choose(carrier.places(400))[list(outsiders)]
    mixed = pd.concat([pd.DataFrame(outsiders), orders], ignore_index=True)
    with pytest.raises(InputError, match=r"set skip_unknown = true under \[files.orders\]"):
        fit(carrier.study(), mixed)
    study = carrier.study(files={"orders": {"skip_unknown": True}})
    fitted = fit(study, mixed)
    assert fitted.categories == fit(study, orders).categories
    counts = (
        "3 of 403 orders are skipped: 2 with no place in the study, and 1 whose choice is none of its sites ('far')"
    )
    assert fitted.warnings[0].startswith(f"the orders frame: {counts}")
    with pytest.raises(InputError, match="leaves no order"):
        fit(study, pd.DataFrame(outsiders))


def test_own_words_for_a_choice():
    orders = pd.DataFrame({"subzone": "block1", "choice": ["Door", "s1"]})
    with pytest.raises(InputError, match=r'\[values.orders.choice\], as in "Door" = "home"'):
        orders_read(Carrier().study(), orders)
    study = Carrier().study(values={"orders": {"choice": {"Door": "home"}}})
    assert orders_read(study, orders).site.tolist() == [-1, 1]


def test_skipping_does_not_hide_a_word_for_home():
    carrier = Carrier()
    study = carrier.study(files={"orders": {"skip_unknown": True}})
    orders = pd.DataFrame({"subzone": "block1", "choice": ["s1", "Door", "home"]})
    cure = 'as in "Door" = "home"'
    assert orders_read(study, orders).table.faults.warnings[0].endswith(cure)
    with pytest.raises(InputError, match=f"{cure}$"):
        orders_read(study, orders[:2])
