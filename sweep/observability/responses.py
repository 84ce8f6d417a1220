"""One point's responses to the perturbations, condensed as the simulation goes on.

Either class keeps rows F whose Gramian FᵀF is that of all the responses that it was given.
"""

import numpy as np
from scipy.linalg import qr

from sweep.arrays import Floats
from sweep.observability.factors import absorb

# Rows below this share of the largest are dropped. That lowers a Gramian by their square, which
# is far less than rounding does to the smallest eigenvalue that counts as resolved.
NEGLIGIBLE = 1e-14
SEPARATED = 1e-6  # a formed Gramian tells rows apart down to this share


class Triangle:
    def __init__(self, n: int) -> None:
        self._upper = np.zeros((n, n), order="F")

    def add(self, responses: Floats) -> None:
        """(samples, channels, n)."""
        absorb(self._upper, np.array(responses.reshape(-1, len(self._upper)), order="F"))

    def rows(self) -> Floats:
        return self._upper


class LowRank:
    """As many rows as the responses' numerical rank, which does not grow with the grid.

    They are the R of a QR factorisation with column pivoting, whose old pivots stay.
    """

    def __init__(self, n: int) -> None:
        self._upper, self._order, self._largest = np.zeros((0, n), order="F"), np.arange(n), 0.0

    def add(self, responses: Floats) -> None:
        """(samples, channels, n). Time is thinned first, since responses are smooth."""
        rank, n = self._upper.shape
        thinned = _thinned(responses.reshape(len(responses), -1)).reshape(-1, n)
        rows = np.asfortranarray(thinned[:, self._order])
        absorb(self._upper, rows)
        if rank == n or not len(rows):
            return
        new, pivots = qr(rows[:, rank:], mode="r", pivoting=True, check_finite=False)
        sizes = np.abs(new.diagonal())
        self._largest = max(self._largest, sizes[0])
        new = new[: np.count_nonzero(sizes > NEGLIGIBLE * self._largest)]
        columns = np.r_[:rank, rank + pivots]
        upper = np.zeros((rank + len(new), n), order="F")
        upper[:rank], upper[rank:, rank:] = self._upper[:, columns], new
        self._upper, self._order = upper, self._order[columns]

    def rows(self) -> Floats:
        return self._upper[:, np.argsort(self._order)]


def _thinned(rows: Floats) -> Floats:
    """Fewer rows with the same Gramian: they are rotated, and the negligible ones dropped."""
    energy, rotation = np.linalg.eigh(rows @ rows.T)
    faint, rest = np.split(rotation.T @ rows, [np.sum(energy <= SEPARATED**2 * energy[-1])])
    faint_energy, rotation = np.linalg.eigh(faint @ faint.T)
    return np.vstack([rest, rotation[:, faint_energy > NEGLIGIBLE**2 * energy[-1]].T @ faint])
