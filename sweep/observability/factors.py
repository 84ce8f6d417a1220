"""Gramians as factors: the upper-triangular R with W = RᵀR.

A factor comes from a QR factorisation of output responses, so it resolves eigenvalues that the
formed Gramian would lose to rounding.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from sweep.arrays import Floats
from sweep.compiled.blas import tplqt
from sweep.cores import is_large

PANEL = 96  # rows


class Packed:
    """A factor without most of its zeros: those below the diagonal, and any last rows of them."""

    def __init__(self, upper: Floats) -> None:
        self.n = upper.shape[1]
        self.rank = int(np.flatnonzero(upper.any(axis=1)).max(initial=-1)) + 1
        self._panels = [
            np.array(upper[first : min(first + PANEL, self.rank), first:], order="F")
            for first in range(0, self.rank, PANEL)
        ]

    def __len__(self) -> int:
        return self.n

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        dense = np.zeros((self.n, self.n), order="F")
        for k, panel in enumerate(self._panels):
            dense[k * PANEL : k * PANEL + len(panel), k * PANEL :] = panel
        return dense

    def __matmul__(self, columns: Floats) -> Floats:
        parts = [panel @ columns[k * PANEL :] for k, panel in enumerate(self._panels)]
        return np.vstack([*parts, np.zeros((self.n - self.rank, columns.shape[1]))])


Factor: TypeAlias = Floats | Packed
Factors: TypeAlias = Sequence[Factor] | Floats  # by site


def kept(triangle: Floats) -> Factor:
    """The form in which a factor is held for long."""
    return Packed(triangle) if is_large(len(triangle)) else np.asfortranarray(triangle)


def combine(factors: Sequence[Factor]) -> Floats:
    """The factor of the sum of the Gramians that ``factors`` stand for."""
    total = np.array(factors[0], order="F")
    for factor in factors[1:]:
        absorb(total, np.array(factor, order="F"), triangular=True)
    return total


def with_rows(factor: Factor | None, rows: Floats) -> Factor:
    """The factor of the Gramian plus rowsᵀ rows. On a small grid the rows are a triangle."""
    n = rows.shape[1]
    if not is_large(n):
        return kept(rows if factor is None else combine([factor, rows]))
    total = np.zeros((n, n), order="F") if factor is None else np.array(factor, order="F")
    rank = factor.rank if isinstance(factor, Packed) else 0 if factor is None else n
    if rank + len(rows) < n:  # absorbing would fill the other rows with rounding noise
        return Packed(np.asarray(np.linalg.qr(np.vstack([total[:rank], rows]), mode="r")))
    absorb(total, np.array(rows, order="F"))
    return Packed(total)


def absorb(upper: Floats, rows: Floats, *, triangular: bool = False) -> None:
    """Householder QR of ``upper`` stacked on ``rows``, both column-major and overwritten.

    Where ``upper`` is wider than tall, the last columns of ``rows`` keep what it could not take.
    """
    rank, n = upper.shape
    if rank and len(rows):
        block = min(rank, 16 if n <= 300 else 64 if is_large(rank) else 32)
        tplqt(upper.T, rows.T, n if triangular else 0, np.empty((2, n, block)))
