import json
import shutil
import socket
from pathlib import Path

import pytest

import cdp_benders
from cdp_benders.report.wording import number, precise

from ..cli.commands import result_in
from ..days.test_promise import busy_pair
from ..rules.studies import two_towns
from .serving import serving

EVERYWHERE = [-90, -180, 90, 180]


def towns(**more):
    return cdp_benders.study_from_frames(**two_towns(**more))


def example(name, tmp_path, **overrides):
    cdp_benders.copy_example(name, tmp_path / name)
    return cdp_benders.read_study(tmp_path / name, overrides=overrides)


STUDIES = {
    "vans": lambda folder: example("vans", folder),
    "rankings": lambda folder: example("paper-example", folder),
    "sampled probit": lambda _: towns(choice={"model": "probit", "scenarios": 20}),
    "rules": lambda _: towns(rules=[{"per": "town", "at_least": 1}], limits={"budget": 200}),
    "promise": lambda _: busy_pair(modules=[{"season": "December", "compartments": 12, "cost": 30}]),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_every_kind_of_study_is_edited_improved_and_saved_as_evaluate_costs_it(kind, tmp_path):
    study = STUDIES[kind](tmp_path)
    with serving(study, tmp_path / "out", time_limit=1) as client:
        ground = client.ask("ground")
        first = client.plan["open"][0]
        assert client.ask("site", site=first)["zones"]
        client.ask("replacements", site=first)
        if ground["types"]:
            assert "new site" in client.ask("gains", view=EVERYWHERE, type=ground["types"][0])["words"]
            client.edit("add", "corner", place=ground["bounds"][0], type=ground["types"][0])
            client.edit("pin", "corner")
        client.edit("rule_out", first)
        client.ask("improve", seconds=1)
        assert "failed" not in client.wait().plan["notice"]
        client.ask("accept")
        assert first not in client.plan["open"]
        assert ("corner" in client.plan["open"]) == bool(ground["types"])
        client.ask("save", name="agreed")
    again = cdp_benders.evaluate(study, plan=tmp_path / "out" / "agreed")
    assert again.savings == pytest.approx(result_in(tmp_path / "out" / "agreed")["savings"], rel=1e-9)
    assert client.plan["figures"][0][1] == precise(again.savings)


def test_suggestions_are_what_the_edits_would_give(tmp_path):
    study = towns()
    plan = cdp_benders.evaluate(study, ["a"])
    with serving(study, tmp_path, plan=plan) as client:
        changes = {one: cdp_benders.evaluate(study, [one]).savings - plan.savings for one in "bcd"}
        expected = [(one, number(changes[one], "+")) for one in sorted(changes, key=changes.get, reverse=True)]
        assert [(one["site"], one["change"]) for one in client.ask("replacements", site="a")] == expected
        best = client.ask("gains", view=[-1, 20, 1, 40], type="locker")["places"][-1]
    added = cdp_benders.evaluate(study, plan=plan, add={"far": (30, 0, "locker")})
    assert (best["place"], best["gain"]) == (pytest.approx([0, 30]), number(added.savings - plan.savings, "+"))


def test_improving_a_view_leaves_the_rest_alone(tmp_path):
    study = towns()
    with serving(study, tmp_path, plan=cdp_benders.evaluate(study, ["d"])) as client:
        client.ask("improve", view=[-1, -1, 1, 1])
        assert {site for site, _ in client.wait().plan["proposal"]["changes"]} in ({"a"}, {"b"}, {"a", "b"})


def test_edits_that_were_not_saved_are_offered_again(tmp_path):
    study = towns()
    with serving(study, tmp_path) as client:
        client.edit("move", "c", place=[0, 30])
        client.edit("open", "d")
        client.ask("undo")
    shutil.copy(Path(__file__).parents[1] / "stored/edits-1/edits.json", tmp_path / "unsaved-edits" / "kept.txt")
    with serving(study, tmp_path) as again:
        assert again.plan["earlier"] == "2 edits"
        again.ask("restore")
        assert [again.plan[key] for key in ("figures", "history")] == [
            client.plan[key] for key in ("figures", "history")
        ]
        again.ask("save", name="agreed")
    (tmp_path / "unsaved-edits" / "kept.txt").rename(tmp_path / "unsaved-edits" / "format-1.json")
    with serving(study, tmp_path) as stored:
        stored.ask("restore")
        assert stored.plan["figures"] == client.plan["figures"]


def test_strangers_stale_tabs_and_bad_requests_are_refused(tmp_path):
    with serving(towns(), tmp_path / "out") as client:
        assert client.request("status", path="/guess/")[0] == 403
        assert client.request("status", headers={"Host": "other.example"})[0] == 403
        assert client.request("status", headers={"Origin": "http://other.example"})[0] == 403
        assert client.request("edit", b"{")[0] == 400
        assert client.request("undo", json.dumps({"revision": client.revision - 1}))[0] == 409
        for message in ({"edit": {"kind": "open", "site": "nowhere"}}, {"edit": {"kind": "add", "type": "tent"}}):
            assert client.request("edit", json.dumps(message | {"revision": client.revision}))[0] == 400
        for name in ("../beside", str(tmp_path / "beside"), "..", ""):
            assert client.request("save", json.dumps({"revision": client.revision, "name": name}))[0] == 400
        assert not list(tmp_path.rglob("result.json"))


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(cdp_benders.InputError, match="is in use"):
        cdp_benders.explore(towns(), out=tmp_path, port=taken.getsockname()[1], browser=False)
