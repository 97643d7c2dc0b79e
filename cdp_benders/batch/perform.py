"""Carrying out one run, and recording how it ended."""

import math
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import CdpError, InfeasibleError, InputError, LicenceError
from ..report.files import result_files
from ..results.progress import Progress
from ..results.words.money_units import money_units
from ..solvers.paper.inspection import inspect_study
from ..solvers.solve import solve
from .folder import BatchFolder
from .frontier import saving_to_match, with_neighbours_plans
from .runs import Run, run_inputs, sample_digest, study_inputs

_LOG_INTERVAL = 10.0


def perform(run: Run, folder: BatchFolder, threads: int, stop: threading.Event) -> None:
    try:
        _solve_and_write(run, folder, {"threads": threads} | run.options, stop)
    except LicenceError as error:
        folder.write(run, "skipped", cause=error.cause)
    except InfeasibleError as error:
        folder.write(run, "failed", cause=str(error), infeasible=True)
    except CdpError as error:
        folder.write(run, "failed", cause=str(error))
    except MemoryError:
        folder.write(run, "failed", cause="out of memory. Use fewer jobs, scenarios or subzones.")
    except Exception as error:
        folder.write(run, "failed", cause=f"{type(error).__name__}: {error}", traceback=traceback.format_exc())


def _solve_and_write(run: Run, folder: BatchFolder, options: dict[str, Any], stop: threading.Event) -> None:
    began = time.perf_counter()
    study = run.source.load()
    read_seconds = time.perf_counter() - began
    sample = sample_digest(options["sample"]) if "sample" in options else None
    if run_inputs(study_inputs(study), run.options, sample) != run.inputs:
        raise InputError("the run's files changed after the batch started. Run the batch again.")
    if stop.is_set():
        return
    to_match = saving_to_match(run, folder)
    result = solve(
        with_neighbours_plans(study, run, folder),
        stop=stop,
        progress=_RunLog(folder.of(run) / "progress.log"),
        **options,
    )
    result = replace(result, timings={"read": read_seconds, **result.timings})
    earlier = folder.read(run)
    earlier_cost = earlier.get("figures", {}).get("total_cost", math.inf)
    if earlier_cost <= result.total_cost and result.interrupted:
        return  # an earlier attempt got further
    if earlier_cost < result.total_cost and earlier["state"] == "done":
        return  # so did another shard
    files = result_files(result, reports=run.reports)
    figures = _figures(result.to_dict()) | {"threads_used": options["threads"]}
    figures |= {key: unit for key, unit in money_units(study)._asdict().items() if unit}
    if result.interrupted:
        folder.write(
            run, "unfinished", files, cause="stopped by a signal; the best plan so far is saved", figures=figures
        )
        return
    if run.inspect:
        found = inspect_study(study, **{name: options.get(name) for name in ("scenarios", "seed", "threads")})
        figures |= {"entropy": found.entropy, "max_entropy": found.max_entropy}
    known = {} if to_match is None else {"saving_to_match": to_match}
    folder.write(run, "done", files, figures=figures, **known)


class _RunLog:
    """Lets a long run be watched: a line for each stage and better plan, and now and then for the bound."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: Progress | None = None

    def __call__(self, news: Progress) -> None:
        last = self._last
        same = last is not None and (last.stage, last.total_cost) == (news.stage, news.total_cost)
        if last is not None and same and news.elapsed < last.elapsed + _LOG_INTERVAL:
            return
        self._last = news
        figures = (("plan", news.total_cost), ("bound", news.lower_bound))
        line = "".join(f"  {name} {value:.2f}" for name, value in figures if value is not None)
        with suppress(OSError):  # not worth the run
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("w" if last is None else "a", encoding="utf-8") as log:
                log.write(f"{news.elapsed:8.1f} s  {news.stage}{line}\n")


def _figures(document: dict[str, Any]) -> dict[str, Any]:
    """The scalars of `result.json`, and the plan and timings as scalars too."""
    return {
        **{key: value for key, value in document.items() if not isinstance(value, list | dict)},
        "open_count": len(document["open_sites"]),
        "open_ids": ", ".join(site["site"] for site in document["open_sites"]),
        # A cold cache must not make a run look slow.
        "seconds": sum(seconds for stage, seconds in document["timings"].items() if stage != "compile"),
        **{f"timings.{stage}": seconds for stage, seconds in document["timings"].items()},
    }
