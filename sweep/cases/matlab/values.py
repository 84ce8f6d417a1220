"""The values of a MATLAB file, and the limits on computing them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Ints

MAX_ROWS = 500_000
MAX_ELEMENTS = 10_000_000  # of one matrix


class UnsupportedError(Exception):
    """An expression has no value that the reader can work out."""

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line


@dataclass(frozen=True, slots=True)
class Matrix:
    """Numbers. They are never changed in place, so variables may share them."""

    data: Floats  # (rows, columns)
    lines: Ints | None = None  # (rows,): where each row is written, if that is known
    logical: bool = False  # as an index, it is a mask and not a list of positions

    @property
    def size(self) -> int:
        return self.data.size


@dataclass(frozen=True, slots=True)
class Text:
    text: str
    whole: bool = False  # "abc" is one string, whereas 'abc' is a row of three characters

    @property
    def size(self) -> int:
        return len(self.text)


@dataclass(frozen=True, slots=True)
class Cell:
    """A list in braces."""

    items: tuple[Matrix | Text, ...]  # row by row
    shape: tuple[int, int]
    size: int  # what the items are worth together, in elements


Value = Matrix | Text | Cell
EMPTY = Matrix(np.empty((0, 0)))


def matrix(data: ArrayLike, lines: Ints | None = None) -> Matrix:
    """Booleans give a logical matrix, and a flat list gives a row."""
    array = np.atleast_2d(data)
    return Matrix(array.astype(float, copy=False), lines, array.dtype == bool)


def numeric(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise UnsupportedError("text or a cell array stands where numbers are needed")
    return value


def single(value: Value) -> float:
    if numeric(value).size != 1:
        raise UnsupportedError(f"{value.size} values stand where one number is needed")
    return float(numeric(value).data.item())


def count_of(value: Value) -> int:
    """A size. As in MATLAB, a negative one is zero."""
    number = max(single(value), 0.0)
    check_size(number)
    if not number.is_integer():
        raise UnsupportedError(f"{number:g} stands where a whole number is needed")
    return int(number)


def axis_of(shape: tuple[int, ...], dimension: Value | None) -> int:
    """The axis that a function works along: the one given, or the first whose length is not 1."""
    if dimension is None:
        return int(shape[0] == 1)
    if single(dimension) not in (1, 2):
        raise UnsupportedError("a dimension is neither 1 nor 2")
    return int(single(dimension)) - 1


def text_of(value: Value) -> str:
    if not isinstance(value, Text):
        raise UnsupportedError("numbers or a cell array stand where text is needed")
    return value.text


class Budget:
    """Bounds the memory and time that a short file can ask for, in computed elements."""

    def __init__(self, total: int, excess: str) -> None:
        self.left, self.excess = float(total), excess

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise UnsupportedError(self.excess)

    def allocate(self, rows: float, columns: float = 1) -> None:
        """Pay for a matrix before it is made. An empty one counts its longer side."""
        elements = max(rows, 1) * max(columns, 1)
        check_size(elements)
        self.spend(elements)


def check_size(elements: float) -> None:
    if not elements <= MAX_ELEMENTS:
        raise UnsupportedError(f"a matrix would exceed the limit of {MAX_ELEMENTS:,} elements")
