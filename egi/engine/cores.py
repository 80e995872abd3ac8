"""How many cores this process may really use."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def _quota(folder: Path) -> float:
    """The cores' worth of time that one control group allows, in either version of Linux's interface."""
    with suppress(OSError, ValueError):  # the word "max" stands for no limit
        allowed, period = (folder / "cpu.max").read_text().split()
        return int(allowed) / int(period)
    with suppress(OSError, ValueError):
        cores = int((folder / "cpu.cfs_quota_us").read_text()) / int((folder / "cpu.cfs_period_us").read_text())
        if cores > 0:
            return cores
    return math.inf


def _least_quota() -> float:
    """Of this process's control groups and those above them. In a container, the top one is the container's own."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return math.inf
    quotas = [math.inf]
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers == "" or "cpu" in controllers.split(","):
            top = _CGROUPS / "cpu" if controllers else _CGROUPS
            group = Path(name.lstrip("/"))
            quotas += [_quota(top / folder) for folder in (group, *group.parents)]
    return min(quotas)


def usable_cores() -> int:
    """Those that it is allowed to run on, or fewer if a container or a batch system rations its time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _least_quota()))
