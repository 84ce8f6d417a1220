"""The Kalman gains of one placement, which serve every event and every hypothesis.

In the frame that turns with the machines, H is that at rest. So the Riccati recursion does not
depend on the record. It also gives each hypothesis's signature: the innovations that the event
would cause in the filter of the intact grid, were all linear.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import Floats, Ints
from sweep.estimation.covariance import less_square, whitening
from sweep.estimation.modal.transition import as_blocks, congruence
from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.linear import as_real
from sweep.estimation.multi_model.screening import Screen
from sweep.estimation.multi_model.sensing import Sensing
from sweep.estimation.scores import about_centre
from sweep.sites.channels import Channel

SETTLING_SECONDS = 1.5  # the longest that the recursion is followed; its last gain then stays
RENEWAL = 1.15  # gains change ever more slowly, so one is kept until the time has grown by this
SCREEN_SECONDS = 0.5


class Level(NamedTuple):
    """How large an event's errors are, as multiples of the tuning's."""

    model: float = 1.0  # in P0, Q and what the mismatch leaves out
    readings: float = 1.0  # further, in all of R


class Gain(NamedTuple):
    """Of one frame. With S = LLᵀ the innovations' covariance, the correction is PHᵀL⁻ᵀ · L⁻¹ν."""

    whiten: Floats  # (m, m) L⁻¹
    correction: Floats  # (corrected states, m) PHᵀL⁻ᵀ
    angle_variance: Floats  # (generators,) after it, about the centre of inertia
    log_det: float  # of L

    def without(self, white: Floats, ways: Floats) -> Floats:
        """Whitened innovations, less what a change of the readings in those ways (m, k) explains.

        With a way for each missing row, the correction and the sum of squares are then exactly
        those of the rows that arrived.
        """
        ways = self.whiten @ ways
        square = ways.T @ ways
        square.flat[:: len(square) + 1] *= 1 + 1e-10  # two ways may be the same
        return white - ways @ np.linalg.solve(square, ways.T @ white)


@dataclass(frozen=True, eq=False)
class Gains:
    sensing: Sensing
    corrected: Ints  # the states that readings correct
    by_frame: list[Gain]  # from frame 1 on; many frames share one
    screen: Screen

    def at(self, frame: int) -> Gain:
        return self.by_frame[min(frame, len(self.by_frame)) - 1]

    @property
    def nbytes(self) -> int:
        distinct = {id(gain): gain for gain in self.by_frame}.values()
        return self.screen.nbytes + sum(g.whiten.nbytes + g.correction.nbytes for g in distinct)


def gains_of(bank: Bank, channels: tuple[Channel, ...], level: Level) -> Gains:
    modes, sensing = bank.linear.modes, Sensing.of(bank, channels)
    h = sensing.outputs(bank.linear)
    noise = level.readings * np.hypot(sensing.noise, level.model * sensing.left_out)
    corrected = np.flatnonzero(modes.basis.any(axis=1))
    basis = modes.basis[corrected]
    angles = about_centre(bank.model, modes.basis[: bank.model.n_generators].T).T
    by_frame: list[Gain] = []
    steps, renewals = [], _renewals(bank.interval)
    recursion = islice(_recursion(bank, h, noise, level.model), renewals[-1])
    for frame, (whiten, gain, p) in enumerate(recursion, 1):
        if frame in renewals:
            variance = np.sum(angles @ p * angles, axis=1)
            log_det = -np.log(whiten.diagonal()).sum()
            kept = Gain(whiten, basis @ gain.T, variance, log_det)
            step = [each.astype(np.float32) for each in (whiten, gain)]
        by_frame.append(kept)
        steps.append(step)
    screened = max(1, round(SCREEN_SECONDS / bank.interval))
    signatures = _signatures(bank, sensing, h, steps[:screened])
    return Gains(sensing, corrected, by_frame, Screen(bank.hypotheses, signatures))


def _renewals(interval: float) -> list[int]:
    """The frames that get a gain of their own."""
    frames = [1]
    for frame in range(2, round(SETTLING_SECONDS / interval) + 1):
        if frame >= RENEWAL * frames[-1]:
            frames.append(frame)
    return frames


def _recursion(
    bank: Bank, h: Floats, noise: Floats, scale: float
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each frame's L⁻¹ and L⁻¹HP, and the covariance after it."""
    blocks, p = as_blocks(bank.linear.modes.transition), scale**2 * bank.initial
    q, r = scale**2 * bank.process, np.diag(np.repeat(noise**2, 2))
    while True:
        p = congruence(blocks, p, q)
        hp = h @ p
        whiten = whitening(hp @ h.T + r)
        gain = whiten @ hp
        yield whiten, gain, less_square(p, gain)


def _signatures(bank: Bank, sensing: Sensing, h: np.ndarray, steps: list[list[Any]]) -> np.ndarray:
    """(hypotheses + pushes, frames, m), from each frame's L⁻¹ and L⁻¹HP.

    A hypothesis adds at once to the readings, and to each step. Hypotheses far outnumber the
    readings and currents, so they are made up of the responses to a unit of each. They only
    screen, so single precision is enough.
    """
    hypotheses, (currents, pushes) = bank.hypotheses, bank.causes
    offsets = np.einsum("hr,hrc->hc", hypotheses.at_rest, sensing.injection_map[hypotheses.nodes])
    offsets = as_real(np.where(sensing.is_dead, -sensing.at_rest, offsets))
    amounts, forcing = np.hstack([offsets, currents], dtype=np.float32), bank.linear.forcing
    (count, units), m = amounts.shape, len(h)
    transition, h = bank.linear.modes.transition.astype(np.float32), h.astype(np.float32)
    error = np.pad(pushes, [(0, 0), (units, 0)])
    signatures = np.empty((count + pushes.shape[1], len(steps), m), dtype=np.float32)
    for frame, (whiten, gain) in enumerate(steps):
        error = transition @ error
        error[:, m:units] += forcing
        signature = whiten @ (h @ error)
        signature[:, :m] += whiten
        signatures[:count, frame] = amounts @ signature[:, :units].T
        signatures[count:, frame] = signature[:, units:].T
        error -= gain.T @ signature
    return signatures
