"""Whole placements of 30 PMUs, with their peak memory. Give --case a large grid."""

import os
import subprocess
import sys
import time

from benchmarks.timing import dgemm_gflops, report

REQUESTS = (
    ["methods=expected_error"],
    ["experiment=recommend", "methods=expected_error"],
    ["experiment=recommend", "methods=expected_error", "sites.kind=bus"],
    ["methods=adaptive"],
)


def main(case: str) -> None:
    for request in REQUESTS:
        command = [sys.executable, "-m", "sweep", "place", f"case={case}", *request, "pmus=30"]
        rate, start = dgemm_gflops(), time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"{' '.join(command)} failed")
        rate = (rate + dgemm_gflops()) / 2
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(" ".join(request))
        report(
            f"  dgemm {rate:.1f} GFLOP/s",
            f"{seconds:.0f} s, or {seconds * rate / 50:.0f} s at 50 GFLOP/s; {peak / 1e9:.1f} GB",
        )
