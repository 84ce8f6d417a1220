"""Steps of a Kalman filter's update, for large matrices."""

import numpy as np
from scipy.linalg import lapack

from sweep.arrays import Floats
from sweep.compiled.blas import multiply_transposed
from sweep.cores import panels, spread


def whitening(covariance: Floats) -> Floats:
    """L⁻¹, with ``covariance`` = LLᵀ."""
    if not len(covariance):
        return covariance
    chol, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the predicted covariance has lost its precision")
    return lapack.dtrtri(chol, lower=True)[0]


def less(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """``matrix`` − leftᵀ right, in its place."""
    matrix, left, right = map(np.ascontiguousarray, (matrix, left, right))
    if matrix.size:
        spread(
            lambda part: multiply_transposed(-1.0, left[:, part], right, matrix[part], 1.0),
            panels(len(matrix)),
        )
    return matrix


def less_square(matrix: Floats, rows: Floats) -> Floats:
    """The symmetric ``matrix`` − rowsᵀ rows, in its place. A large one takes half the work."""
    matrix, rows = map(np.ascontiguousarray, (matrix, rows))

    def update(part: slice) -> None:
        right, below = slice(part.start, None), slice(part.stop, None)
        multiply_transposed(-1.0, rows[:, part], rows[:, right], matrix[part, right], 1.0)
        matrix[below, part] = matrix[part, below].T

    spread(update, panels(len(matrix)))
    return matrix
