"""Parts of a matrix, to read, set or delete.

An index is one subscript, which counts down the columns, or two. None stands for a lone colon.
"""

import numpy as np

from sweep.arrays import Ints
from sweep.cases.matlab.values import (
    EMPTY,
    MAX_ELEMENTS,
    Budget,
    Matrix,
    UnsupportedError,
    check_size,
)

Index = list[Matrix | None]

_COPY_COST = 0.1  # a copy is cheap beside arithmetic


def part(whole: Matrix, index: Index, budget: Budget) -> Matrix:
    """``whole(index)``."""
    if len(index) == 2:
        rows, columns = _rows_and_columns(whole, index, budget)
        budget.allocate(len(rows), len(columns))
        lines = None if whole.lines is None else whole.lines[rows]
        return Matrix(whole.data[rows[:, None], columns], lines, whole.logical)
    chosen = _positions(index[0], whole.size, budget)
    shape = (whole.size, 1) if index[0] is None else found_shape(index[0], len(chosen))
    if index[0] is not None and 1 in shape and whole.size != 1 and 1 in whole.data.shape:
        shape = (1, len(chosen)) if len(whole.data) == 1 else (len(chosen), 1)
    data = whole.data.T.flat[chosen].reshape(shape, order="F")
    return Matrix(data, logical=whole.logical)


def found_shape(subscript: Matrix, count: int) -> tuple[int, ...]:
    """The shape of the positions that a subscript stands for."""
    if not subscript.logical:
        return subscript.data.shape
    if subscript.data.shape in ((0, 0), (1, 1)):
        return count, count
    return (1, count) if len(subscript.data) == 1 else (count, 1)


def with_part(whole: Matrix | None, index: Index, new: Matrix, line: int, budget: Budget) -> Matrix:
    """The result of ``whole(index) = new``. The matrix grows as needed, with zeros."""
    whole = whole or Matrix(EMPTY.data, logical=new.logical)
    budget.spend(new.size)
    if whole.logical and not new.logical and not np.isin(new.data, (0, 1)).all():
        raise UnsupportedError("a number other than 0 or 1 is put in a logical matrix")
    place = _place_in_two if len(index) == 2 else _place_in_one
    rows, columns, values, shape = place(whole, index, new, budget)
    check_size(max(shape[0], 1) * max(shape[1], 1))
    budget.spend(_COPY_COST * shape[0] * shape[1])
    height, width = whole.data.shape
    data = np.zeros(shape)
    if whole.size:
        data[:height, :width] = whole.data
    data[rows, columns] = values.data
    lines = whole.lines if height else np.empty(0, dtype=np.int64)
    if lines is not None and shape[0] > height:
        lines = np.concatenate([lines, np.full(shape[0] - height, line)])
    return Matrix(data, lines, whole.logical)


# The rows and columns to set, the values shaped to match them, and the size of the result.
_Placed = tuple[Ints, Ints, Matrix, tuple[int, int]]


def _place_in_one(whole: Matrix, index: Index, new: Matrix, budget: Budget) -> _Placed:
    chosen = _positions(index[0], whole.size, budget, may_grow=True)
    if new.size not in (1, len(chosen)):
        raise UnsupportedError(f"{new.size} values are put in {len(chosen)} places")
    (height, width), needed = whole.data.shape, _extent(chosen)
    if needed > whole.size:
        if height > 1 and width != 1:
            raise UnsupportedError("a matrix cannot grow by a single index")
        height, width = (1, needed) if height <= 1 else (needed, 1)
    columns, rows = np.divmod(chosen, max(height, 1))
    return rows, columns, Matrix(new.data.reshape(1, -1, order="F")), (height, width)


def _place_in_two(whole: Matrix, index: Index, new: Matrix, budget: Budget) -> _Placed:
    chosen = _rows_and_columns(whole, index, budget, may_grow=True)
    if whole.data.shape == (0, 0):  # a colon then takes its length from the other side
        for axis in (0, 1):
            if index[axis] is None:
                along = index[1 - axis] is not None and len(chosen[1 - axis]) == 1
                chosen[axis] = np.arange(new.size if along else new.data.shape[axis])
    rows, columns = chosen
    budget.allocate(len(rows), len(columns))
    shape = len(rows), len(columns)
    if new.size != 1:
        if new.data.shape != shape and not (1 in shape and new.data.shape == shape[::-1]):
            raise UnsupportedError(
                "{}×{} values are put in {}×{} places".format(*new.data.shape, *shape)
            )
        new = Matrix(new.data.reshape(shape))
    height, width = whole.data.shape
    return rows[:, None], columns, new, (max(height, _extent(rows)), max(width, _extent(columns)))


def without_part(whole: Matrix, index: Index, budget: Budget) -> Matrix:
    """The result of ``whole(index) = []``."""
    budget.spend(whole.size)
    if len(index) == 1:
        chosen = _positions(index[0], whole.size, budget)
        if index[0] is None:
            return EMPTY
        if not len(chosen):
            return whole
        left = np.delete(whole.data.ravel(order="F"), chosen)
        column = whole.data.shape[1] == 1 and whole.size > 1
        return Matrix(left[:, None] if column else left[None], logical=whole.logical)
    both = _rows_and_columns(whole, index, budget)
    # The axis that loses entries is the one beside a colon, or beside an index that covers all.
    axes = [axis for axis in (0, 1) if index[1 - axis] is None] or [
        axis for axis in (0, 1) if _covers(both[1 - axis], whole.data.shape[1 - axis])
    ]
    if not axes:
        if all(map(len, both)):
            raise UnsupportedError("only whole rows or columns can be deleted")
        return whole
    axis, lines = axes[0], whole.lines
    if axis == 0 and lines is not None:
        lines = np.delete(lines, both[0])
    return Matrix(np.delete(whole.data, both[axis], axis), lines, whole.logical)


def _rows_and_columns(
    whole: Matrix, index: Index, budget: Budget, may_grow: bool = False
) -> list[Ints]:
    return [_positions(index[axis], whole.data.shape[axis], budget, may_grow) for axis in (0, 1)]


def _positions(subscript: Matrix | None, size: int, budget: Budget, may_grow: bool = False) -> Ints:
    """Counted from 0."""
    budget.spend(size if subscript is None else subscript.size)
    if subscript is None:
        return np.arange(size)
    given = subscript.data.ravel(order="F")
    chosen = np.flatnonzero(given) + 1.0 if subscript.logical else given
    last = MAX_ELEMENTS if may_grow else size
    if not ((chosen >= 1) & (chosen <= last) & (chosen == np.floor(chosen))).all():
        raise UnsupportedError(f"an index is not a whole number from 1 to {last:,}")
    return chosen.astype(np.int64) - 1


def _extent(positions: Ints) -> int:
    return int(positions.max(initial=-1)) + 1


def _covers(positions: Ints, size: int) -> bool:
    return np.array_equal(positions, np.arange(size))
