"""Arguments that several commands share."""

import csv
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ..errors import InputError
from ..options import ABSENT, DEFAULT_GAP_OF_COST, DEFAULT_GAP_OF_SAVING, METHODS, SOLVERS
from ..runtime.files import user_path


def site_ids(text: str) -> list[str]:
    """Read as a CSV row, so that an id with a comma can be quoted."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [site.strip() for row in rows for site in row if site.strip()]


def site_names(texts: list[str] | None) -> list[str]:
    """Of a repeated option, each of which has ids or one COLUMN=VALUE. A value may hold commas."""
    return [
        name
        for text in texts or ()
        for name in ([text] if text.count("=") == 1 and not set(',"') & set(text.partition("=")[0]) else site_ids(text))
    ]


def sizes(texts: list[str] | None) -> dict[str, float]:
    """Of `--size`."""
    try:
        return {site.strip(): float(size) for site, size in (text.rsplit("=", 1) for text in texts or ())}
    except ValueError as error:
        raise InputError("--size takes SITE=NUMBER, as in --size mill=200") from error


def added_sites(texts: list[str] | None) -> dict[str, list[str]]:
    """Of `--add`."""
    added = {}
    for text in texts or ():
        name, _, rest = (part.strip() for part in text.partition("="))
        place, _, kind = rest.partition(":")
        if place.count(",") != 1:
            raise InputError(f"--add takes NAME=LAT,LON:TYPE, as in corner=45.52,-73.58:locker, not {text!r}")
        if name in added:
            raise InputError(f"--add names {name!r} twice")
        added[name] = [*place.split(","), *filter(None, [kind.strip()])]
    return added


def output_path(text: str) -> Path:
    """An unset shell variable must not pass for the current folder."""
    if not text:
        raise BadParameter("it is empty; write . for the current folder")
    return user_path(text)


def named_values(flag: str, settings: list[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    """Of a repeated option. The last value of a name counts."""
    values = {}
    for setting in settings or ():
        name, sign, value = setting.partition("=")
        if not sign or not name.strip():
            raise InputError(f"{flag} takes {form}, not {setting!r}")
        values[name.strip()] = value.strip()
    return values


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """What `--set` asks for, as `read_study` takes it."""
    return {key: _setting(key, text) for key, text in named_values("--set", settings, "KEY=VALUE").items()}


def _setting(key: str, text: str) -> Any:
    """A value as in TOML. Text needs no quotes, which a shell would take off."""
    if not text:
        raise InputError(f"--set {key}= has no value; write {key}={ABSENT} to remove the key")
    if text == ABSENT:
        return None
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError) as error:
        if text.startswith(("[", "{")):
            raise InputError(f'--set {key}: {text!r:.60} is no list or table of TOML, as in [1, "a"]') from error
        return text
    is_cut = len(parsed) > 1 or ("#" in text and not text.startswith(("[", "{", '"', "'")))
    return text if is_cut else parsed["value"]


def require_sites_or_plan(open_sites: str | None, plan: Path | None) -> None:
    if (open_sites is None) == (plan is None):
        raise InputError("give either --open A,B or --plan DIR" + ", not both" * (plan is not None))


StudyPath = Annotated[Path, Argument(metavar="STUDY", help="A study's folder, or its TOML file.", show_default=False)]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", parser=output_path, help="The folder for the results.")]
PlanFolder = Annotated[
    Path | None,
    Option(metavar="DIR", parser=output_path, help="A result, a simulation's resized plan, or a table of sites."),
]
Method = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")]
Solver = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(SOLVERS)}.")]
TimeLimit = Annotated[float, Option(min=0, metavar="SECONDS", help="For the whole run.")]
Gap = Annotated[
    float | None,
    Option(
        min=0,
        metavar="SHARE",
        help="Stop once the plan is proven within this share of cost. By default, within both "
        f"{DEFAULT_GAP_OF_COST:.2%} of cost and {DEFAULT_GAP_OF_SAVING:.1%} of the saving.",
    ),
]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="By default, one for each allocated CPU.")]
Scenarios = Annotated[int | None, Option(metavar="N", help="Draws for each subzone and category, if not the study's.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the draws, if not the study's.")]
SampleFile = Annotated[Path | None, Option("--sample", metavar="FILE.h5", help="Use a stored sample.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the study, such as limits.budget=500. Repeatable."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
Exact = Annotated[bool, Option("--exact", help="Use the choice model itself in place of a sample.")]
ExactOrSampled = Annotated[
    bool | None,
    Option(
        "--exact/--sampled",
        help="Use the choice model itself, or a sample of customers. By default the study says.",
        show_default=False,
    ),
]
