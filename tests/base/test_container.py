"""The default memory and threads keep to a container's limits. The control groups are imitated."""

import os

import pytest

from reachdb.base import container
from reachdb.base.sizes import default_memory
from reachdb.base.workers import default_threads

GB = 10**9
V1 = "5:cpuset:/other\n4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/\n"
V1_NONE = {
    "memory/memory.limit_in_bytes": 2**63 - 4096,
    "cpu/cpu.cfs_quota_us": -1,
    "cpu/cpu.cfs_period_us": 1,
}
CASES = {
    "no control groups": (None, {}, 32 * GB, 8),
    "v1, no limits": (V1, V1_NONE, 32 * GB, 8),
    "v1, inside a container": (
        V1,
        {"memory/memory.limit_in_bytes": GB, "cpu/cpu.cfs_quota_us": 100000, "cpu/cpu.cfs_period_us": 100000},
        GB,
        1,
    ),
    "v1, seen from the host": (
        V1,
        {
            **V1_NONE,
            "memory/docker/abc/memory.limit_in_bytes": 2 * GB,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu,cpuacct/docker/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/docker/cpu.cfs_period_us": 50000,
        },
        2 * GB,
        3,
    ),
    "v2, no limits": ("0::/\n", {"memory.max": "max", "cpu.max": "max 100000"}, 32 * GB, 8),
    "v2, inside a container": ("0::/\n", {"memory.max": GB, "cpu.max": "150000 100000"}, GB, 2),
    "v2, a sliver of a processor": ("0::/\n", {"cpu.max": "1000 100000"}, 32 * GB, 1),
    "v2, more than the machine": ("0::/\n", {"memory.max": 99 * GB, "cpu.max": "9900000 100000"}, 32 * GB, 8),
    "v2, a job within a slice": (
        "0::/slice/job:1\n",
        {"slice/memory.max": 4 * GB, "slice/job:1/memory.max": "max", "slice/job:1/cpu.max": "400000 100000"},
        4 * GB,
        4,
    ),
    "v2, throttled below its limit": ("0::/\n", {"memory.max": 4 * GB, "memory.high": 3 * GB}, 3 * GB, 8),
    "nonsense": ("what\n", {"memory.max": "", "cpu.max": "5 0"}, 32 * GB, 8),
}


def forget():
    for remembered in (default_memory, container.memory_limit, container.cpu_limit):
        remembered.cache_clear()


@pytest.mark.parametrize("case", CASES)
def test_defaults_keep_to_the_limits(case, tmp_path, monkeypatch, request):
    membership, files, memory, threads = CASES[case]
    if membership:
        (tmp_path / "membership").write_text(membership)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(container, "_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 8 * 10**6}.get, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    request.addfinalizer(forget)
    forget()
    assert (default_memory(), default_threads()) == (memory * 3 // 4, threads)
