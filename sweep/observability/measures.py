"""The four measures of a placement's Gramian, and what losing one PMU costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import svdvals

from sweep.arrays import Floats
from sweep.observability.gramian import combine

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


def measure(factors: Floats, sites: Sequence[int]) -> Measures:
    """Measures of PMUs at ``sites``, which are positions in ``factors`` (generators, n, n)."""
    factor = combine([factors[site] for site in sorted(sites)])
    singular = np.maximum(svdvals(factor), FLOOR)
    return Measures(
        log_det=log_det(factor),
        trace=float(np.sum(factor**2)),
        min_eigenvalue=float(singular[-1] ** 2),
        condition_number=float((singular[0] / singular[-1]) ** 2),
        resolved=bool(singular[-1] > len(factor) * np.finfo(float).eps * singular[0]),
    )


def log_det(factor: Floats) -> float:
    return float(2 * np.log(np.maximum(np.abs(factor.diagonal()), FLOOR)).sum())


def worst_failure(factors: Floats, sites: Sequence[int]) -> tuple[int, float]:
    """The site whose failure lowers log det most, and by how much (infinite for a lone PMU)."""
    sites = sorted(sites)
    if len(sites) == 1:
        return sites[0], np.inf

    def without_each(rest: list[Floats], group: list[int]) -> list[float]:
        # Halving the group takes k log k factorisations rather than k².
        if len(group) == 1:
            return [log_det(rest[0])]
        left, right = group[: len(group) // 2], group[len(group) // 2 :]
        return [
            value
            for dropped, kept in ((left, right), (right, left))
            for value in without_each([combine(rest + [factors[i] for i in kept])], dropped)
        ]

    losses = log_det(combine([factors[i] for i in sites])) - np.array(without_each([], sites))
    worst = int(np.flatnonzero(losses >= losses.max() - 1e-7)[0])
    return sites[worst], float(losses[worst])
