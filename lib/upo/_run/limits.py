"""The cores and the memory that this process may use, in a container or a SLURM job as well."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _read(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        return path.read_text()
    return ""


def _limit(text: str) -> float:
    """Return a positive whole number as it is. Anything else, such as -1 or "max", is no limit."""
    return (text.strip().isdecimal() and int(text)) or math.inf


def _groups(root: Path, controller: str) -> list[Path]:
    """Return the folders of this process's control group and of those above it, in v1 and v2.

    A container may see only the top one.
    """
    folders = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount, path = root / "sys/fs/cgroup" / controllers, PurePosixPath(group.lstrip("/"))
            folders += [mount / part for part in (path, *path.parents)]
    return folders


@functools.cache
def _quota(root: Path) -> float:
    """Return the processor time that the control groups allow, in cores."""
    quotas = [math.inf]
    for folder in _groups(root, "cpu"):
        version_1 = (_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        words = _read(folder / "cpu.max").split() or version_1
        if len(pair := [x for x in map(_limit, words) if x < math.inf]) == 2:
            quotas.append(pair[0] / pair[1])
    return min(quotas)


def _slurm(name: str) -> float:
    return _limit(os.environ.get(f"SLURM_{name}", ""))


def cores() -> int:
    """Return the number of cores that this process may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(own, _quota(_ROOT), _slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE")))


def _address_space() -> float:
    """Return what is left under ``ulimit -v`` and ``-d``. Libraries and threads take much of it."""
    import psutil

    process, left = psutil.Process(), math.inf
    for name, use in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            left = min(left, limit - getattr(process.memory_info(), use))
    return max(left, 1)


def memory() -> int:
    """Return the bytes of memory that this process may use."""
    import psutil

    names = ("memory.max", "memory.limit_in_bytes")
    limits = [_limit(_read(folder / x)) for folder in _groups(_ROOT, "memory") for x in names]
    megabytes = min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))
    return int(min(psutil.virtual_memory().total, megabytes * 2**20, _address_space(), *limits))
