"""The four measures of a placement's Gramian, and what losing one PMU costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import Floats
from sweep.observability.factors import Factor, Factors, combine

# Stands in for a singular value of exactly zero, so that logarithms stay finite and comparable.
FLOOR = 1e-140


@dataclass(frozen=True)
class Measures:
    """``resolved`` is False if the smallest eigenvalue is below what double precision resolves.

    All but the trace are then set by rounding, and only say that the grid is unobservable.
    """

    log_det: float
    trace: float
    min_eigenvalue: float
    condition_number: float
    resolved: bool


def measure(factors: Factors, sites: Sequence[int]) -> Measures:
    """Measures of PMUs at ``sites``, which are positions in ``factors``."""
    factor = combine([factors[site] for site in sorted(sites)])
    singular = np.maximum(np.linalg.svd(factor, compute_uv=False), FLOOR)
    return Measures(
        log_det=log_det(factor),
        trace=float(np.sum(factor**2)),
        min_eigenvalue=float(singular[-1] ** 2),
        condition_number=float((singular[0] / singular[-1]) ** 2),
        resolved=bool(singular[-1] > len(factor) * np.finfo(float).eps * singular[0]),
    )


def log_det(factor: Floats) -> float:
    return float(2 * np.log(np.maximum(np.abs(factor.diagonal()), FLOOR)).sum())


def factors_without_each(base: Floats, group: Sequence[Factor]) -> Iterator[Floats]:
    """The factor of ``base`` and all of ``group`` but one, for each one in turn.

    Halving the group takes k log k factorisations rather than k², and subtracts nothing.
    """
    if len(group) == 1:
        yield base
    elif group:
        left, right = group[: len(group) // 2], group[len(group) // 2 :]
        yield from factors_without_each(combine([base, *right]), left)
        yield from factors_without_each(combine([base, *left]), right)


def worst_failure(factors: Factors, sites: Sequence[int]) -> tuple[int, float]:
    """The site whose failure lowers log det most, and by how much (infinite for a lone PMU)."""
    sites = sorted(sites)
    if len(sites) == 1:
        return sites[0], np.inf
    group = [factors[site] for site in sites]
    rests = factors_without_each(np.zeros((len(group[0]),) * 2), group)
    losses = log_det(combine(group)) - np.array([log_det(rest) for rest in rests])
    worst = int(np.flatnonzero(losses >= losses.max() - 1e-7)[0])
    return sites[worst], float(losses[worst])
