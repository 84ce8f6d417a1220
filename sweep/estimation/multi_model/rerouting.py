"""Readings that a hypothesis makes depend on the machines otherwise than the gains assume.

The gains are those of the intact network. Where an opened branch reroutes currents, they can
correct a barely observed machine the wrong way, frame after frame, until it slips. A *wary* filter
therefore counts the error of the rerouted currents as further noise in the readings. Where those
tell much, as on a small grid, that slows it down, so it has to compete with the plain one.
"""

from typing import NamedTuple

import numpy as np

from sweep.arrays import Complexes, Floats
from sweep.estimation.multi_model.gains import Gain
from sweep.estimation.multi_model.linear import as_real
from sweep.estimation.tuning import CORRELATION_TIME


class Rerouting(NamedTuple):
    """For one gain. That noise is ``ways`` u, for currents u of covariance N."""

    gain: Gain
    ways: Floats  # (members, 2 rank, m) whitened
    shares: Floats  # (members, 2 rank, m) the u that whitened innovations suggest

    @classmethod
    def of(cls, gain: Gain, taps: Complexes, response: Complexes, interval: float) -> "Rerouting":
        """The sources give the currents by ``taps`` (members, rank, generators), and those give
        the readings by ``response`` (members, rank, channels)."""
        ways = as_real(np.hstack([response, 1j * response])) @ gain.whiten.T
        slopes = as_real(np.hstack([taps.conj(), 1j * taps.conj()]))
        # A source is as uncertain as its angle, and errs alike for many frames.
        variance = gain.angle_variance.repeat(2) * max(1, CORRELATION_TIME / interval)
        seen = (slopes * variance) @ slopes.mT @ ways
        shares: np.ndarray = np.linalg.solve(np.eye(ways.shape[1]) + seen @ ways.mT, seen)
        return cls(gain, ways, shares)

    def discount(self, white: Floats) -> Floats:
        """Whitened innovations (m, members), less what that noise explains."""
        return white - (self.ways.mT @ (self.shares @ white.T[..., None]))[..., 0].T
