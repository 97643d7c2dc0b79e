"""Rerun the paper's study from the batch files in scenarios/paper, then make its figures and tables.

Run it again to resume. Methods that the installed CPLEX licence can't hold are listed as skipped in tables.md.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
from reproduction.figures import draw_figures
from reproduction.tables import all_tables

import cdp_benders
from cdp_benders.cli.arguments import INTERRUPTED
from cdp_benders.cli.batches import RUNS_FAILED, showing_runs
from cdp_benders.runtime.files import replacing

PARTS = ("uncertainty", "s-class", "z-class", "a-class", "d-class", "formulations", "any-licence", "case-study")


def run_part(part: str, options: argparse.Namespace) -> cdp_benders.BatchResult:
    quick = options.quick and part != "any-licence"  # which has only one size
    batch = options.batches / f"{part}.toml" if options.batches else f"example:paper/{'quick/' * quick}{part}"
    print(f"== {part}", flush=True)
    with showing_runs(quiet=False) as progress:
        return cdp_benders.run_batch(
            batch, options.out / part, jobs=options.jobs, slurm=options.slurm, progress=progress
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="a part of each grid, in a few minutes")
    size.add_argument("--batches", type=Path, help="your own copy of scenarios/paper, say with [slurm] tables")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="by default, out/paper")
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS, help="with no part, only redraw")
    parser.add_argument("--jobs", type=int, help="runs at once")
    parser.add_argument("--slurm", action="store_true", help="submit each part as a job array")
    options = parser.parse_args()

    code = 0
    for part in options.only:
        result = run_part(part, options)
        print(result.summary().partition("\n")[0], flush=True)
        if result.interrupted:
            return INTERRUPTED
        if not result.complete:
            code = RUNS_FAILED
    files = {part: options.out / part / "results.csv" for part in PARTS}
    results = {part: pd.read_csv(path) for part, path in files.items() if path.exists()}
    if not results:
        raise cdp_benders.InputError(f"{options.out} holds no results")
    with replacing(options.out / "tables.md") as draft:
        draft.write_text(all_tables(results, options.out), encoding="utf-8")
    draw_figures(results, options.out / "figures")
    print(f"See {options.out / 'tables.md'} and {options.out / 'figures'}")
    return code


if __name__ == "__main__":
    try:
        sys.exit(main())
    except cdp_benders.CdpError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
