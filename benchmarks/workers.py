"""Filter runs per second on two Ray workers and in one process, and a worker's memory."""

import tempfile
from pathlib import Path

import psutil

from benchmarks.timing import report, study_of, timed
from sweep.engines.start import engine_on_demand
from sweep.study.job import make_job
from sweep.study.runner import run_job

SWEEP = ("pmus=[8,12,16,20,24]", "methods=[det,trace]", "estimator.substeps=1")


def main(case: str) -> None:
    """Only the filter runs are timed. Ray's start, Gramians and searches come before the clock."""
    rates = {}
    for engine in ("local", "serial"):
        with tempfile.TemporaryDirectory() as folder:
            overrides = (*SWEEP, f"engine={engine}", "engine.workers=2", f"store={folder}")
            warm_up = make_job(study_of(case, *overrides, "faults.count=2"))
            job = make_job(study_of(case, *overrides, "faults.count=52"))
            with engine_on_demand(job.study.settings.engine) as start:
                report(f"{engine}: starting", f"{timed(start)[0]:.1f} s")
                run_job(warm_up, start)
                before = _processor_seconds(engine)
                seconds, outcome = timed(lambda job=job, start=start: run_job(job, start))
                busy = _processor_seconds(engine) - before
                if engine == "local":
                    report("share of both cores that workers used", f"{busy / (2 * seconds):.1%}")
                    report("largest worker's peak memory", f"{_worker_peak() / 1e6:.0f} MB")
        report(f"{engine}: processor time per run", f"{busy / outcome.computed:.3f} s")
        rates[engine] = outcome.computed / seconds
        report(
            f"{engine}: {outcome.computed} runs", f"{seconds:.1f} s = {rates[engine]:.2f} runs/s"
        )
    report("two workers / serial", f"{rates['local'] / rates['serial']:.2f}")


def _workers() -> list[psutil.Process]:
    return [p for p in psutil.Process().children(recursive=True) if p.name().startswith("ray::")]


def _processor_seconds(engine: str) -> float:
    """Tells time lost to Ray and the driver from time lost because two busy cores run slower."""
    processes = _workers() if engine == "local" else [psutil.Process()]
    return sum(p.cpu_times().user + p.cpu_times().system for p in processes)


def _worker_peak() -> int:
    """From Linux's record of each process's highest resident size."""
    statuses = (Path(f"/proc/{p.pid}/status").read_text() for p in _workers())
    lines = (line for status in statuses for line in status.splitlines())
    return 1024 * max(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
