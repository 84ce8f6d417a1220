"""The cores and memory that this machine has to offer."""

import os
from pathlib import Path

import psutil

from sweep.engines.protocol import EngineOptions

PROCESS_BYTES = 350e6  # Python with our imports and compiled kernels


def local_workers(options: EngineOptions) -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    quota = _cgroup("cpu.max")
    if len(quota) == 2 and quota[0].isdecimal():
        cores = min(cores, max(1, int(quota[0]) // int(quota[1])))
    return options.workers or max(1, min(cores, int(memory_limit() / (3 * PROCESS_BYTES))))


def memory_limit() -> int:
    """This machine's memory in bytes, or its container's if that is less."""
    limits = [int(limit) for limit in _cgroup("memory.max") if limit.isdecimal()]
    return min([psutil.virtual_memory().total, *limits])


def _cgroup(name: str) -> list[str]:
    try:
        return Path("/sys/fs/cgroup", name).read_text().split()
    except OSError:
        return []
