"""How fast this machine multiplies matrices, by which forecasts of run time are scaled."""

import time
from contextlib import suppress
from functools import cache

import numpy as np

from sweep.compiled.cache import machine_file, write_whole
from sweep.engines.threads import one_thread

SIZE, TRIES = 600, 5


@cache
def dgemm_rate() -> float:
    """FLOP/s on one core. It is kept on disk, so that a forecast is the same every time."""
    with suppress(OSError, RuntimeError, ValueError):
        if 0 < (rate := float(machine_file("speed").read_text())) < np.inf:
            return rate
    matrix, times = np.ones((SIZE, SIZE)), []
    with one_thread():
        for _ in range(TRIES):
            own, wall = time.thread_time(), time.perf_counter()
            np.matmul(matrix, matrix)
            # Other jobs do not stretch the thread's own time, but its clock may be too coarse.
            times.append(time.thread_time() - own or time.perf_counter() - wall)
    rate = round(2 * SIZE**3 / min(times))
    with suppress(OSError, RuntimeError):
        write_whole(machine_file("speed"), str(rate).encode())
    return rate
