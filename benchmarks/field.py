"""What must hold of the field study's sites on any grid, beyond what its own run shows.

``SETTINGS="pmus=30 store=big.zarr"`` adds to the study. A store that is there is not run again.
"""

import os
import shlex
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

import sweep
from benchmarks.timing import report, study_of
from sweep.engines.protocol import Engine, Task
from sweep.engines.start import start_engine
from sweep.estimation.scores import Scores
from sweep.report.runs import Runs
from sweep.sites.catalogue import Points
from sweep.study.job import make_job
from sweep.study.progress import silent
from sweep.study.runner import run_job
from sweep.study.stages.design import Design
from sweep.study.stages.no_pmu import unaided_errors
from sweep.study.stages.runs import Preparation, RunSetup, run_batch
from sweep.study.stages.scenarios import scenario_of
from sweep.study.stages.trajectories import compute_trajectories, stored_trajectory, stored_tuning
from sweep.study.study import Study

QUIETER = ("simulation.measurement_noise=0.001", "simulation.relative_noise=0.0004")


def main(case: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        own = shlex.split(os.environ.get("SETTINGS", ""))
        request = (case, "experiment=field", "engine=local", f"store={folder}", *own)
        with start_engine(study_of(*request).settings.engine) as engine:
            _check(request, engine)


def _check(request: tuple[str, ...], engine: Engine) -> None:
    job = make_job(study := study_of(*request))
    run_job(job, lambda: engine)
    ours = {"method": ["expected_error"], "scenario": [event.label for event in job.events]}
    results = sweep.open_results(job.location.url).sel(ours).load()
    runs, tuning = Runs.of(results), stored_tuning(study, job.location)
    table = sweep.placement_table(results)
    sites = [tuple(number - 1 for number in each) for each in table["generators"]]
    truths = {e: stored_trajectory(study, job.location, e.label) for e in job.events}
    errors, stable = runs.capped_rmse[0], ~results["loses_synchronism"].values

    def tell(name: str, values: Any, scale: float = 1, digits: int = 2, **options: Any) -> None:
        """By count, and then pooled."""
        bootstrap = replace(runs.bootstrap, **options)
        means = (scale * np.array(bootstrap.geometric_mean(each)) for each in (*values, values))
        report(
            name, "; ".join("{1:.{0}f} ({2:.{0}f}, {3:.{0}f})".format(digits, *m) for m in means)
        )

    def scored(variant: Study, shared: Preparation, events: dict, placements: list[Points]) -> Any:
        shared = engine.share(shared)
        setups = (RunSetup.of(scenario_of(variant, e), variant, t) for e, t in events.items())
        tasks = (
            Task(i, run_batch, (setup, 0, placements, shared, 1)) for i, setup in enumerate(setups)
        )
        found: dict[int, list[Scores]] = dict(engine.run(tasks))
        values = [[each.angle_rmse for each in found[i]] for i in range(len(events))]
        return np.minimum(values, runs.cap).T[..., None]

    report("PMUs", str(runs.counts))
    tell("error, mrad", errors, 1000, 1)
    report("stable events that lost track", f"{runs.lost[0][:, stable].sum():.0f}")
    for name in ("event_identified", "within_two_std"):
        report(name, str(np.nanmean(runs.score(name)[0], axis=(1, 2)).round(2)))

    usual = Preparation.of(study, tuning, 0)
    fewer = errors[:-1] if sites[1:] else scored(study, usual, truths, [sites[0][::2]])
    tell("ratio to fewer PMUs", errors[-len(fewer) :] / fewer)

    quieter = study_of(*request, *QUIETER)
    told = replace(usual.prepared, meters=quieter.meters)
    quiet = scored(quieter, replace(usual, prepared=told), truths, sites)
    tell("with a fifth of the noise, ratio", quiet / errors)

    is_line = np.array([bool(event.branches) for event in job.events])
    losses = [replace(event, kind="line_loss") for event in job.events if event.branches]
    found = dict(compute_trajectories(study, engine, losses, silent))
    lines: dict[Any, Any] = {event: found[event] for event in losses}
    setups = (RunSetup.of(scenario_of(study, e), study, t) for e, t in lines.items())
    unaided = np.array([unaided_errors(setup, range(1))[0][:1] for setup in setups])
    ratios = scored(study, usual, lines, sites) / unaided
    tell("line losses, ratio to no PMU", ratios, clusters=runs.bootstrap.clusters[is_line])

    modal = study_of(*request, "estimator.kind=modal")
    modal = replace(modal, grid=study.grid)  # whose modes are known
    shared = Preparation.of(modal, Design(modal, lambda: engine, silent).tuning, 0)
    tell("ratio to the untold modal filter", errors / scored(modal, shared, truths, sites))
