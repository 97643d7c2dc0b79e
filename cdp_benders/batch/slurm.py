"""Runs as a Slurm job array, through submitit."""

import math
import os
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from ..errors import InputError
from ..runtime.files import replacing
from ..runtime.signals import STOP_SIGNALS, stopping_on
from ..study.faults import quoted, suggestion
from ..study.schema import Section
from .folder import BatchFolder
from .frontier import due_runs
from .keys import SOLVE_DEFAULTS
from .late_records import await_records, settle_records
from .local import run_locally, share_cpus
from .runs import Run

Count = Annotated[int, Field(ge=1)]
Word = Annotated[str, Field(pattern=r"^[^\s]+$")]
_LONGEST_PAUSE = 30.0
_WARNING_SECONDS = 30
# With these, sbatch would run other tasks than ours, or not give the job's number at once.
_RESERVED_OPTIONS = {"array", "parsable", "quiet", "test-only", "wait"}
# Slurm's commands take options from the environment, where they beat those of a job's script.
_CLUSTER_VARIABLES = ("SLURM_CLUSTERS", "SBATCH_CLUSTERS")
_RESERVED_VARIABLES = (*_CLUSTER_VARIABLES, "SBATCH_ARRAY_INX", "SBATCH_SIGNAL", "SBATCH_WAIT")
# Inside an allocation these describe it, and the new job's srun would take them as its own options.
_JOB_VARIABLES = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_", "PMI_", "PMIX_")
# These say how to reach Slurm, or are the user's own defaults.
_KEPT_VARIABLES = ("SLURM_CONF", "SLURM_JWT", "SLURM_ACCOUNT", "SLURM_QOS", "SLURM_RESERVATION", "SLURM_TIME_FORMAT")
_FILTER_VARIABLES = ("SQUEUE_", "SCANCEL_", *_CLUSTER_VARIABLES)


class SlurmSettings(Section):
    tasks: Count = 100
    time: Count | None = None  # minutes
    cpus_per_task: Count | None = None
    array_parallelism: Count | None = None
    mem: Word | None = None
    partition: Word | None = None
    account: Word | None = None
    qos: Word | None = None
    constraint: Word | None = None
    setup: list[str] | None = None
    additional_parameters: dict[Word, Annotated[str, Field(pattern=r"^[^\r\n]*$")] | int | bool] | None = None

    def sbatch_options(self) -> dict[str, str | int]:
        """`additional_parameters` as sbatch takes them: a flag is there or not, and has no value `false`."""
        given = {name.replace("_", "-"): value for name, value in (self.additional_parameters or {}).items()}
        if given.get("requeue") is False:
            given["no-requeue"] = True
        places = [given.pop("clusters", None), given.pop("cluster", None), *map(os.environ.get, _CLUSTER_VARIABLES)]
        if clusters := next(filter(None, places), None):
            given["clusters"] = clusters
        return {name: value for name, value in given.items() if value is not False}


def slurm_settings(table: dict[str, Any]) -> SlurmSettings:
    try:
        settings = SlurmSettings.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            hint = suggestion(key, SlurmSettings.model_fields)
            raise InputError(f"[slurm]: unknown key {quoted(key)}{hint}") from error
        cause = "must be a whole number of minutes" if key == "time" else problem["msg"].replace("Input should", "must")
        raise InputError(f"slurm.{key} = {table[key]!r:.60}: {cause}") from error
    if reserved := _RESERVED_OPTIONS & settings.sbatch_options().keys():
        raise InputError(f"slurm.additional_parameters: {min(reserved)} can't be set, or the batch would lose its job")
    return settings


@dataclass(frozen=True)
class _Array:
    job: str
    clusters: str = ""  # those it was offered to; submitit doesn't say which one took it

    def queues(self) -> list[str]:
        """The clusters that may still hold the job, with "" for the local one.

        Asks `squeue`: submitit's own watcher needs an accounting database, and without one misses a killed job.
        """
        answers = {
            name: _ask("squeue", name, "--noheader", "--all", "--format=%F") for name in self.clusters.split(",")
        }
        # A controller that doesn't answer has not lost its jobs.
        return [name for name, answer in answers.items() if answer.returncode or self.job in answer.stdout.split()]

    def cancel(self) -> None:
        for cluster in self.queues():
            if (answer := _ask("scancel", cluster, self.job)).returncode:
                raise InputError(f"could not cancel Slurm job {self.job}: {answer.stderr.strip()}")
        while self.queues():
            time.sleep(1)


