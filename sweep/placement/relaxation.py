"""Bounds from letting a PMU be fractional, each certified by a dual matrix.

Multiplicative updates of the weights only pick a good certificate. It is then evaluated from the
factors, so a bound holds whether or not the updates have converged.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, solve_triangular

from sweep.arrays import Floats
from sweep.observability.measures import log_det
from sweep.placement.log_det import LogDet
from sweep.placement.problem import Candidates

STEPS = 60
EIGENVALUE_STEPS = 20


def log_det_bound(objective: LogDet, formed: Floats, count: int) -> float:
    """The convex relaxation's bound, from a dual certificate. ``formed`` has padded rows.

    For any triangular X, log det W ≤ n log(tr(XᵀWX) / n) − log det XᵀX. The iteration only picks a
    good X, so the bound holds whether or not it has converged.
    """
    free, n = list(objective.free), formed.shape[1]
    flat, installed = formed.reshape(len(formed), -1), objective.installed.T @ objective.installed
    weights = np.zeros(len(formed))
    weights[free] = count / len(free)
    inverse = None
    for _ in range(STEPS):
        total = installed + (weights @ flat).reshape(n, -1)[:, :n]
        try:
            inverse = solve_triangular(cholesky(total), np.eye(n))
        except LinAlgError:
            break
        dual = np.pad(inverse @ inverse.T, [(0, 0), (0, formed.shape[2] - n)])
        gradient = np.maximum(flat @ dual.ravel(), 1e-12)
        weights[free] = capped((weights * gradient)[free], count)
    if inverse is None:
        return np.inf
    traces = sorted(np.sum((objective.factors[i] @ inverse) ** 2) for i in free)
    largest = np.sum((objective.installed @ inverse) ** 2) + sum(traces[-count:])
    return float(n * np.log(largest / n) - log_det(inverse))


def min_eigenvalue_certificate(formed: Floats, candidates: Candidates, count: int) -> Floats:
    """A matrix X of unit Frobenius norm. Any such has λmin(W) ≤ tr(XᵀWX); this one is tight."""
    free, n, flat = list(candidates.free), formed.shape[1], formed.reshape(len(formed), -1)
    weights = np.zeros(len(formed))
    weights[list(candidates.installed)], weights[free] = 1, count / len(free)
    best, least = np.eye(n) / np.sqrt(n), np.inf
    for _ in range(EIGENVALUE_STEPS):
        values, vectors = eigh((weights @ flat).reshape(n, -1)[:, :n], driver="evd")
        if values[0] <= 0:
            break
        x = vectors * (values[0] / values) ** 2  # a soft minimum over the eigenvalues
        x /= np.linalg.norm(x)
        gradient = np.maximum(flat @ np.pad(x @ x.T, [(0, 0), (0, formed.shape[2] - n)]).ravel(), 0)
        bound = gradient[list(candidates.installed)].sum() + np.sort(gradient[free])[-count:].sum()
        if bound < least:
            best, least = x, bound
        weights[free] = capped((weights * gradient**0.25)[free], count)
    return best


def capped(weights: Floats, total: int) -> Floats:
    """min(1, c · weights), with c such that they sum to ``total``."""
    weights = np.maximum(weights, 1e-30)
    tails = np.cumsum(np.sort(weights))[::-1][:total]
    return np.minimum(1, weights * np.max((total - np.arange(total)) / tails))
