import io

import numpy as np
import pandas as pd
import pytest

from cdp_benders import InputError
from cdp_benders.study.frames import study_from_frames

from .helpers import TABLES, contents, read


def arguments(**changes):
    frames = {n: pd.read_csv(io.StringIO(t), keep_default_na=False, dtype={"zone": str}) for n, t in TABLES.items()}
    settings = {
        "name": "Small",
        "categories": {"all": {"distance": np.float32(-0.5)}},
        "site_types": {
            "store": {"capacity": 60, "min_demand": 5, "cost_factor": 0.5, "handling_cost": 0.25},
            "modular": {"capacity": np.array([10, 20, 30]), "fixed_cost": (3, 5, 6), "cost_factor": 0.6},
        },
    }
    return frames | settings | changes


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.iloc[::-1],
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype("category"),
        lambda frame: frame.set_index(frame.columns[0]),
        lambda frame: frame.set_index(frame.columns[0], drop=False),
        lambda frame: frame.set_index(list(frame.columns[:2])),
    ],
)
def test_frames_give_the_same_study_as_files(tmp_path, change):
    given = arguments()
    study = study_from_frames(**given | {name: change(given[name]) for name in TABLES})
    assert contents(study) == contents(read(tmp_path))


def test_the_study_shares_no_memory_with_the_frames():
    given = arguments()
    study_from_frames(**given).zones.home_cost[:] = 0
    assert given["zones"]["home_cost"].tolist() == [4, 2.5]


def test_lists_numbers_and_missing_values_in_cells():
    study = study_from_frames(
        sites=pd.DataFrame({"site": [2, 1], "capacity": [[1.125, 2], 5], "fixed_cost": [None, 3]}),
        zones=pd.DataFrame({"zone": [7.0], "home_cost": [1]}),
        rankings=pd.DataFrame({"zone": 7, "parcels": [1, 2, 3], "ranking": [[2, 1], np.nan, 1]}),
    )
    assert (study.sites.ids, study.zones.ids) == (("1", "2"), ("7",))
    assert study.sites.capacity.tolist() == [[5, 0], [1.125, 2]]
    assert study.sites.fixed_cost.tolist() == [[3, np.inf], [0, 0]]
    assert (study.rankings.parcels.tolist(), study.rankings.sites.tolist()) == ([2, 3, 1], [0, 1, 0])


def test_a_distance_matrix():
    matrix = pd.DataFrame([[1, np.nan], [2, 3]], index=["a1", "a2"], columns=["s10", "s2"])
    for frame in (matrix, matrix.T, matrix.reset_index()):
        table = study_from_frames(**arguments(distances=frame)).distances
        assert (table.row.tolist(), table.column.tolist(), table.value.tolist()) == ([0, 0, 2], [0, 1, 1], [3, 2, 1])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"zones": pd.DataFrame({"zone": ["NA", "007"], "home_cost": [1, np.nan]}, index=[5, 9])},
            "the zones frame, row 9, column 'home_cost': a number is missing",
        ),
        ({"zones": pd.DataFrame({"zone": [None, "007"], "home_cost": [1, 2]})}, "keep_default_na"),
        ({"zones": pd.DataFrame({"zone": ["NA", "007"], "home_cost": [True, False]})}, "'True' is not a number"),
        ({"zones": pd.DataFrame()}, "no column 'zone'"),
        ({"zones": "zones.csv"}, "must be a pandas DataFrame"),
        ({"limits": {"max_site": 1}}, "did you mean 'max_sites'"),
    ],
)
def test_bad_arguments(changes, expected):
    with pytest.raises(InputError, match=expected):
        study_from_frames(**arguments(**changes))
