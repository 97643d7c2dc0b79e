"""From the text of `study.toml`, or from dictionaries like it, to checked settings."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ..errors import InputError
from . import limits
from .faults import Faults, closest, quoted, suggestion
from .ids import as_text
from .rule_keys import money_faults, rule_faults
from .schema import (
    STUDY_FORMAT,
    Category,
    Choice,
    Data,
    Factors,
    FileOptions,
    Fitted,
    Limits,
    Money,
    Operations,
    Rental,
    Report,
    Rule,
    Season,
    Section,
    Settings,
    SiteType,
    TableName,
    Vans,
    VanTotals,
)
from .seasons import season_names
from .tables.decoding import marked_encoding, read_bytes
from .van_keys import van_faults, van_table_faults

_SECTIONS: dict[str, type[Section]] = {
    "data": Data,
    "choice": Choice,
    "limits": Limits,
    "money": Money,
    "rules": Rule,
    "operations": Operations,
    "report": Report,
    "vans": Vans,
    "categories": Category,
    "site_types": SiteType,
    "files": FileOptions,
    "fitted": Fitted,
    "factors": Factors,
}
# Without these, the tables can still be checked.
_OPTIONAL_KEYS = ("choice", "limits", "money", "rules", "operations", "report", "name", "factors", "years", "futures")
# What stands in for a faulty entry, so that the tables can still be checked.
_STAND_INS = {"categories": {"distance": -1.0}, "site_types": {"capacity": 1.0}}
# So weak that no site passes for out of reach before the true coefficient is known.
_UNFITTED_DISTANCE = -1e-12
# As weak, and a power of 2, so that distances keep their order and their ties.
_NEAREST_DISTANCE = -(2.0**-40)
LONE_CATEGORY = "all"
_TEXT_OR_COMMENT = re.compile(
    r"""["]{3}(?:\\.|(?!"{3}).)*+"{0,5}|'{3}(?:(?!'{3}).)*+'{0,5}|"(?:\\.|[^"\n])*+"?|'[^'\n]*+'?|#[^\n]*+""", re.DOTALL
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{limits.MAX_KEY_PARTS}}}")


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, "a TOML file")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from error
    text = re.sub(r"\r\n?", "\n", text)
    # The parser's time and memory grow with the square of a key's parts.
    if _LONG_KEY.search(_TEXT_OR_COMMENT.sub("s", text)):
        raise _too_deep(str(path))
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from error
    level: list[Any] = [document]
    for _ in range(limits.MAX_KEY_PARTS):
        inner = (one.values() if isinstance(one, dict) else one for one in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise _too_deep(str(path))
    return document


def _too_deep(source: str) -> InputError:
    return InputError(f"{source}: a key has more than {limits.MAX_KEY_PARTS} parts or levels, which is the limit")


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for pattern, hint in (
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r'"[^"]*\\', "write paths with / in place of \\"),
        ("[“”„‘’]", "use straight quotes"),
        ("\u00a0", "replace its no-break space by a plain one"),
        (r"=\s*[^\W\d]", "put text in quotes"),
    ):
        if re.search(pattern, line):
            return f": {quoted(line)}; {hint}"
    return f": {quoted(line)}" if line else ""


