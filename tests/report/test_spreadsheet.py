import csv
import random
import re

import numpy as np
import pandas as pd
import pytest

from cdp_benders.report.spreadsheet import write_csv


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_the_separator(tmp_path, separator):
    pick = random.Random(0)
    names = ["Markt;=1+1;x", *("".join(pick.choices(';,\t\r\n "=+-@x', k=5)) for _ in range(2000))]
    write_csv(pd.DataFrame({"site": names, "a;=b": names[::-1]}), tmp_path / "sites.csv")
    with (tmp_path / "sites.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) > len(names)
    assert [cell for cell in cells if re.match(r" *[=+\-@]", cell)] == []


def test_harmless_text_is_written_as_it_is(tmp_path):
    names = ["Bäckerei; Markt", "a=b", "-5", "Nord - Süd", "a,=b"]
    write_csv(pd.DataFrame({"name": names}), tmp_path / "sites.csv")
    assert pd.read_csv(tmp_path / "sites.csv")["name"].tolist() == names


def test_numbers_and_text_are_spelt_as_pandas_spells_them(tmp_path):
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 9.9e-5, 1e9, 999_999_999.5, 1e16, 5e-324, 0.1 + 0.2]
    numbers = np.concatenate([edges, rng.normal(size=3000) * 10.0 ** rng.integers(-8, 20, 3000)])
    mixed = [True, 1, 1.0, None, "a\x00b", "a\x00c", 'say "hi"', "a,b", "a\rb", "a\nb", "", "\udce4", [1, 2]]
    table = pd.DataFrame(
        {
            "number": numbers,
            "whole": numbers.round(),
            "flag": numbers > 0,
            "count": pd.array([(None, 1, -2)[row % 3] for row in range(len(numbers))], "Int64"),
            "text": [("a", "b, c", None)[row % 3] for row in range(len(numbers))],
            "a, mix": pd.Series([mixed[row % len(mixed)] for row in range(len(numbers))], dtype=object),
        }
    )
    for part in (table, table[:0]):
        write_csv(part, tmp_path / "table.csv")
        expected = part.to_csv(index=False, lineterminator="\r\n").encode(errors="backslashreplace")
        assert (tmp_path / "table.csv").read_bytes() == expected
