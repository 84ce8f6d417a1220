"""Clocks and yardsticks."""

import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from sweep.errors import InputError
from sweep.settings.compose import load_settings
from sweep.study.study import Study, prepare


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def dgemm_gflops() -> float:
    """The best of a few large products, so that ratios against it err on the slow side."""
    a = np.random.default_rng(0).random((2000, 2000))
    return 2 * 2000**3 / 1e9 / min(timed(lambda: a @ a)[0] for _ in range(5))


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def study_of(case: str, *overrides: str) -> Study:
    try:
        return prepare(load_settings([f"case={case}", "engine=serial", *overrides]))
    except InputError as error:
        sys.exit(f"{error}\nGive --case the path of datanp48.m, or npcc.")


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    blas = {
        f"{p['internal_api']} {p['version']} {p.get('architecture')}" for p in threadpool_info()
    }
    processor = f"{len(models)} x {models[0]}" if models else platform.processor()
    return f"{processor}; Python {platform.python_version()}; {', '.join(sorted(blas))}"


def report(name: str, figure: str) -> None:
    print(f"{name:44} {figure}", flush=True)
