"""Placements alone, in this process and with no store."""

import numpy as np
import pandas as pd

from sweep.arrays import Floats
from sweep.engines.protocol import Failure
from sweep.engines.serial import SerialEngine
from sweep.engines.threads import one_thread
from sweep.errors import InputError
from sweep.study.gramians import compute_factors
from sweep.study.placements import compute_placements
from sweep.study.progress import Progress, silent
from sweep.study.study import Study


def factors_of(study: Study, progress: Progress = silent) -> Floats:
    g, n = study.grid.model.n_generators, study.grid.model.n_states
    factors = np.empty((g, n, n))
    with one_thread():
        for sites, block in compute_factors(study, SerialEngine(1), np.arange(g), progress):
            if isinstance(block, Failure):
                raise InputError(f"The Gramians cannot be computed. {block.reason}")
            factors[sites] = block
    return factors


def placements_of(study: Study, factors: Floats, progress: Progress = silent) -> pd.DataFrame:
    """The columns are those of ``storage.queries.placement_table``."""
    machines, rows = study.grid.case.machines, []
    results = dict(compute_placements(study, SerialEngine(1), factors, study.wanted, {}, progress))
    for method, count in study.wanted:
        placed = results[method, count]
        if isinstance(placed, Failure):
            raise InputError(f"The {method} placement of {count} PMUs failed. {placed.reason}")
        rows.append(
            {
                "method": method,
                "n_pmus": count,
                "generators": [machines[site].number for site in placed.sites],
                "buses": [machines[site].bus for site in placed.sites],
                "machine_ids": [machines[site].id for site in placed.sites],
                "chosen_measure": placed.choice.measure if placed.choice else "",
                **placed.figures([machine.number for machine in machines]),
            }
        )
    return pd.DataFrame(rows)
