"""The rotor-angle error that a Kalman filter is predicted to have, with PMUs at any sites.

The model is linearised at the pre-fault state. Like the real filter, this one starts from that
state with a small covariance, while the truth starts where a fault has left it. The error then has
two parts: the covariance P that the Riccati recursion gives, and the faults' displacements E as the
filter's own gains wear them down.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from sweep.arrays import Floats, Ints
from sweep.cores import is_large, product
from sweep.estimation.covariance import less, less_square, whitening
from sweep.estimation.modal.kernels import Blocks, symmetrise
from sweep.estimation.modal.transition import as_blocks, congruence
from sweep.placement.search.problem import Sites

SAMPLED_STEPS = 5
# A new site's readings add up over the filter's memory, so each is worth less than a first one.
MEMORY = 3.0
UNSEEN = 1e-13  # relative size of a direction that no site reads


class Step(NamedTuple):
    """The filter after one step's readings. With S = I + HPHᵀ = LLᵀ before them:"""

    p: Floats
    e: Floats
    gain: Floats  # L⁻¹ H P
    whitened: Floats  # L⁻¹ H
    innovation: Floats  # L⁻¹ H E
    angle_errors: Floats  # of E
    variance: float  # its part of the mean square


@dataclass(frozen=True)
class Prediction:
    """A linear filter in any coordinates. The mean square error is that of ``angles`` @ state."""

    transition: sparse.csr_array  # a step is quick if it is block diagonal
    noise: Floats  # covariance that a step adds
    initial: Floats  # covariance
    displacements: Floats  # (n, faults), weighted so that their squares add up over the steps
    angles: Floats  # (generators, n)
    outputs: Sequence[Floats]  # by site, (channels, n), each channel with unit noise
    steps: int

    def mean_squares(self, sites: Sites, ceiling: float = math.inf) -> tuple[float, float]:
        """From noise and from the displacements. Infinite as soon as their sum passes ``ceiling``.

        The variance stays near its level for the rest of a run; the displacements die out.
        """
        variance = displacement = 0.0
        for step in self.filter(sites):
            variance += step.variance
            displacement += float(np.square(step.angle_errors).sum())
            if not variance + displacement <= ceiling:
                return math.inf, math.inf
        return variance, displacement

    def mean_square_with(self, steps: Sequence[Step], site: int) -> float:
        """With one more site than ``filter`` had for those steps, by low-rank updates.

        P is then theirs less ZZᵀ, and E theirs less ZC. Each step adds the site's channels to Z.
        """
        h, total = self.outputs[site], 0.0
        n, faults = self.displacements.shape
        z, c = np.zeros((n, 0)), np.zeros((0, faults))
        for step in steps:
            z = self.transition @ z
            seen = product(step.whitened, z)
            whiten = whitening(np.eye(len(c)) - seen.T @ seen)
            z = product(less(z, step.gain, seen), whiten.T)
            c = whiten @ (c - seen.T @ step.innovation)
            hz = h @ z
            hp = product(h, step.p) - hz @ z.T
            whiten = whitening(hp @ h.T + np.eye(len(h)))
            z, c = np.hstack([z, (whiten @ hp).T]), np.vstack([c, whiten @ (h @ step.e - hz @ c)])
            angles = product(self.angles, z)
            total += step.variance - np.square(angles).sum() / self.steps
            total += np.square(step.angle_errors - angles @ c).sum()
        return float(total)

    def gains(self, steps: Sequence[Step]) -> Floats:
        """By site, roughly what adding it to the filter of those steps takes off the mean square.

        One backward pass gives the error's gradients Λ and λ in each step's P and E. A further
        reading changes those by −KHP and −KHE, which is summed over a few of the steps.
        """
        every = max(1, self.steps // SAMPLED_STEPS)
        sampled = range((every - 1) // 2, self.steps, every)
        back, gains = self.transition.T, np.zeros(len(self.outputs))
        by_p, by_e = self._weight.copy(), np.zeros(self.displacements.shape)
        for k, step in reversed(list(enumerate(steps))):
            by_e += 2 * product(self.angles.T, step.angle_errors)
            if k in sampled:
                gains += every * self._reading_gains(step, by_p, by_e)
            # Through the update, whose closed loop is I − gainᵀ whitened, then the transition.
            by_e = less(by_e, step.whitened, product(step.gain, by_e))
            seen = product(step.gain, by_p)
            change = 2 * seen - product(seen @ step.gain.T, step.whitened)
            change += product(step.innovation, by_e.T)
            symmetrise(less(by_p, step.whitened, change))
            by_p, by_e = congruence(self._backwards, by_p, self._weight), back @ by_e
        return gains

    def filter(self, sites: Sites) -> Iterator[Step]:
        a, p, e = self.transition, self.initial, self.displacements
        h = independent(np.vstack([self.outputs[i] for i in sites] or [np.zeros((1, len(p)))]))
        if len(h) > len(self._sensed):
            h = np.linalg.qr(product(h, self._sensed.T), mode="r") @ self._sensed
        identity = np.eye(len(h))
        for _ in range(self.steps):
            p, e = congruence(self._forwards, p, self.noise), a @ e
            hp = product(h, p)
            whiten = whitening(hp @ h.T + identity)
            gain, whitened = product(whiten, hp), product(whiten, h)
            innovation = product(whitened, e)
            p, e = less_square(p, gain), less(e, gain, innovation)
            variance = float(np.vdot(self._weight, p))
            yield Step(p, e, gain, whitened, innovation, product(self.angles, e), variance)

    def _reading_gains(self, step: Step, by_p: Floats, by_e: Floats) -> Floats:
        """tr((I + HPHᵀ)⁻¹ H (PΛ + Eλᵀ) P Hᵀ) for each site's H."""
        sensed, gains = self._sensed, np.empty(len(self.outputs))
        seen = product(sensed, step.p)
        pull = product(seen, by_p) + product(product(sensed, step.e), by_e.T)
        middles = product(seen, sensed.T), product(pull, seen.T)
        for sites, h in self._by_size:
            rows = h.reshape(-1, h.shape[-1])
            noise, worth = (product(rows, m).reshape(h.shape) @ h.swapaxes(1, 2) for m in middles)
            noise = np.eye(h.shape[1]) + MEMORY * noise
            gains[sites] = np.trace(np.linalg.solve(noise, worth), axis1=1, axis2=2)
        return gains

    @cached_property
    def _weight(self) -> Floats:
        """Of one step's covariance in the mean square."""
        return self.angles.T @ self.angles / self.steps

    @cached_property
    def _forwards(self) -> Blocks:
        return as_blocks(self.transition)

    @cached_property
    def _backwards(self) -> Blocks:
        return as_blocks(self.transition.T)

    @cached_property
    def _sensed(self) -> Floats:
        """Orthonormal rows that span all outputs. PMUs read the sources, so these are few."""
        _, sizes, rows = np.linalg.svd(np.linalg.qr(np.vstack(self.outputs), mode="r"), False)
        return rows[sizes >= UNSEEN * sizes[0]]

    @cached_property
    def _by_size(self) -> list[tuple[Ints, Floats]]:
        """The sites with each number of channels, and their outputs in terms of ``_sensed``."""
        sizes = np.array([len(rows) for rows in self.outputs])
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return [
            (sites, np.array([self.outputs[i] @ self._sensed.T for i in sites.tolist()]))
            for sites in groups
        ]


def independent(rows: Floats) -> Floats:
    """On a large grid, the fewest channels that tell as much. A third of a bus's repeat others."""
    if not is_large(rows.shape[1]):
        return rows
    triangle, pivots = qr(rows, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    return triangle[: np.sum(sizes >= UNSEEN * sizes[0])].take(np.argsort(pivots), axis=1)
