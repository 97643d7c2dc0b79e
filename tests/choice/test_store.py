import h5py
import numpy as np
import pytest

import cdp_benders
from cdp_benders import InputError, draw_sample, read_sample, solve, write_sample

from ..instances import awkward_study, map_frames, map_study


@pytest.fixture
def stored(tmp_path):
    write_sample(draw_sample(map_study(), seed=4, scenarios=30), tmp_path / "sample.h5")
    return tmp_path / "sample.h5"


def test_a_stored_sample_gives_the_same_result_and_keeps_its_seed(stored):
    reused, fresh = solve(map_study(), sample=stored), solve(map_study(), seed=4, scenarios=30)
    assert (reused.total_cost, reused.seed, reused.scenarios) == (fresh.total_cost, 4, 30)
    with pytest.raises(InputError, match="seed = 4, not 5"):
        solve(map_study(), sample=stored, seed=5)


def test_explicit_rankings_can_be_stored(tmp_path):
    study = awkward_study(1)
    write_sample(draw_sample(study), tmp_path / "sample.h5")
    assert solve(study, sample=tmp_path / "sample.h5").total_cost == solve(study).total_cost


def test_other_costs_capacities_and_limits_are_accepted(stored):
    frames = map_frames()
    frames["zones"]["home_cost"] *= 2
    frames["sites"]["status"] = ["closed", *["candidate"] * 4]
    frames["site_types"]["regular"].update(capacity=99, fixed_cost=1)
    study = cdp_benders.study_from_frames(**frames, limits={"max_sites": 2})
    assert solve(study, sample=stored).total_cost == solve(study, seed=4, scenarios=30).total_cost


@pytest.mark.parametrize(
    ("path", "value", "part"),
    [
        (("demand", "parcels"), 5.0, "demand"),
        (("demand", "x"), 1.0, "demand"),
        (("demand", "zone"), "east", "demand"),
        (("sites", "y"), 1.0, "sites"),
        (("sites", "parking"), 3, "sites"),
        (("sites", "site"), list("abcde"), "sites"),
        (("choice", "scale"), 0.5, "choice parameters"),
        (("choice", "metric"), "manhattan", "choice parameters"),
        (("choice", "max_distance"), 2.0, "choice parameters"),
        (("choice", "model"), "probit", "choice parameters"),
        (("categories", "reluctant"), {"share": 0.7, "distance": -0.4}, "choice parameters"),
    ],
)
def test_a_sample_for_other_customers_is_refused(stored, path, value, part):
    frames = map_frames()
    frames[path[0]][path[1]] = value
    with pytest.raises(InputError, match=f"sample.h5 was drawn for other {part}"):
        solve(cdp_benders.study_from_frames(**frames), sample=stored)


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_text("site,x,y"), "not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: h5py.File(path, "w").close(), "not a cdp_benders sample"),
        (edit(lambda file: file.attrs.modify("format", 99)), "format 99 is newer"),
        (edit(lambda file: file.pop("lists/zone")), "damaged"),
        (edit(lambda file: file["lists/sites"].__setitem__(0, 77)), "inconsistent"),
        (edit(lambda file: file["lists/sites"].__setitem__(np.s_[:], 0)), "names a site twice"),
    ],
)
def test_an_unusable_file_names_its_cause(stored, damage, cause):
    damage(stored)
    with pytest.raises(InputError, match=cause):
        read_sample(stored)
