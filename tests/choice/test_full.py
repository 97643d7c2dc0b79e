import math
from collections import Counter

import h5py
import numpy as np
import pytest

import cdp_benders
from cdp_benders import InputError, draw_sample, inspect_study, read_sample, solve, write_full_sample, write_sample
from cdp_benders.choice import full, full_store
from cdp_benders.choice.population import Population
from cdp_benders.choice.ranking import rank_all

from ..instances import awkward_study, map_study


def rounded(customers):
    """A user's sampler with many ties."""
    return np.round(customers.mean_utility + customers.rng.gumbel(size=(customers.scenarios, len(customers.sites) + 1)))


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file["full"].visititems(
            lambda name, item: found.update({name: item[()]} if isinstance(item, h5py.Dataset) else {})
        )
    return found


def test_home_wins_a_tie_and_then_the_earlier_site():
    assert rank_all(np.array([[1.0, 2.0, -np.inf, 2.0, 1.0]])).tolist() == [[1, 3, 4, 0, 2]]


@pytest.mark.parametrize("choice", [{}, {"model": "probit"}, {"max_distance": 3.0}])
def test_the_file_holds_the_papers_quantities(tmp_path, monkeypatch, choice):
    monkeypatch.setattr(full, "BLOCK_CELLS", 100)  # blocks end inside a row
    study, path = map_study(sites=3, **choice), tmp_path / "full.h5"
    write_full_sample(study, path, seed=3, scenarios=30)
    stored = contents(path)
    u, rankings = stored["utilities"], stored["rankings"]
    assert u.shape == (6 * 2 * 30, 4)
    ranked = np.take_along_axis(u, rankings, axis=1)
    assert (ranked[:, :-1] >= ranked[:, 1:]).all()
    comparable = np.isfinite(u[:, :, None]) | np.isfinite(u[:, None, :])
    assert (stored["dominance"] == (u[:, :, None] >= u[:, None, :]))[comparable].all()

    # The same stream as the default method.
    expected, found, lists = Counter(), Counter(), draw_sample(study, seed=3, scenarios=30).lists
    for q in range(len(lists)):
        expected[lists.zone[q], *lists.sites[lists.start[q] : lists.start[q + 1]]] += lists.parcels[q]
    for n, ranking in enumerate(rankings.tolist()):
        if ranking[0] != 3:
            found[stored["rows/zone"][n // 30], *ranking[: ranking.index(3)]] += stored["rows/parcels"][n // 30] / 30
    assert found == pytest.approx(expected)

    # Algorithm 1.
    def pattern(ranking):
        return "home" if ranking[0] == 3 else tuple(ranking)

    patterns = [pattern(ranking) for ranking in stored["patterns/rankings"]]
    assert patterns == list(dict.fromkeys(map(pattern, rankings)))
    assert [patterns[q] for q in stored["patterns/of_customer"]] == list(map(pattern, rankings))
    counted = Counter((n // 30, pattern(ranking)) for n, ranking in enumerate(rankings))
    nu = zip(*(stored[f"patterns/nu/{name}"] for name in ("row", "pattern", "value")), strict=True)
    assert {(row, patterns[q]): 30 * value for row, q, value in nu} == pytest.approx(counted)
    shares = [count / len(u) for count in Counter(map(pattern, rankings)).values()]
    seen = inspect_study(study, sample=path)
    assert seen.entropy == pytest.approx(-sum(share * math.log(share) for share in shares))
    assert (seen.patterns, seen.max_entropy, seen.seed) == (len(shares), math.log(len(shares)), 3)
    with h5py.File(path) as file:
        assert all(file["full"][name].compression == "gzip" for name in ("utilities", "rankings", "dominance"))


def test_the_file_does_not_depend_on_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(full, "BLOCK_CELLS", 100)
    for threads in (1, 3):
        write_full_sample(map_study(), tmp_path / f"{threads}.h5", threads=threads)
    np.testing.assert_equal(contents(tmp_path / "1.h5"), contents(tmp_path / "3.h5"))


def test_explicit_rankings_go_on_with_home_and_then_the_other_sites(tmp_path):
    study = awkward_study(2)
    write_full_sample(study, tmp_path / "full.h5")
    given, stored = study.rankings, contents(tmp_path / "full.h5")
    lists = [given.sites[a:b].tolist() for a, b in zip(given.start, given.start[1:], strict=False)]
    completed = [[*sites, 7, *(d for d in range(7) if d not in sites)] for sites in lists]
    assert sorted(stored["rankings"].tolist()) == sorted(completed)
    assert (np.take_along_axis(stored["utilities"], stored["rankings"], axis=1) == np.arange(8, 0, -1)).all()


@pytest.mark.parametrize("method", ["c-up", "ac-ap", "d-b"])
def test_every_form_of_a_sample_gives_the_same_optimum(tmp_path, monkeypatch, method, solver):
    study, options = map_study(subzones=3), {"method": method, "solver": solver, "gap": 0}
    own, users = draw_sample(study, seed=5, scenarios=3), draw_sample(study, seed=5, scenarios=3, sampler=rounded)
    write_sample(own, tmp_path / "plain.h5")
    write_full_sample(study, tmp_path / "full.h5", seed=5, scenarios=3, sampler=rounded)
    best, users_best = (solve(study, sample=sample, gap=0).total_cost for sample in (own, users))
    assert best != users_best
    for sample, optimum in ((tmp_path / "plain.h5", best), (users, users_best), (tmp_path / "full.h5", users_best)):
        if sample == tmp_path / "full.h5":
            monkeypatch.delattr(Population, "utilities")
        result = solve(study, sample=sample, **options)
        assert (result.total_cost, result.lower_bound, result.seed) == pytest.approx((optimum, optimum, 5))


def test_customers_who_cannot_be_drawn_again_are_refused(tmp_path):
    study, rng = map_study(), np.random.default_rng(0)
    write_sample(draw_sample(study, sampler=rounded), tmp_path / "plain.h5")
    with pytest.raises(InputError, match="write_full_sample"):
        solve(study, method="c-ap", solver="scip", sample=tmp_path / "plain.h5")
    with pytest.raises(InputError, match=r"customers\.rng"):
        write_full_sample(study, tmp_path / "full.h5", sampler=lambda customers: rng.random((customers.scenarios, 6)))
    assert not (tmp_path / "full.h5").exists()


@pytest.mark.parametrize("dataset", ["full/utilities", "full/rankings", "full/dominance", "lists/parcels"])
def test_an_edited_file_is_refused(tmp_path, dataset):
    study, path = map_study(scenarios=3), tmp_path / "full.h5"
    write_full_sample(study, path)
    with h5py.File(path, "r+") as file:
        file[dataset][0] = 1
    with pytest.raises(InputError, match="disagree"):
        solve(study, method="c-ap", solver="scip", sample=path)


def test_the_tensor_is_made_a_block_at_a_time(tmp_path, monkeypatch):
    sizes, dominance = [], full.ranking.dominance
    monkeypatch.setattr(full_store.ranking, "dominance", lambda block: sizes.append(len(block)) or dominance(block))
    write_full_sample(cdp_benders.generate_study(sites=45, subzones=16), tmp_path / "full.h5")
    assert sum(sizes) == 16 * 2 * 50
    assert max(sizes) * 46**2 <= full.BLOCK_CELLS
    assert read_sample(tmp_path / "full.h5").scenarios == 50
