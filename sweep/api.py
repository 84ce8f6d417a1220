"""The main jobs as functions. Keyword arguments are the settings of ``conf/``, groups as dicts."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from storage.reader import open_results
from sweep.arrays import Floats
from sweep.cases.case import Case
from sweep.engines.start import engine_on_demand
from sweep.errors import InputError
from sweep.grid.faults import select_faults
from sweep.grid.health import grid_warnings
from sweep.settings.compose import load_settings
from sweep.study.job import make_job
from sweep.study.replay import trajectories
from sweep.study.runner import run_job
from sweep.study.storeless import factors_of, placements_of
from sweep.study.study import Study, prepare, site_positions

CaseSource = Case | str | os.PathLike[str]


def compute_gramians(case: CaseSource = "npcc", **settings: Any) -> Floats:
    """Triangular factors R (generators, states, states). A PMU's Gramian is ``R[i].T @ R[i]``."""
    return factors_of(_study(case, settings | {"engine": "serial"}))


def place(
    case: CaseSource = "npcc", *, gramians: Floats | None = None, **settings: Any
) -> pd.DataFrame:
    """One row per method and PMU count: the generators, their measures, bound and resilience.

    Pass ``gramians`` from ``compute_gramians`` to save computing them again.
    """
    study = _study(case, settings | {"engine": "serial"})
    g, n = study.grid.model.n_generators, study.grid.model.n_states
    if gramians is not None and gramians.shape != (g, n, n):
        raise InputError(
            f"gramians has shape {gramians.shape}, but {study.grid.case.name} needs {(g, n, n)}. "
            "Compute them for this case."
        )
    return placements_of(study, factors_of(study) if gramians is None else gramians)


def estimate(
    case: CaseSource,
    generators: Sequence[int],
    *,
    branch: str | None = None,
    kind: str = "three_phase",
    repeat: int = 0,
    **settings: Any,
) -> xr.Dataset:
    """True and estimated states after one fault, with PMUs at ``generators``.

    ``branch`` is "NEAR-FAR" or "NEAR-FAR:CIRCUIT", by default the first that a sweep would fault.
    The run's scores are attributes.
    """
    faults = {"kinds": [kind], "branches": [branch] if branch else []}
    settings |= {"engine": "serial", "faults": settings.get("faults", {}) | faults}
    study = _study(case, settings, to_compute=False)
    sites = site_positions(study.grid.case, tuple(generators), "generators")
    if not sites:
        raise InputError("generators is empty. Give at least one generator a PMU.")
    return trajectories(study, select_faults(study.grid, study.settings.faults)[0], sites, repeat)


def run_study(case: CaseSource = "npcc", **settings: Any) -> xr.Dataset:
    """Run or resume a sweep, and return its store as ``open_results`` does.

    The store's location is ``results.encoding["source"]``. Failed runs raise a warning.
    """
    job = make_job(_study(case, settings))
    with engine_on_demand(job.study.settings.engine) as engine:
        outcome = run_job(job, engine)
    if outcome.failed:
        message = f"{outcome.failed} runs failed. The variable `failure` gives the reasons."
        warnings.warn(message, stacklevel=2)
    return open_results(job.location.url)


def _study(case: CaseSource, settings: dict[str, Any], *, to_compute: bool = True) -> Study:
    if isinstance(case, Case):
        if settings.get("dynamics"):
            raise InputError("dynamics cannot change a case that is loaded. Give it to load_case.")
        study = prepare(load_settings(case=case.name, **settings), case, to_compute=to_compute)
    else:
        study = prepare(load_settings(case=case, **settings), to_compute=to_compute)
    for message in grid_warnings(study.grid):
        warnings.warn(message, stacklevel=3)
    return study