def _ask(program: str, cluster: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run a command on this user's jobs, with none of the filters that they may have set for their own use."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_FILTER_VARIABLES)}
    command = [program, f"--user={os.getuid()}", *([f"--clusters={cluster}"] if cluster else []), *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def require_slurm(out: Path) -> None:
    try:
        import submitit  # noqa: F401
    except ImportError as error:
        raise InputError("--slurm needs submitit. Run `pip install submitit`.") from error
    if missing := [name for name in ("sbatch", "srun", "squeue", "scancel") if shutil.which(name) is None]:
        raise InputError(f"--slurm needs Slurm's {missing[0]}, which is not on the PATH. Run this on a login node.")
    if set(str(out)) & set("%\\\r\n"):
        raise InputError(f"{out}: Slurm can't log to a path with % or \\ in it. Use another folder.")


def run_task(runs: Sequence[Run], folder: BatchFolder, jobs: int) -> None:
    """One task of the array. A task that Slurm requeues goes on where it stopped."""
    stop = threading.Event()
    with stopping_on(stop, *STOP_SIGNALS):
        pending = due_runs(runs, folder)
        jobs, threads = share_cpus(runs, jobs)
        run_locally(pending, folder, jobs=jobs, threads=threads, stop=stop)


def run_on_slurm(
    runs: Sequence[Run],
    folder: BatchFolder,
    *,
    settings: SlurmSettings,
    jobs: int,
    stop: threading.Event,
    on_end: Callable[[int], None],
) -> None:
    """Submit the runs and wait for them. `stop` cancels the array, whose runs then save their plans."""
    before = {run.key: folder.stamp(run) for run in runs}

    def report() -> None:
        on_end(sum(folder.stamp(run) != before[run.key] for run in runs))

    # An array outlives the command that submitted it, say after a lost connection: don't run its work twice.
    note = folder.path / "slurm" / "array.txt"
    with suppress(FileNotFoundError):
        _wait_for(_Array(*note.read_text().split()), stop, report)
        await_records(runs, folder, before, stop)
    pending = due_runs(runs, folder)
    if pending and not stop.is_set():
        stamps = {run.key: folder.stamp(run) for run in pending}
        array = _submit(pending, folder, settings, jobs)
        with replacing(note) as draft:
            draft.write_text(f"{array.job} {array.clusters}".strip() + "\n")
        _wait_for(array, stop, report)
        cause = f"Slurm job {array.job} ended before this run did; see slurm.time and the logs in {note.parent}"
        settle_records(pending, folder, stamps, cause, stop)
        report()
    note.unlink(missing_ok=True)


def _minutes(task: Sequence[Run], jobs: int) -> int:
    """Enough for every run to reach its time limit, be written, and start on a cold cache."""
    seconds = [run.options.get("time_limit", SOLVE_DEFAULTS["time_limit"]) + 30 for run in task]
    if math.inf in seconds:
        raise InputError("a run has no time limit, so [slurm] needs time = MINUTES")
    return math.ceil((sum(seconds) / jobs + max(seconds)) / 60) + 5


def _submit(runs: list[Run], folder: BatchFolder, settings: SlurmSettings, jobs: int) -> _Array:
    import submitit
    from submitit.core.utils import FailedJobError

    runs = sorted(runs, key=lambda run: run.key)
    count = min(settings.tasks, math.ceil(len(runs) / jobs))
    tasks = [runs[index::count] for index in range(count)]
    threads = max(run.options.get("threads", 1) for run in runs)
    cpus = settings.cpus_per_task or jobs * threads
    options = settings.sbatch_options()
    executor = submitit.SlurmExecutor(folder.path / "slurm")
    executor.update_parameters(
        **settings.model_dump(exclude={"tasks", "time", "cpus_per_task", "additional_parameters"}, exclude_none=True),
        additional_parameters=options,
        job_name="cdp-benders",
        time=settings.time or max(_minutes(task, max(1, min(jobs, cpus // threads))) for task in tasks),
        cpus_per_task=cpus,
        ntasks_per_node=1,
        srun_args=[f"--cpus-per-task={cpus}"],  # srun doesn't inherit it in Slurm 22.05
        signal_delay_s=_WARNING_SECONDS,
        stderr_to_stdout=True,
    )
    try:
        with _unset([*_RESERVED_VARIABLES, *_variables_of_this_job()]), executor.batch():
            submitted = [executor.submit(run_task, task, folder, jobs) for task in tasks]
    except FailedJobError as error:
        raise InputError(f"Slurm refused the job: {str(error).strip()}") from error
    return _Array(str(submitted[0].job_id).partition("_")[0], str(options.get("clusters", "")))


def _variables_of_this_job() -> list[str]:
    """submitit's own `clean_env` would also drop SLURM_CONF and the user's SBATCH_* options."""
    return [name for name in os.environ if name.startswith(_JOB_VARIABLES) and not name.startswith(_KEPT_VARIABLES)]


@contextmanager
def _unset(variables: Sequence[str]) -> Iterator[None]:
    """submitit has no way to give sbatch an environment of its own."""
    earlier = {name: os.environ.pop(name) for name in variables if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(earlier)


def _wait_for(array: _Array, stop: threading.Event, report: Callable[[], None]) -> None:
    began = time.monotonic()
    while not stop.is_set() and array.queues():
        report()
        stop.wait(min(_LONGEST_PAUSE, 0.5 + (time.monotonic() - began) / 20))
    if stop.is_set():
        array.cancel()
    report()
