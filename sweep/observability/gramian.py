"""Empirical observability Gramians, one per point, kept as triangular factors.

A factor is the upper-triangular R with W = RᵀR. It comes from a QR factorisation of the output
responses, so it resolves eigenvalues that the formed Gramian would lose to rounding.
"""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.linalg import lapack

from sweep.arrays import Floats, Ints
from sweep.errors import InputError
from sweep.grid.model import Model
from sweep.grid.simulate import output_deviations
from sweep.grid.stability import stable_substeps
from sweep.options import Options, Positive, Substeps
from sweep.sites.readings import Readings


class GramianOptions(Options):
    sizes: Annotated[tuple[Positive, ...], Field(min_length=1)]
    rate: Positive
    duration: Positive
    substeps: Substeps

    @property
    def samples(self) -> int:
        return round(self.duration * self.rate) + 1

    @property
    def perturbations(self) -> list[float]:
        """Each size in each direction."""
        return [sign * size for sign in (1, -1) for size in self.sizes]


def checked_substeps(model: Model, options: GramianOptions, growth_tolerance: float) -> int:
    """The sub-steps to take. An unstable step would measure the integrator, not the grid."""
    needed = stable_substeps(model.modes, 1 / options.rate, growth_tolerance)
    if options.substeps == "auto":
        return needed
    if options.substeps < needed:
        raise InputError(
            f"gramian.substeps={options.substeps} is unstable on this case at "
            f"gramian.rate={options.rate:g}. Use {needed} or more, or auto."
        )
    return options.substeps


def gramian_factors(
    model: Model, readings: Readings, options: GramianOptions, substeps: int
) -> Floats:
    """The factors (points, n, n) of a PMU at each point."""
    points = np.unique(readings.point)
    return merge_factors(
        perturbation_factors(model, readings, options, substeps, size, points)
        for size in options.perturbations
    )


def perturbation_factors(
    model: Model,
    readings: Readings,
    options: GramianOptions,
    substeps: int,
    size: float,
    points: Ints,
) -> Floats:
    """What moving each state in turn by ``size`` adds to the factors of ``points``."""
    starts = model.prefault_state + size * np.eye(model.n_states)
    outputs = [readings.at([point]).matrix for point in points]
    blocks = output_deviations(model, starts, outputs, 1 / options.rate, options.samples, substeps)
    factors = factor_responses(blocks, options, size)
    if not np.isfinite(factors).all():
        raise InputError(
            f"A perturbation of {size:g} makes the simulation overflow. Raise gramian.substeps "
            "or lower gramian.sizes."
        )
    return factors


def factor_responses(
    blocks: Iterable[Sequence[Floats]], options: GramianOptions, size: float
) -> Floats:
    """Weighted factors (sites, n, n) of output deviations, in blocks of (rows, n) per site."""
    factors: list[Floats] = []
    for block in blocks:
        n = block[0].shape[1]
        factors = factors or [np.zeros((n, n), order="F") for _ in block]
        for factor, rows in zip(factors, block, strict=True):
            _absorb(factor, np.array(rows, order="F"), triangular=False)
    weight = 1 / (options.rate * len(options.perturbations) * size**2)
    weighted = np.empty((len(factors), *factors[0].shape))
    for site in reversed(range(len(factors))):  # letting go of each halves the peak memory
        weighted[site] = np.sqrt(weight) * factors.pop()
    return weighted


def merge_factors(parts: Iterable[Floats]) -> Floats:
    """Factors (sites, n, n) of the sum of several sets of Gramians. The first is overwritten."""
    rest = iter(parts)
    total = np.require(next(rest), requirements="W")
    for part in rest:
        for site, factor in enumerate(part):
            total[site] = combine([total[site], factor])
    return total


def combine(factors: Sequence[Floats]) -> Floats:
    """The factor of the sum of the Gramians that ``factors`` stand for."""
    total = np.array(factors[0], order="F")
    for factor in factors[1:]:
        _absorb(total, np.array(factor, order="F"), triangular=True)
    return total


def _absorb(factor: Floats, rows: Floats, *, triangular: bool) -> None:
    """Householder QR of ``factor`` stacked on ``rows``, both column-major and overwritten."""
    n = len(factor)
    block = min(n, 8 if n <= 300 else 32)
    lapack.dtpqrt(n if triangular else 0, block, factor, rows, overwrite_a=True, overwrite_b=True)
