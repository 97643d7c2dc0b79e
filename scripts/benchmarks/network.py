"""What today's network, rivals, coverage and the roll-out add to the time that a result takes to write."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import cdp_benders
from cdp_benders.report.page import render_report
from cdp_benders.report.spreadsheet import write_csv
from cdp_benders.report.workbook import workbook
from cdp_benders.study.building.rivals import set_rivals_apart

from . import studies
from .measuring import Row, isolated, peak_megabytes, timed

Case = tuple[cdp_benders.Study, list[str]]


def _with_network(study: cdp_benders.Study, plan: list[str]) -> Case:
    """A fifth of the plan exists at its first level, and 3% of the other sites are rivals. No store has a minimum."""
    sites = study.sites
    chance = np.random.default_rng(0).random(len(study.sites))
    planned = np.isin(sites.ids, plan)
    level_now = np.where(planned & (chance < 0.2), 0, -1)
    rival = ~planned & (chance < 0.03)
    sites = replace(sites, level_now=level_now, rival=rival, min_demand=np.zeros(len(sites)))
    return set_rivals_apart(replace(study, sites=sites)), plan


def corners(folder: Path) -> Case:
    return _with_network(cdp_benders.read_study(folder), (folder / "best-known.txt").read_text().split())


def region(sites: int, subzones: int) -> Case:
    study = studies.region(sites=sites, subzones=subzones, scenarios=10)
    return _with_network(study, list(study.sites.ids[::5]))


def outputs(make_case: partial[Case], exact: bool) -> list[Row]:
    """`added` is all that these outputs can have added. It counts the whole page, of which they are a part."""
    with tempfile.TemporaryDirectory() as scratch:
        small, few = region(20, 100)
        cdp_benders.write_result(cdp_benders.evaluate(small, few, exact=exact), scratch)  # load the kernels
        study, plan = make_case()
        result = cdp_benders.evaluate(study, plan, exact=exact)
        timed(lambda: (result.out_of_sample, result._flips))  # which any result needs
        steps = {
            "today": lambda: (result.added_savings, result.out_of_sample_added_savings),
            "coverage": lambda: (result.coverage, result.current_coverage, result.subzones, result.rival_share),
            "rollout": lambda: result._rollout,
            "subzone_files": lambda: (
                write_csv(result.subzones, Path(scratch, "subzones.csv")),
                workbook({"subzones": result.subzones}),
            ),
        }
        row = {name: timed(step)[1] for name, step in steps.items()}
        timed(lambda: result.sites)
        row["page"] = timed(lambda: render_report(result))[1]
    size = {"sites": len(study.sites), "subzones": len(result.subzones), "new": len(result._rollout.sites)}
    return [{**size, "exact": exact, **row, "added": sum(row.values()), "peak_mb": peak_megabytes()}]


def network(options: argparse.Namespace) -> Iterator[Row]:
    cases = {"region": partial(region, 1000, 50_000), "many sites": partial(region, 10_000, 5000)}
    if (folder := options.studies / "montreal-corners").is_dir():
        cases = {folder.name: partial(corners, folder)} | cases
    for name, make_case in cases.items():
        for exact in (False, True):
            yield {"study": name} | isolated(outputs, make_case, exact)[0]
