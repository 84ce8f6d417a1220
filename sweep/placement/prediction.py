"""The rotor-angle error that a Kalman filter is predicted to have, with PMUs at any sites.

The model is linearised at the pre-fault state. Like the real filter, this one starts from that
state with a small covariance, while the truth starts where a fault has left it. The error then has
two parts: the covariance P that the Riccati recursion gives, and the faults' displacements E as the
filter's own gains wear them down.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sweep.arrays import Floats, Ints
from sweep.placement.modal import Matrix, block_diagonal
from sweep.placement.problem import Sites

SCREENED_STEPS = 5
# A new site's readings add up over the filter's memory, so each is worth less than a first one.
MEMORY = 3.0


class Step(NamedTuple):
    """The filter after one step's readings. With S = I + HPHᵀ = LLᵀ before them:"""

    p: Floats
    e: Floats
    gain: Floats  # L⁻¹ H P
    whitened: Floats  # L⁻¹ H
    innovation: Floats  # L⁻¹ H E


@dataclass(frozen=True)
class Prediction:
    """A linear filter in any coordinates. The mean square error is that of ``angles`` @ state."""

    transition: Matrix
    noise: Floats  # covariance that a step adds
    initial: Floats  # covariance
    displacements: Floats  # (n, faults), weighted so that their squares add up over the steps
    angles: Floats  # (generators, n)
    outputs: Sequence[Floats]  # by site, (channels, n), each channel with unit noise
    steps: int

    def in_modes(self, jacobian: Floats) -> "Prediction":
        """The same, where a step costs n² per channel rather than n³."""
        basis, transition = block_diagonal(jacobian, np.asarray(self.transition))
        inverse = np.linalg.inv(basis)
        noise, initial = (inverse @ each @ inverse.T for each in (self.noise, self.initial))
        return replace(
            self,
            transition=transition,
            noise=(noise + noise.T) / 2,
            initial=(initial + initial.T) / 2,
            displacements=inverse @ self.displacements,
            angles=self.angles @ basis,
            outputs=[rows @ basis for rows in self.outputs],
        )

    def mean_squares(self, sites: Sites, ceiling: float = math.inf) -> tuple[float, float]:
        """From noise and from the displacements. Infinite as soon as their sum passes ``ceiling``.

        The variance stays near its level for the rest of a run; the displacements die out.
        """
        variance = displacement = 0.0
        for step in self._filter(sites):
            variance += float(np.vdot(self._weight, step.p)) / self.steps
            displacement += float(np.square(self.angles @ step.e).sum())
            if not variance + displacement <= ceiling:
                return math.inf, math.inf
        return variance, displacement

    def gains(self, sites: Sites) -> Floats:
        """By site, roughly what adding it would take off the mean square.

        One backward pass gives the error's gradients Λ and λ in each step's P and E. A further
        reading changes those by −KHP and −KHE, which is summed over a few of the steps.
        """
        every = max(1, self.steps // SCREENED_STEPS)
        screened = range((every - 1) // 2, self.steps, every)
        steps = [
            step._replace(p=step.p.copy() if k in screened else step.p, e=step.e.copy())
            for k, step in enumerate(self._filter(sites))
        ]
        back, gains = self.transition.T, np.zeros(len(self.outputs))
        by_p, by_e = np.zeros_like(self.noise), np.zeros_like(self.displacements)
        for k, step in reversed(list(enumerate(steps))):
            by_p += self._weight / self.steps
            by_e += 2 * self.angles.T @ (self.angles @ step.e)
            if k in screened:
                gains += every * self._reading_gains(step, by_p, by_e)
            # Through the update, whose closed loop is I − gainᵀ whitened, then the transition.
            by_e -= step.whitened.T @ (step.gain @ by_e)
            seen = step.gain @ by_p
            half = seen - (seen @ step.gain.T) @ step.whitened / 2 + step.innovation @ by_e.T / 2
            change = step.whitened.T @ half
            by_p, by_e = back @ (back @ (by_p - change - change.T)).T, back @ by_e
        return gains

    def _filter(self, sites: Sites) -> Iterator[Step]:
        a, p, e = self.transition, self.initial, self.displacements
        h = np.vstack([self.outputs[site] for site in sites] or [np.zeros((1, len(p)))])
        if len(h) > len(p):
            h = np.linalg.qr(h, mode="r")  # type: ignore[assignment]
        identity = np.eye(len(h))
        for _ in range(self.steps):
            p, e = a @ (a @ p).T, a @ e
            p += self.noise
            hp = h @ p
            chol, failed = lapack.dpotrf(hp @ h.T + identity, lower=True)
            if failed:
                raise np.linalg.LinAlgError("the predicted covariance has lost its precision")
            whiten = lapack.dtrtri(chol, lower=True)[0]
            gain, whitened = whiten @ hp, whiten @ h
            innovation = whitened @ e
            p, e = _less(p, gain, gain), _less(e, gain, innovation)
            yield Step(p, e, gain, whitened, innovation)

    def _reading_gains(self, step: Step, by_p: Floats, by_e: Floats) -> Floats:
        """tr((I + HPHᵀ)⁻¹ H (PΛ + Eλᵀ) P Hᵀ) for each site's H."""
        pull, gains = step.p @ by_p + step.e @ by_e.T, np.empty(len(self.outputs))
        for sites, h in self._by_size:
            rows = h.reshape(-1, h.shape[-1])
            hp = (rows @ step.p).reshape(h.shape).transpose(0, 2, 1)
            spread = np.eye(h.shape[1]) + MEMORY * h @ hp
            worth = np.linalg.solve(spread, (rows @ pull).reshape(h.shape) @ hp)
            gains[sites] = np.trace(worth, axis1=1, axis2=2)
        return gains

    @cached_property
    def _weight(self) -> Floats:
        return self.angles.T @ self.angles

    @cached_property
    def _by_size(self) -> list[tuple[Ints, Floats]]:
        """The sites with each number of channels, and their outputs as one array."""
        sizes = np.array([len(rows) for rows in self.outputs])
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return [(sites, np.array([self.outputs[i] for i in sites.tolist()])) for sites in groups]


def _less(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """``matrix`` − leftᵀ right, in its place."""
    return blas.dgemm(-1.0, right.T, left.T, 1.0, matrix.T, trans_b=True, overwrite_c=True).T
