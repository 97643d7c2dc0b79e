"""The manual's files, commands and examples, run as written."""

import re
import shlex
from pathlib import Path

import pytest

import cdp_benders
from cdp_benders.cli.main import app

from .cli.commands import result_in, run
from .study.geography.towns import river_town

ROOT = Path(__file__).parents[1]
PAGES = {page.stem: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
# A block that follows "`name`:" is a file to write.
BLOCK = re.compile(r"(?:`([^`\s]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        "README",
        "overview",
        "tutorial",
        "commands",
        "plans",
        "python",
        "fitting",
        "simulation",
        "vans",
        "years-and-futures",
        "choice-models",
    ],
)
def test_a_page_works_as_written(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if page == "tutorial":
        river_town().write(tmp_path / "my-town" / "town.osm.pbf")
    names = {}
    ran = 0

    for file, language, text in BLOCK.findall(PAGES[page].read_text(encoding="utf-8")):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
            ran += 1
        elif language == "text":
            assert text in capsys.readouterr().out
        for command in re.findall(r"^cdp-benders (.*)", text, re.MULTILINE):
            assert run(*shlex.split(command, comments=True)) == 0, command
            ran += 1
    assert ran >= 3


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES.values(), ids=list(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_public_name_and_command_is_in_the_manual():
    python, commands = (PAGES[name].read_text(encoding="utf-8") for name in ("python", "commands"))
    assert [name for name in cdp_benders.__all__ if f"`{getattr(cdp_benders, name).__name__}" not in python] == []
    assert [one.callback for one in app.registered_commands if f"| `{one.callback.__name__} " not in commands] == []


def test_the_readme_lists_every_page():
    readme = PAGES["README"].read_text(encoding="utf-8")
    assert [
        page for page in ROOT.glob("docs/**/*.md") if f"({page.relative_to(ROOT).as_posix()}) |" not in readme
    ] == []


def test_a_planner_meets_no_greek_letter():
    pages = [PAGES["README"], *ROOT.glob("docs/planning/*.md")]
    assert [page.name for page in pages if re.search("[\u0370-\u03ff]", page.read_text(encoding="utf-8"))] == []


def test_the_architecture_page_matches_the_code():
    page, code = PAGES["architecture"].read_text(encoding="utf-8"), ROOT / "cdp_benders"
    starts = dict(re.findall(r"^\| `([\w/]+)` \|.*\| (.*) \|$", page, re.MULTILINE))
    assert set(starts) == {file.parent.relative_to(code).as_posix() for file in code.glob("*/**/__init__.py")}
    paths = [f"{package}/{file}" for package, files in starts.items() for file in re.findall(r"\w+\.py", files)]
    paths += re.findall(r"`(\w+/[\w/]+\.py)`", page)
    assert [path for path in paths if not (code / path).exists() and not (ROOT / path).exists()] == []
    for name, path in re.findall(r"`(\w+)` in\s+`([\w/]+\.py)`", page):
        assert name in ((ROOT if path.startswith("tests/") else code) / path).read_text(encoding="utf-8"), path


@pytest.mark.parametrize(("name", "method"), [("town", "exact"), ("paper-example", "projected")])
def test_an_example_suggests_a_command_that_works(name, method, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("example", name, "my study") == 0
    _, *hint = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert run(*hint) == 0
    assert result_in(Path(hint[-1]))["method"] == method
