"""Time and memory on copies of the case that are tied together. Parts are timed and scaled up."""

import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.timing import dgemm_gflops, report, study_of, timed
from sweep.cases.case import Branch, Case
from sweep.estimation.srukf import run_filter
from sweep.grid.faults import select_faults
from sweep.observability.gramian import combine, perturbation_factors
from sweep.study.forecast import forecast, sites_per_block
from sweep.study.runs import Trial
from sweep.study.study import Study, prepare

FRAMES = 10
SAMPLES = 120


def tiled(case: Case, copies: int) -> Case:
    """Each copy keeps its slack bus, so the ties between like buses carry no power."""
    shift, g = max(bus.number for bus in case.buses), max(m.number for m in case.machines)
    loads = [bus.number for bus in case.buses if bus.kind == "pq"][::20]
    buses, branches, machines = [], [], []
    for copy in range(copies):
        by = copy * shift
        buses += [replace(bus, number=bus.number + by) for bus in case.buses]
        branches += [
            replace(b, from_bus=b.from_bus + by, to_bus=b.to_bus + by) for b in case.branches
        ]
        branches += [Branch(bus + by - shift, bus + by, 0.05j) for bus in loads if copy]
        machines += [replace(m, number=m.number + copy * g, bus=m.bus + by) for m in case.machines]
    return replace(case, buses=tuple(buses), branches=tuple(branches), machines=tuple(machines))


def main(case: str) -> None:
    base = study_of(case, "estimator.substeps=1")
    report("dgemm", f"{dgemm_gflops():.1f} GFLOP/s")
    for copies in (1, 1, 2, 5, 10):  # the first compiles
        study = prepare(base.settings, tiled(base.grid.case, copies), to_compute=False)
        print(f"{study.grid.model.n_generators} machines, {study.grid.model.n_states} states")
        _filter(study)
        _gramians(study)
        cost = forecast(study.grid.case, study.settings, study.readings, 0, 0, 1, 1)
        report(
            "  forecast for the Gramians",
            f"{cost.core_seconds:.0f} s, {cost.memory_bytes / 1e9:.1f} GB in all",
        )


def _filter(study: Study) -> None:
    settings, g = study.settings, study.grid.model.n_generators
    trial = Trial.of(study.scenario(select_faults(study.grid, settings.faults)[0]), study)
    problem = trial.problem(0, tuple(range(0, g, 2)))
    part, start = (replace(problem, measurements=problem.measurements[:n]) for n in (FRAMES + 1, 1))
    set_up = timed(lambda: run_filter(start), 3)[0]
    seconds = (timed(lambda: run_filter(part), 3)[0] - set_up) * settings.simulation.frames / FRAMES
    report(
        f"  filter run, from {FRAMES} frames",
        f"{set_up + seconds:.2f} s, {_peak(lambda: run_filter(part))}",
    )


def _gramians(study: Study) -> None:
    model, full = study.grid.model, study.settings.gramian
    options = full.model_copy(update={"duration": (SAMPLES - 1) / full.rate})
    sites = np.arange(
        min(model.n_generators, sites_per_block(model.n_states, study.settings.engine))
    )

    def task() -> np.ndarray:
        return perturbation_factors(model, study.readings, options, 1, 1.0, sites)

    seconds, factors = timed(task)
    tasks = len(full.perturbations) * -(-model.n_generators // len(sites))
    total = seconds * tasks * full.samples / SAMPLES
    report(f"  Gramians, from 1/5 of 1 of {tasks} tasks", f"{total:.0f} s, a task {_peak(task)}")
    report("  all factors", f"{model.n_generators * factors[0].nbytes / 1e6:.0f} MB")
    report("  one log det evaluation", f"{1e3 * timed(lambda: combine(factors[:2]), 5)[0]:.1f} ms")


def _peak(function: Callable[[], object]) -> str:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"
