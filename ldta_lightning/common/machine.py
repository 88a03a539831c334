"""The cores and the memory that this process may use, which in a container are less than the host's."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _cgroup_values(controller: str, *names: str) -> list[list[float]]:
    """Return the numbers in some files of each control group above this process. A file that says "max" is left out.

    ``controller`` is the folder of a version 1 hierarchy, or "" for version 2.
    """
    process_group = Path()
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _MEMBERSHIP.read_text("utf-8").splitlines()):
            if controller in controllers.split(","):
                process_group = Path(path.lstrip("/"))
    rows = []
    for group in (process_group, *process_group.parents):
        with suppress(OSError, ValueError):
            texts = [(_CGROUPS / controller / group / name).read_text("utf-8") for name in names]
            rows.append([float(number) for number in " ".join(texts).split()])
    return [numbers for numbers in rows if len(numbers) and min(numbers) > 0]


@cache
def cpu_quota() -> int | None:
    """Return the number of cores that a container's quota amounts to, if there is one."""
    quotas = _cgroup_values("", "cpu.max") + _cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((math.ceil(quota / period) for quota, period in quotas), default=None)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        visible = len(os.sched_getaffinity(0))
    else:
        visible = os.cpu_count() or 1
    return min(visible, cpu_quota() or visible)


def memory() -> float:
    """Return the memory in bytes, which is infinite where the system does not say."""
    limits = [
        limit for limit, *_ in _cgroup_values("", "memory.max") + _cgroup_values("memory", "memory.limit_in_bytes")
    ]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=math.inf)
