"""Small sweeps, and ways to compare their stores."""

import subprocess
import sys
import time

import xarray as xr

import sweep
from sweep.engines.start import engine_on_demand
from sweep.settings.compose import load_settings
from sweep.study.job import make_job
from sweep.study.runner import run_job
from sweep.study.study import prepare

SMALL = [
    "case=ieee14",
    "engine=serial",
    "pmus=[1,2]",
    "faults.count=3",
    "simulation.duration=1",
    "gramian.duration=1",
]
COMMAND = [sys.executable, "-m", "sweep"]
# The command, storing its runs at once, so that a short sweep can be caught midway. Like the
# installed command, it does not search the working folder.
EAGER = [
    sys.executable, "-P", "-c",
    "from sweep.study import ledger; ledger.FLUSH_SECONDS = 0.2; import sweep.__main__",
]  # fmt: skip
PATIENCE = 300  # s for a child process, which may have to compile the kernels


def run(store, *overrides):
    """A small sweep without the printing and the report."""
    job = make_job(prepare(load_settings([*SMALL, f"store={store}", *overrides])))
    with engine_on_demand(job.study.settings.engine) as engine:
        return run_job(job, engine)


def command(*arguments, **options):
    arguments = [*COMMAND, *map(str, arguments)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=300, **options)


def assert_same(first, second):
    first, second = (sweep.open_results(store).load() for store in (first, second))
    assert (first.status > 0).any()
    for results in (first, second):
        del results.attrs["config"]  # names the store and the engine
    xr.testing.assert_identical(first, second)


def wait_for_results(store, process):
    """Until a running sweep has stored some runs."""
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        try:
            if (sweep.open_results(store).status > 0).any():
                return
        except sweep.StoreError:
            pass
        time.sleep(0.2)
    raise AssertionError("the sweep ended or stalled before any result was seen")
