"""The limits that Linux's control groups put on this process, as in a container or a batch job.

Both versions are read. A limit on any group above our own binds too. A container may see its own group at
the top of the mount, under a path that only the host has, and the walk upwards finds that as well.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def memory_limit() -> float:
    """In bytes, or infinity."""
    limits = [math.inf]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # "max" is no limit
                limits.append(int((group / name).read_text()))
    return min(limit for limit in limits if limit > 0)


@cache
def cpu_limit() -> float:
    """In processors' worth of time, or infinity."""
    limits = [math.inf]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError, ZeroDivisionError):  # "max" and -1 are no limit
                quota, period = " ".join((group / name).read_text() for name in names).split()
                limits.append(int(quota) / int(period))
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders that may limit us: version 2 names no controller, and version 1 mounts each apart."""
    yield from (_MOUNT, _MOUNT / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(errors="surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                if ".." not in own.parts:  # else our group is outside what is mounted
                    yield from (_MOUNT / controllers / group for group in (own, *own.parents))
