import os

import pytest

from cdp_benders.runtime import threads


@pytest.mark.parametrize(
    ("variables", "quotas", "expected"),
    [
        ({}, [], 16),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8"}, [], 4),
        ({"SLURM_CPUS_ON_NODE": "8"}, [], 8),
        ({"NSLOTS": "64"}, [], 16),
        ({"NCPUS": "many"}, [6, 3], 3),
    ],
)
def test_threads_follow_the_allocation(monkeypatch, variables, quotas, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(threads, "_quotas", lambda: quotas)
    assert threads.allocated_cpus() == expected


def test_quotas_of_both_cgroup_versions(tmp_path):
    files = {
        "membership": "0::/job/step\n3:cpu,cpuacct:/old\n2:cpuset:/old\n",
        "job/step/cpu.max": "max 100000\n",
        "job/cpu.max": "250000 100000\n",
        "cpu,cpuacct/old/cpu.cfs_quota_us": "500000\n",
        "cpu,cpuacct/old/cpu.cfs_period_us": "100000\n",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
        "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads._quotas(tmp_path / "membership", tmp_path) == [3, 5]
    assert threads._quotas(tmp_path / "absent", tmp_path) == []
