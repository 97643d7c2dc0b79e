"""Most need a real Slurm: python scripts/local_slurm.py python -m pytest tests/batch/test_slurm.py"""

import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from cdp_benders import InputError, run_batch
from cdp_benders.batch import late_records
from cdp_benders.batch.folder import BatchFolder

from .batches import (
    HARD_GRID,
    SMALL_GRID,
    batch_file,
    direct_costs,
    has_found_a_plan,
    records,
    run_here,
    stamps,
    start,
    wait_until,
)

# What a user may have set for their own use of Slurm's commands.
HABITS = {"SQUEUE_STATES": "RUNNING", "SCANCEL_STATE": "PENDING", "SBATCH_ARRAY_INX": "0"}


@pytest.fixture
def slurm(monkeypatch):
    # Never someone's real cluster.
    if not os.environ.get("CDP_BENDERS_LOCAL_SLURM"):
        pytest.skip("no test Slurm is running; start one with scripts/local_slurm.py")
    for name, value in HABITS.items():
        monkeypatch.setenv(name, value)


def queue(*options):
    return subprocess.check_output(["squeue", "--noheader", "--states=PD,R,CG", *options], text=True).split()


def test_without_slurm_the_cause_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="--slurm needs"):
        run_batch(batch_file(tmp_path, SMALL_GRID), tmp_path / "out", slurm=True)


# One job, which cluster "b" takes and holds until it is cancelled.
STAND_INS = {
    "sbatch": 'env >sbatch.env; cat "$1" >script; : >queued; echo Submitted batch job 7 on cluster b',
    "squeue": 'env >>asked.env; case "$*" in *--clusters=b*) echo CLUSTER: b; if [ -e queued ]; then echo 7; fi; esac',
    "scancel": 'env >>asked.env; echo "$*" >>cancelled; rm queued',
    "srun": "",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.parametrize(("setting", "variable"), [("clusters = 'a,b'", "c"), ("", "a,b")])
def test_the_job_is_followed_to_its_cluster_whatever_the_environment(tmp_path, monkeypatch, setting, variable):
    pytest.importorskip("submitit")
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    for name, value in (HABITS | {"SLURM_CLUSTERS": variable}).items():
        monkeypatch.setenv(name, value)
    options = f"[slurm.additional_parameters]\nrequeue = false\nhold = false\nnice = 0\n{setting}"
    stop, note = threading.Event(), tmp_path / "out" / "slurm" / "array.txt"
    file = batch_file(tmp_path, SMALL_GRID + options)
    result = run_batch(file, tmp_path / "out", slurm=True, stop=stop, progress=lambda *_: note.exists() and stop.set())
    assert result.table["state"].tolist() == ["missing"]
    assert (tmp_path / "cancelled").read_text() == f"--user={os.getuid()} --clusters=b 7\n"
    script = (tmp_path / "script").read_text()
    assert {"--no-requeue", "--nice=0", "--clusters=a,b"} <= set(script.split())
    assert "False" not in script
    assert not re.search("SQUEUE_|SCANCEL_|SLURM_CLUSTERS", (tmp_path / "asked.env").read_text())
    assert not re.search("SBATCH_ARRAY_INX|SLURM_CLUSTERS", (tmp_path / "sbatch.env").read_text())
    assert os.environ["SLURM_CLUSTERS"] == variable


@pytest.mark.usefixtures("slurm")
def test_an_array_outlives_its_submitter_and_gives_the_local_costs(tmp_path):
    grid = "seed = [0, 1, 2, 3]\n[slurm]\ntasks = 2\nadditional_parameters = { requeue = false, hold = false }"
    file, out = batch_file(tmp_path, SMALL_GRID + grid), tmp_path / "my out"
    with start(file, out, "--slurm") as submitter:
        wait_until((out / "slurm" / "array.txt").exists)
        submitter.kill()
    table = run_batch(file, out, slurm=True).table
    assert table["total_cost"].tolist() == direct_costs(range(4))
    assert table["threads_used"].tolist() == [1] * 4
    assert len(list(out.glob("slurm/*_log.out"))) == 2
    before = stamps(out)
    assert run_batch(file, out, slurm=True).complete
    assert (stamps(out), len(list(out.glob("slurm/*_log.out")))) == (before, 2)


@pytest.mark.usefixtures("slurm")
@pytest.mark.parametrize("how", ["stop", "the warning before the time limit"])
def test_a_stopped_job_saves_its_plan(tmp_path, how):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        batch = pool.submit(run_batch, batch_file(tmp_path, HARD_GRID), tmp_path, slurm=True, stop=stop)
        try:
            wait_until(lambda: batch.done() or has_found_a_plan(tmp_path))
            if how != "stop":
                subprocess.check_call(["scancel", "--signal=USR2", "--state=RUNNING", *queue("--format=%i")])
                batch.result(120)
        finally:
            stop.set()
    assert batch.result().table["state"].tolist() == ["unfinished"]
    assert [record["figures"]["savings"] > 0 for record in records(tmp_path).values()] == [True]
    assert not queue()


@pytest.mark.usefixtures("slurm")
def test_a_refused_job_and_one_that_dies_are_explained(tmp_path):
    with pytest.raises(InputError, match="invalid partition"):
        run_batch(batch_file(tmp_path, SMALL_GRID + "[slurm]\npartition = 'absent'"), tmp_path, slurm=True)
    result = run_batch(batch_file(tmp_path, SMALL_GRID + "[slurm]\nsetup = ['exit 1']"), tmp_path, slurm=True)
    assert "ended before this run did" in result.table.loc[0, "cause"]


@pytest.fixture
def ended_job(tmp_path, monkeypatch):
    """Stand-ins for a Slurm whose job has left the queue at once."""
    pytest.importorskip("submitit")
    if sys.platform == "win32":
        pytest.skip("needs a shell")
    for name, body in (STAND_INS | {"squeue": ""}).items():
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(late_records, "_UNKNOWN_SECONDS", 0)
    monkeypatch.setattr(late_records, "_PAUSE_SECONDS", 0)
    return batch_file(tmp_path, SMALL_GRID)


def test_a_job_inherits_nothing_of_an_allocation_and_one_that_dies_fails_its_run(ended_job, tmp_path, monkeypatch):
    for name in ("SLURM_CPU_BIND", "SLURM_CPU_BIND_LIST", "SLURM_MEM_PER_CPU", "SLURM_CONF", "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "1")
    assert "ended before this run did" in run_batch(ended_job, tmp_path / "out", slurm=True).table.loc[0, "cause"]
    passed = re.findall("^(S[LB][A-Z_]+)=1$", (tmp_path / "sbatch.env").read_text(), re.MULTILINE)
    assert sorted(passed) == ["SBATCH_ACCOUNT", "SLURM_CONF"]
    assert os.environ["SLURM_CPU_BIND"] == "1"


def test_a_record_that_shows_late_is_not_overwritten(ended_job, tmp_path, monkeypatch):
    out = tmp_path / "out"
    run_here(ended_job, out)
    before = records(out)
    looks = count()
    stamp = BatchFolder.stamp
    read = BatchFolder.read
    monkeypatch.setattr(BatchFolder, "stamp", lambda *asked: stamp(*asked) if next(looks) > 30 else None)
    monkeypatch.setattr(BatchFolder, "read", lambda *asked: read(*asked) if next(looks) > 30 else {"state": "missing"})
    assert run_batch(ended_job, out, slurm=True).table["state"].tolist() == ["done"]
    assert (tmp_path / "script").exists()
    assert records(out) == before