def plain(value: Any) -> Any:
    """A deep copy in the types that TOML has, whatever NumPy or pandas types came in. None means absent."""
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True)
    if isinstance(value, Mapping):
        return {as_text(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, so that a key means the same with and without quotes."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"{min(twice)} is given twice")
        flat |= inner
    return flat


def apply_overrides(raw: dict[str, Any], overrides: Mapping[str, Any], source: str) -> None:
    """Set each dotted key in `raw`; None removes it."""
    removed = []
    for dotted, value in overrides.items():
        table = raw
        rest = as_text(dotted).split(".")
        section = rest[0]
        if len(rest) > limits.MAX_KEY_PARTS:
            raise _too_deep(f"{source}: cannot set {quoted(dotted)}")
        while True:
            # A name may itself hold a dot, so the longest key that exists wins.
            length = next((n for n in range(len(rest), 0, -1) if ".".join(rest[:n]) in table), 1)
            key = ".".join(rest[:length])
            rest = rest[length:]
            if not rest:
                break
            if key not in table and section in _STAND_INS and table is raw.get(section):
                raise InputError(
                    f"{source}: cannot set {dotted}: there is no [{section}.{key}]{suggestion(key, table)}"
                )
            if key == "rules" and table is raw and isinstance(table.get(key), list):
                table, rest = _rule_to_set(table[key], rest, f"{source}: cannot set {dotted}", value is None)
                if not rest:
                    removed.append(table)
                    break
                continue
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise InputError(f"{source}: cannot set {dotted}: {key} is a value, not a table")
        if value is None:
            table.pop(key, None)
        else:
            table[key] = plain(value)
    # Last, so that all numbers are those of the file.
    if removed and isinstance(raw.get("rules"), list):
        raw["rules"] = [rule for rule in raw["rules"] if not any(rule is gone for gone in removed)]


def _rule_to_set(rules: list[Any], rest: list[str], subject: str, removes: bool) -> tuple[dict[str, Any], list[str]]:
    """The rule that a dotted key names, by its name or its number from 1, and the rest of the key."""
    known = {str(number): rule for number, rule in enumerate(rules, 1) if isinstance(rule, dict)}
    known |= {as_text(rule["name"]): rule for rule in known.values() if "name" in rule}
    for length in range(len(rest) - (not removes), 0, -1):
        if (name := ".".join(rest[:length])) in known:
            return known[name], rest[length:]
    hint = "" if rest[0] in known else suggestion(rest[0], known)
    raise InputError(f"{subject}: write rules.NAME.KEY, with a rule's name or number{hint}")


def without_coefficients(raw: dict[str, Any]) -> dict[str, Any]:
    """A copy of `raw` as plain logit, with stand-ins for all that `fit` estimates. Attributes may be a list."""
    raw = plain(raw)
    raw.pop("fitted", None)
    if isinstance(choice := raw.get("choice"), dict):
        for key in ("model", "scale", "mixing", "nests", "site_nest"):
            choice.pop(key, None)
    categories = raw["categories"] = raw.get("categories") or {LONE_CATEGORY: {}}
    for category in categories.values() if isinstance(categories, dict) else ():
        if isinstance(category, dict):
            category.pop("distance_sd", None)
            category.pop("uptake", None)
            category.update(distance=_UNFITTED_DISTANCE, home=0.0)
            if isinstance(names := category.get("attributes"), dict | list):
                category["attributes"] = dict.fromkeys(map(str, names), 0.0)
    return raw


def with_nearest_stand_ins(raw: dict[str, Any]) -> dict[str, Any]:
    """`raw`, in which the customers of the model `nearest` mind only distance. Categories keep their shares."""
    choice = raw.get("choice")
    categories = raw.get("categories") or {LONE_CATEGORY: {}}
    if not isinstance(choice, dict) or choice.get("model") != "nearest" or not isinstance(categories, dict):
        return raw
    stand_ins = {
        name: {"distance": _NEAREST_DISTANCE, "share": one.get("share") if isinstance(one, dict) else None}
        for name, one in categories.items()
    }
    choice = {key: value for key, value in choice.items() if key not in ("scale", "distance_term")} | {"scenarios": 1}
    return raw | {"choice": choice, "categories": stand_ins}


def check_settings(raw: dict[str, Any], source: str, faults: Faults) -> Settings:
    """Validate `raw`. Faults that leave the tables readable are recorded, and their entries replaced by stand-ins."""
    version = raw.get("format", STUDY_FORMAT)
    if type(version) is int and version != STUDY_FORMAT:
        advice = "upgrade cdp_benders" if version > STUDY_FORMAT else f"write format = {STUDY_FORMAT}"
        raise InputError(f"{source}: format = {version}, but this version reads format {STUDY_FORMAT}; {advice}")
    try:
        settings = Settings.model_validate(raw)
    except ValidationError as error:
        problems = [problem for problem in error.errors() if not _is_other_branch(problem)]
        for problem in problems:
            faults.add(f"{source}: {_describe(problem)}")
        settings = _with_stand_ins(raw, problems, faults)
    else:
        checks = _model_faults, _level_faults, _default_type_faults, _operations_faults, _fitted_faults
        for check in (*checks, rule_faults, money_faults, van_faults, _service_faults):
            for cause in check(settings):
                faults.add(f"{source}: {cause}")
    if causes := _table_faults(settings):
        faults.errors += [f"{source}: {cause}" for cause in causes]
        raise faults.error()
    return settings


def _with_stand_ins(raw: dict[str, Any], problems: list[ErrorDetails], faults: Faults) -> Settings:
    raw = plain(raw)
    for problem in problems:
        section, *inner = problem["loc"]
        if section in _STAND_INS and inner:
            raw[str(section)][inner[0]] = _STAND_INS[str(section)]
        elif section in (*_OPTIONAL_KEYS, "format") or _is_harmless_table(str(section)):
            raw.pop(str(section), None)
        else:
            raise faults.error()
    return Settings.model_validate(raw)


def _is_harmless_table(key: str) -> bool:
    """Whether this is an unknown key whose absence doesn't change how the tables are read."""
    meant = closest(key, Settings.model_fields)
    return key != meant and meant in (None, *_OPTIONAL_KEYS)


def _is_other_branch(problem: ErrorDetails) -> bool:
    """Whether this only says that a list is no number, or the reverse, where a key takes either."""
    if problem["loc"][:2] == ("data", "sites") and len(problem["loc"]) > 2:
        return isinstance(problem["input"], list) and problem["loc"][2] == "str"
    if problem["loc"][0] != "site_types" or len(problem["loc"]) != 4 or problem["loc"][2] == "rented":
        return False
    return isinstance(problem["input"], list) != str(problem["loc"][3]).startswith("list")


def _describe(problem: ErrorDetails) -> str:
    path = [str(part) for part in problem["loc"]]
    is_rental = path[0] == "site_types" and path[2:3] == ["rented"]
    if is_rental and len(path) > 3:
        path[3] = str(int(path[3]) + 1)
    elif path[0] == "site_types":
        path = path[:3]
    if path[:2] == ["data", "sites"] and len(path) > 2:
        return "data.sites: must be the name of a file, or a list of up to 100 names"
    if path[0] in ("years", "futures") and problem["type"] != "extra_forbidden":
        hint = "; a number of years belongs under [money]" * (path == ["years"])
        return f"{path[0]}: write each as a table under [[{path[0]}]], with two brackets{hint}"
    if path == ["rules"]:
        return "rules: write each rule as a table under [[rules]], with two brackets"
    if path[0] == "rules":
        path[1] = str(int(path[1]) + 1)
    if path[-1] == "[key]":
        return f"[{path[0]}.{path[1]}]: unknown table{suggestion(path[1], get_args(TableName))}"
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        model = Season if path[1:2] == ["seasons"] else _SECTIONS[path[0]] if len(path) > 1 else Settings
        model = VanTotals if path[:2] == ["vans", "today"] else model
        model = Rental if is_rental else model
        home = next((name for name, other in _SECTIONS.items() if path[-1] in other.key_names()), None)
        if home is not None and model not in (Season, VanTotals, Rental) and home != "factors":
            heading = home if home in ("data", "vans", *_OPTIONAL_KEYS) else f"{home}.NAME"
            heading = "[rules]" if home == "rules" else heading
            return f"{key}: unknown key here; it belongs under [{heading}]"
        return f"{key}: unknown key{suggestion(path[-1], model.key_names() + ['uptake'] * (model is Category))}"
    if problem["type"] == "missing":
        return f"{key} is missing" + ("; give it, or estimate it with `fit`" if path[0] == "categories" else "")
    value = problem["input"]
    shown = quoted(value) if isinstance(value, str) else f"{value!r:.60}"
    if path[0] == "categories" and path[-1] == "distance" and problem["type"] == "less_than":
        return f"{key} = {shown}: must be negative, since customers prefer a nearer site"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} = {shown}: must be a table of keys"
    return f"{key} = {shown}: {problem['msg'].replace('Input should', 'must').replace('a valid ', 'of type ')}"


def _model_faults(settings: Settings) -> list[str]:
    choice = settings.choice
    owners = {
        f"categories.{name}.distance_sd": "mixed_logit" for name, c in settings.categories.items() if c.distance_sd
    }
    if choice.mixing != Choice().mixing:
        owners["choice.mixing"] = "mixed_logit"
    if choice.nests:
        owners["choice.nests"] = "nested_logit"
    if choice.site_nest is not None:
        owners["choice.site_nest"] = "nested_logit"
    if choice.nests and choice.site_nest is not None:
        return ["choice: give either site_nest, for one nest of all sites, or nests by site type, not both"]
    return [
        f'{key} belongs to model = "{model}", but choice.model is "{choice.model}"'
        for key, model in owners.items()
        if model != choice.model
    ]


def _all_types(settings: Settings) -> dict[str, SiteType]:
    kinds = {f"site_types.{name}": kind for name, kind in settings.site_types.items()}
    return kinds | {"defaults.sites": default_type(settings)}


def _level_faults(settings: Settings) -> list[str]:
    causes = []
    for name, kind in _all_types(settings).items():
        levels = {key: getattr(kind, key) for key in ("capacity", "compartments", "fixed_cost", "opening_cost")}
        counts = {key: np.size(value) for key, value in levels.items() if value is not None}
        single_costs = [key for key in ("fixed_cost", "opening_cost") if not isinstance(levels[key], list)]
        counts = {key: count for key, count in counts.items() if key not in single_costs}
        if len(single_costs) < 2 and kind.compartments is None and not isinstance(kind.capacity, list):
            counts.pop("capacity", None)  # a site's own cell may list the capacities
        if not all(1 <= count <= limits.MAX_LEVELS for count in counts.values()):
            causes.append(f"{name}: a list of levels needs 1 to {limits.MAX_LEVELS} entries")
        elif len(set(counts.values())) > 1:
            first, *others = counts
            other = next(key for key in others if counts[key] != counts[first])
            causes.append(f"{name}: {first} has {counts[first]} levels, but {other} has {counts[other]}")
        if kind.compartments is not None and (np.floor(kind.compartments) != kind.compartments).any():
            causes.append(f"{name}.compartments = {kind.compartments}: must be whole numbers")
        for key in ("fixed_cost", "min_demand", "cost_factor", "handling_cost", "opening_cost", "closing_cost"):
            if np.max(getattr(kind, key), initial=0) > limits.MAX_NUMBER:
                causes.append(f"{name}.{key} is over the limit of {limits.MAX_NUMBER:g}")
    return causes


def _default_terms(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.defaults.get("sites", {}).items() if key in SiteType.model_fields}


def default_type(settings: Settings) -> SiteType:
    """What [defaults.sites] gives a site where its own type is silent."""
    return SiteType(capacity=1.0) if _default_type_faults(settings) else SiteType(**_default_terms(settings))


def _default_type_faults(settings: Settings) -> list[str]:
    try:
        Settings.model_validate({"data": settings.data, "site_types": {"": _default_terms(settings)}})
    except ValidationError as error:
        problems = (_describe(problem) for problem in error.errors() if not _is_other_branch(problem))
        return [problem.replace("site_types.", "defaults.sites", 1) for problem in problems]
    return []


def _operations_faults(settings: Settings) -> list[str]:
    operations = settings.operations
    causes = []
    if abs((total := sum(operations.collection)) - 1) > 1e-6:
        causes.append(f"operations.collection: the shares sum to {total:.10g}, and must sum to 1")
    if operations.seasons and not any(season.demand for season in operations.seasons):
        causes.append("operations.seasons: some season must have a demand above 0")
    elif len(set(names := season_names(operations))) < len(names):
        causes.append("operations.seasons: two seasons have the same name")
    if (weights := operations.weekdays) is not None:
        if len(weights) != operations.days:
            causes.append(
                f"operations.weekdays has {len(weights)} weight(s), but operations.days is {operations.days}; "
                "give one for each day, and 0 for a day with no deliveries"
            )
        elif not 0 < sum(weights) <= limits.MAX_NUMBER:
            causes.append(f"operations.weekdays: the weights must sum to above 0, and at most {limits.MAX_NUMBER:g}")
    return causes


def _service_faults(settings: Settings) -> list[str]:
    """Of the promises and the rented modules, which both name seasons."""
    seasons = {
        f"rules.{number}.turned_away_at_most": [rule.season]
        for number, rule in enumerate(settings.rules, 1)
        if rule.turned_away_at_most is not None
    }
    for name, kind in _all_types(settings).items():
        seasons |= {f"{name}.rented": [rental.season for rental in kind.rented]} if kind.rented else {}
    operations = settings.operations
    known = season_names(operations)
    causes = []
    for key, named in seasons.items():
        if operations.plan_for != "days":
            causes.append(f'{key} needs plan_for = "days" under [operations], since it is about busy days')
        for season in dict.fromkeys(named):
            if season is not None and season not in known:
                hint = suggestion(season, known) or "; name it in seasons under [operations]"
                causes.append(f"{key}: there is no season {quoted(season)}{hint}")
    return causes


def _fitted_faults(settings: Settings) -> list[str]:
    return [
        f"fitted.{name}: covariance needs a row and a column for each of the {len(fit.estimates)} estimates"
        for name, fit in settings.fitted.items()
        if {len(fit.covariance), *map(len, fit.covariance)} != {len(fit.estimates)}
    ]


def _table_faults(settings: Settings) -> list[str]:
    """Faults in which tables there are; with any of them the tables cannot be read."""
    data = settings.data
    causes = van_table_faults(settings)
    if (data.demand is None) == (data.rankings is None):
        causes.append("give either a demand table or a rankings table" + (", not both" if data.demand else ""))
    elif data.rankings is not None and data.distances is not None:
        causes.append("a distances table has no use beside rankings, which already say what customers prefer")
    elif data.demand is not None and not settings.categories:
        causes.append("demand needs at least one category, such as [categories.all] with distance = -0.1")
    if len(settings.categories) > limits.MAX_CATEGORIES:
        causes.append(f"{len(settings.categories):,} categories are over the limit of {limits.MAX_CATEGORIES}")
    if data.zones is None and settings.vans is None and "home_cost" not in settings.defaults.get("zones", {}):
        causes.append("data.zones is missing; for one cost everywhere, set home_cost under [defaults.zones] instead")
    if settings.choice.metric == "walking" and data.demand is not None:
        if data.streets is None:
            causes.append('metric = "walking" needs an OpenStreetMap extract; set streets under [data]')
        elif data.distances is not None:
            causes.append('give either metric = "walking" or a distances table, not both')
    for table, options in settings.files.items():
        causes += [f"files.{table}.{cause}" for cause in _file_faults(table, options)]
    return causes


def _file_faults(table: str, options: FileOptions) -> list[str]:
    causes = [
        f"{key}: only the distances table has this key"
        for key in ("unit", "prefix", "rows")
        if table != "distances" and getattr(options, key) is not None
    ]
    if options.skip_unknown is not None and table not in ("distances", "orders"):
        causes.append("skip_unknown: only the distances and orders tables have this key")
    if options.parcel_rate is not None and table != "demand":
        causes.append("parcel_rate: only the demand table has this key")
    if options.join is not None and table not in ("demand", "sites", "zones"):
        causes.append("join: only the demand, sites and zones tables have this key")
    if options.join_on is not None and options.join is None:
        causes.append("join_on: it has no use without join")
    if options.separator is not None and not re.fullmatch(r'[^"\r\n\0]', options.separator):
        causes.append('separator: must be one character, such as "|", " " or "\\t", and no double quote')
    for key in ("keep", "keep_all"):
        for column, values in getattr(options, key).items():
            values = values if isinstance(values, list) else [values]
            if any(value is False for value in values):
                causes.append(f'{key}.{column}: to keep the rows that say false, write "false" in quotes')
            elif not values or any(isinstance(value, dict | list) for value in values):
                causes.append(f"{key}.{column}: must be a value, a list of values, or true for any value")
    return causes
