"""Measure how fast the paper's models are built, and the memory that writing a full sample takes.

Run it on an idle machine, in an environment where cdp_benders is installed. Building needs no CPLEX licence.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
from benchmarks import studies
from benchmarks.measuring import Row, isolated, peak_megabytes, timed

import cdp_benders
from cdp_benders.runtime.threads import Workers
from cdp_benders.solvers.paper.formulations.docplex_model import annotated_model
from cdp_benders.solvers.paper.formulations.methods import paper_method
from cdp_benders.solvers.paper.formulations.units import solver_units
from cdp_benders.solvers.paper.inspection import customers_of


def build(method: str, scenarios: int) -> list[Row]:
    """From the study to an annotated model in CPLEX, with 15 sites and 144 subzones. The counts are CPLEX's own."""
    for draws in (1, scenarios):  # the first pass loads the kernels
        study = studies.paper(preset="s-class", scenarios=draws)
        began = time.perf_counter()
        cpu_began = time.process_time()
        with Workers() as workers:
            chosen = paper_method(method, customers_of(study, None, None, None, workers))
            with annotated_model(chosen, solver_units(study)) as engine:
                nonzeros = engine.linear_constraints.get_num_nonzeros()
                seconds = time.perf_counter() - began
                cpu_seconds = time.process_time() - cpu_began
                row = {"variables": engine.variables.get_num(), "rows": engine.linear_constraints.get_num()}
    row |= {"nonzeros": nonzeros, "seconds": seconds, "cpu_seconds": cpu_seconds}
    row["ns_a_nonzero"] = 1e9 * seconds / nonzeros
    return [{"method": method, "scenarios": scenarios, **row, "peak_mb": peak_megabytes()}]


def full_sample() -> list[Row]:
    """45 sites, 256 subzones and 50 scenarios. The peak is that of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "full.h5")
        cdp_benders.write_full_sample(studies.paper(sites=3, subzones=4), path)  # load the kernels
        study = studies.paper(preset="d-class", sites=45)
        seconds = timed(lambda: cdp_benders.write_full_sample(study, path))[1]
        return [{"seconds": seconds, "file_mb": path.stat().st_size / 1e6, "peak_mb": peak_megabytes()}]


def show(title: str, rows: list[Row]) -> None:
    print(f"{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:,.1f}'.format)}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["c-ap"], choices=["c-ap", "c-up", "ac-ap", "d-b", "d-bb"])
    parser.add_argument("--scenarios", nargs="+", type=int, default=[50, 500])
    options = parser.parse_args()
    show("Writing a full sample", isolated(full_sample))
    runs = [(method, scenarios) for method in options.methods for scenarios in options.scenarios]
    show("Building a model", [row for run in runs for row in isolated(build, *run)])


if __name__ == "__main__":
    main()
