"""Time-domain simulation of one trajectory or of many."""

from collections.abc import Iterator

import numpy as np

from sweep.arrays import Floats, Ints
from sweep.compiled.jit import aligned_zeros
from sweep.grid import kernels
from sweep.grid.model import Model

BLOCK_SAMPLES = 120


def simulate(
    model: Model,
    start: Floats,
    interval: float,
    steps: int,
    substeps: int = 1,
    noise: Floats | None = None,
) -> Floats:
    """States (steps + 1, n) from ``start``. A row of ``noise`` (steps, n) is added at each step."""
    states = np.zeros((steps + 1, model.n_states))
    states[0] = start
    if noise is not None:
        states[1:] = noise
    x, work = np.empty((model.n_states, 1)), kernels.workspace(model, 1)
    kernels.integrate(kernels.pack(model), states, interval, substeps, x, work)
    return states


def output_deviations(
    model: Model, starts: Floats, sites: Ints, interval: float, samples: int, substeps: int
) -> Iterator[Floats]:
    """Simulate from each row of ``starts``, and yield outputs less their pre-fault values.

    Each block is (sites, 4 * some samples, starts) and is overwritten by the next, so memory does
    not grow with the horizon.
    """
    machines = kernels.pack(model)
    tiles, width = kernels.tiling(model, len(starts))
    filled = np.resize(starts, (tiles * width, model.n_states))
    batches = aligned_zeros(tiles, model.n_states, width)
    batches[:] = filled.reshape(tiles, width, -1).transpose(0, 2, 1)
    work = kernels.workspace(model, width)
    steady = model.outputs(model.prefault_state)
    sites = np.array(sites)
    block = np.empty((0, 0, 0))
    for done in range(0, samples, BLOCK_SAMPLES):
        rows = 4 * min(BLOCK_SAMPLES, samples - done)
        if rows != block.shape[1]:
            block = np.empty((len(sites), rows, len(starts)))
        for tile, batch in enumerate(batches):
            kernels.record_outputs(
                machines, batch, interval, substeps, work, sites, steady, tile * width, block
            )
        yield block
