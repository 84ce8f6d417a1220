"""Whether a modified Euler step is short enough for a model's modes."""

import numpy as np

from sweep.arrays import Complexes
from sweep.errors import InputError

MAX_SUBSTEPS = 1000


def spurious_growth(spectrum: Complexes, step: float) -> float:
    """The fastest growth, per second, that the integrator adds to any mode's own.

    A mode that truly grows is not the step's fault. An undamped one always gains a little.
    """
    z = spectrum * step
    with np.errstate(divide="ignore"):
        numerical = np.log(np.abs(1 + z + z * z / 2)) / step
    return float(np.max(numerical - np.maximum(spectrum.real, 0)))


def stable_substeps(spectrum: Complexes, interval: float, tolerance: float) -> int:
    """The fewest sub-steps of ``interval`` whose spurious growth is within ``tolerance``."""
    for substeps in range(1, MAX_SUBSTEPS + 1):
        if spurious_growth(spectrum, interval / substeps) <= tolerance:
            return substeps
    raise InputError(
        f"The model has a mode at {np.abs(spectrum).max():.3g} per second, which needs more than "
        f"{MAX_SUBSTEPS} sub-steps of {interval:.3g} s. Look for a time constant or an inertia "
        "that is far too small; `pmu-sweep inspect` lists them."
    )
