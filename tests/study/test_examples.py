import runpy
from collections import Counter
from pathlib import Path

import pytest

from cdp_benders import InputError
from cdp_benders.study.reading import read_study
from cdp_benders.study.synthetic.examples import copy_example, example_names

from .helpers import contents

ROOT = Path(__file__).resolve().parents[2]
NAMES = ["city", "paper-example", "town", "vans"]


def test_examples_copy_out_as_the_script_makes_them(tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "make_scenarios.py"))["main"](tmp_path / "made")
    assert example_names() == NAMES
    for name in NAMES:
        study = read_study(copy_example(name, tmp_path / name))
        assert study.warnings == ()
        assert contents(study) == contents(read_study(tmp_path / "made" / name))


def test_the_papers_example_has_its_choice_shares():
    study = read_study(ROOT / "scenarios" / "paper-example")
    lists = study.rankings

    def shares(*opened):
        chosen = Counter()
        for q in range(len(lists)):
            ranked = [study.sites.ids[site] for site in lists.sites[lists.start[q] : lists.start[q + 1]]]
            if first := next((site for site in ranked if site in opened), None):
                chosen[first, study.zones.ids[lists.zone[q]]] += lists.parcels[q]
        return {key: parcels / 500 for key, parcels in chosen.items()}

    assert study.baseline_cost == 5500
    assert shares("A") == {("A", "z1"): 0.35}
    assert shares("B") == {("B", "z1"): 0.2, ("B", "z2"): 0.05}
    assert shares("A", "B") == {("A", "z1"): 0.3, ("B", "z1"): 0.15, ("B", "z2"): 0.05}


def test_the_city_has_the_case_studys_dimensions():
    study = read_study(ROOT / "scenarios" / "city")
    assert "synthetic" in study.name
    assert Counter(study.sites.types) == {"store": 10, "regular": 15, "modular": 15}
    assert (len(study.zones), len(study.demand.subzones)) == (35, 1081)
    assert (round(study.zone_parcels.sum()), round(study.baseline_cost)) == (29_092, 73_301)


def test_a_users_files_are_never_overwritten(tmp_path):
    mine = tmp_path / "study.toml"
    mine.write_text("mine")
    for folder in (tmp_path, mine):
        with pytest.raises(InputError, match="nothing is overwritten"):
            copy_example("town", folder)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unknown_example(tmp_path):
    with pytest.raises(InputError, match="did you mean 'town'"):
        copy_example("twon", tmp_path)
