"""The default number of threads, on a mock of the files in which Linux states CPU quotas."""

import os

import pytest

from dismod_py.engine.threads import available_cores

V1 = {"sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n", "proc/self/cgroup": "3:cpu:/docker/a\n"}
NESTED = {"proc/self/cgroup": "0::/jobs/one\n", "sys/fs/cgroup/jobs/one/cpu.max": "max 100000\n"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"sys/fs/cgroup/cpu.max": "max 100000\n"}, 16),
        ({"sys/fs/cgroup/cpu.max": "250000 100000\n"}, 3),
        ({"sys/fs/cgroup/cpu.max": "10000 100000\n"}, 1),
        ({"sys/fs/cgroup/cpu.max": "6400000 100000\n"}, 16),
        ({"sys/fs/cgroup/cpu.max": "garbled", "proc/self/cgroup": "garbled"}, 16),
        (V1 | {"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1\n"}, 16),
        (V1 | {"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "200000\n"}, 2),
        (NESTED | {"sys/fs/cgroup/jobs/cpu.max": "400000 100000\n"}, 4),
    ],
)
def test_a_cpu_quota_lowers_the_number_of_cores(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == expected
