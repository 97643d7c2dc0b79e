import io

import numpy as np
import openpyxl
import pandas as pd

from cdp_benders.report.workbook import workbook


def sheets_of(**tables):
    book = openpyxl.load_workbook(io.BytesIO(workbook(tables)))
    assert all(cell.data_type in "snb" and not cell.hyperlink for sheet in book for row in sheet for cell in row)
    return {sheet.title: list(sheet.values) for sheet in book}


def test_text_stays_text_in_a_workbook():
    names = ["Bäckerei", "東京", "=1+1", "{=A1}", "007", "1E5", "#N/A", "https://example.org", "<r>&</r>", " a\nb "]
    assert sheets_of(sites=pd.DataFrame({"=name": names}))["sites"] == [("=name",), *((name,) for name in names)]


def test_text_that_excel_cannot_hold_spoils_no_other_cell():
    """openpyxl leaves the codes as they are stored; Excel shows the characters."""
    rows = sheets_of(
        sites=pd.DataFrame(
            {"name": pd.Series(["x" * 40_000, "😀" * 20_000, "\udce4", "a\x00", "_x0041_"], dtype=object)}
        )
    )
    assert [name for (name,) in rows["sites"]] == [
        "name",
        "x" * 32_767,
        "😀" * 16_383,
        "\\udce4",
        "a_x0000_",
        "_x005F_x0041_",
    ]


def test_numbers_keep_their_type_and_unknown_ones_are_empty():
    table = pd.DataFrame(
        {
            "capacity": [np.inf, np.nan, -2.5],
            "open": [True, False, True],
            "rollout": pd.array([1, None, 2], "Int64"),
            "action": ["open", "", None],
        }
    )
    rows = sheets_of(sites=table)["sites"][1:]
    assert repr(rows) == repr([("inf", True, 1, "open"), (None, False, None, None), (-2.5, True, 2, None)])


def test_a_long_table_goes_on_in_further_sheets(monkeypatch):
    monkeypatch.setattr("cdp_benders.report.workbook._SHEET_ROWS", 2)
    monkeypatch.setattr("cdp_benders.report.workbook._ROWS_AT_ONCE", 1)
    table = pd.DataFrame({"n": range(4)})
    assert sheets_of(flows=table, zones=table[:0]) == {
        "flows": [("n",), (0,), (1,)],
        "flows 2": [("n",), (2,), (3,)],
        "zones": [("n",)],
    }
