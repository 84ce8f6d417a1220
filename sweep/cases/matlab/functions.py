"""The functions that a file may call.

Each takes the budget and then MATLAB's arguments, and gives one result or a list of them. Its
signature says which numbers of arguments are supported.
"""

from collections.abc import Callable
from functools import cache, partial
from inspect import signature

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats
from sweep.cases.matlab import searching
from sweep.cases.matlab.columns import INDEX_FUNCTIONS
from sweep.cases.matlab.operators import by_element, real, truth, unary
from sweep.cases.matlab.values import (
    Budget,
    Cell,
    Matrix,
    Text,
    UnsupportedError,
    Value,
    axis_of,
    count_of,
    matrix,
    numeric,
    single,
    text_of,
)


def call(name: str, arguments: list[Value], budget: Budget) -> list[Value]:
    """Every result that a function of ``FUNCTIONS`` can give."""
    if not _takes(name, len(arguments)):
        raise UnsupportedError(f"{name} with {len(arguments)} arguments is not supported")
    if name not in _OF_SHAPE and name != "size":
        budget.spend(sum(argument.size for argument in arguments))
    result = FUNCTIONS[name](budget, *arguments)
    results: list[Value] = [*result] if isinstance(result, list) else [result]
    if not all(argument.size for argument in arguments):
        budget.spend(results[0].size)  # the sum of an empty matrix can be long
    return results


@cache
def _takes(name: str, count: int) -> bool:
    try:
        signature(FUNCTIONS[name]).bind(None, *range(count))
    except TypeError:
        return False
    return True


def _each(function: Callable[[Floats], ArrayLike], _: Budget, value: Value) -> Matrix:
    return matrix(function(numeric(value).data), numeric(value).lines)


def _pairs(name: str, budget: Budget, a: Value, b: Value) -> Matrix:
    return by_element(name, _OF_PAIRS[name], numeric(a), numeric(b), budget)


def _round(data: Floats) -> Floats:
    """Halves go away from zero, where NumPy takes them to the even number."""
    return np.trunc(data) + np.sign(data) * (np.abs(data - np.trunc(data)) >= 0.5)


def _whole(divisor: Floats) -> Floats:
    """MATLAB corrects the rounding of other divisors, in a way that it does not document."""
    if not ((divisor == np.floor(divisor)) & (divisor != 0) & np.isfinite(divisor)).all():
        raise UnsupportedError("mod and rem need a whole divisor other than 0")
    return divisor


def _shape(value: Value) -> tuple[int, ...]:
    if isinstance(value, Text):
        return (1, 1) if value.whole else (min(value.size, 1), value.size)
    return value.shape if isinstance(value, Cell) else value.data.shape


def _measure(function: Callable[[int, int], ArrayLike], _: Budget, value: Value) -> Matrix:
    return matrix(function(*_shape(value)))


def _size(_: Budget, value: Value, dimension: Value | None = None) -> Matrix:
    shape = _shape(value)
    return matrix(shape if dimension is None else shape[axis_of(shape, dimension)])


def _sizes(given: tuple[Value, ...]) -> tuple[int, int]:
    """Rows and columns from ``()``, ``(n)``, ``(rows, columns)`` or ``([rows columns])``."""
    if len(given) == 1 and given[0].size == 2:
        given = tuple(matrix(size) for size in numeric(given[0]).data.flat)
    if len(given) > 2:
        raise UnsupportedError("a matrix has more than two dimensions")
    counts = [count_of(size) for size in given] or [1]
    return counts[0], counts[-1]


def _filled(value: float, budget: Budget, *sizes: Value) -> Matrix:
    budget.allocate(*_sizes(sizes))
    return matrix(np.full(_sizes(sizes), value))


def _eye(budget: Budget, *sizes: Value) -> Matrix:
    budget.allocate(*_sizes(sizes))
    return matrix(np.eye(*_sizes(sizes)))


def _repmat(budget: Budget, value: Value, first: Value, *rest: Value) -> Matrix:
    tile, (down, across) = numeric(value), _sizes((first, *rest))
    budget.allocate(max(len(tile.data), 1) * down, max(tile.data.shape[1], 1) * across)
    return Matrix(np.tile(tile.data, (down, across)), logical=tile.logical)


def _reshape(_: Budget, value: Value, first: Value, *rest: Value) -> Matrix:
    old, given = numeric(value), (first, *rest)
    if len(given) == 2:  # [] stands for the size that fits
        shape = tuple(count_of(size) if size.size else -1 for size in given)
    else:
        shape = _sizes(given) if first.size == 2 else ()
    try:
        return Matrix(old.data.reshape(shape or (-1, -1), order="F"), logical=old.logical)
    except ValueError:
        raise UnsupportedError(f"reshape's sizes do not hold {old.size} values") from None


def _linspace(budget: Budget, first: Value, last: Value, count: Value) -> Matrix:
    budget.allocate(number := count_of(count))
    return matrix(single(last) if number == 1 else np.linspace(single(first), single(last), number))


def _diag(budget: Budget, value: Value) -> Matrix:
    old = numeric(value)
    if 1 not in old.data.shape and old.size:
        return Matrix(np.diag(old.data)[:, None], logical=old.logical)
    budget.allocate(old.size, old.size)
    return Matrix(np.diag(old.data.ravel()), logical=old.logical)


def _flip(axis: int, _: Budget, value: Value) -> Matrix:
    return Matrix(np.flip(numeric(value).data, axis), logical=numeric(value).logical)


def _reduce(name: str, _: Budget, value: Value, dimension: Value | None = None) -> Matrix:
    data = numeric(value).data
    if dimension == Text("all") or (dimension is None and data.shape == (0, 0)):
        data, dimension = data.reshape(-1, 1, order="F"), None
    if name in ("any", "all"):
        truth(data)
    return matrix(_REDUCTIONS[name](data, axis=axis_of(data.shape, dimension), keepdims=True))


def _cumsum(_: Budget, value: Value, dimension: Value | None = None) -> Matrix:
    data = numeric(value).data
    return matrix(np.cumsum(data, axis_of(data.shape, dimension)))


def _recased(change: Callable[[str], str], _: Budget, value: Value) -> Text:
    return Text(change(text_of(value)), isinstance(value, Text) and value.whole)


def _columns(name: str, _: Budget) -> list[Matrix]:
    return [matrix(column) for column in INDEX_FUNCTIONS[name].values()]


_FILLS = {
    "zeros": 0.0, "ones": 1.0, "true": True, "false": False,
    "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
}  # fmt: skip
_OF_EACH: dict[str, Callable[[Floats], ArrayLike]] = {
    "sqrt": real(np.sqrt), "abs": np.abs, "sign": np.sign, "exp": np.exp,
    "log": real(np.log), "log10": real(np.log10), "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": real(np.arcsin), "acos": real(np.arccos), "atan": np.arctan,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "round": _round,
    "isnan": np.isnan, "isinf": np.isinf, "isfinite": np.isfinite,
    "double": np.asarray, "logical": truth, "not": lambda data: ~truth(data),
}  # fmt: skip
_OF_PAIRS: dict[str, Callable[[Floats, Floats], ArrayLike]] = {
    "mod": lambda a, b: np.mod(a, _whole(b)), "rem": lambda a, b: np.fmod(a, _whole(b)),
    "atan2": np.arctan2, "hypot": np.hypot, "and": lambda a, b: truth(a) & truth(b),
    "or": lambda a, b: truth(a) | truth(b), "xor": lambda a, b: truth(a) ^ truth(b),
}  # fmt: skip
_OF_SHAPE: dict[str, Callable[[int, int], ArrayLike]] = {
    "numel": lambda rows, columns: rows * columns,
    "length": lambda rows, columns: max(rows, columns) if rows and columns else 0,
    "isempty": lambda rows, columns: rows * columns == 0,
    "isscalar": lambda rows, columns: rows * columns == 1,
}
_REDUCTIONS: dict[str, Callable[..., ArrayLike]] = {
    "sum": np.sum, "prod": np.prod, "any": np.any, "all": np.all,
    "mean": lambda data, axis, keepdims: data.sum(axis, keepdims=keepdims) / data.shape[axis],
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Value | list[Matrix]]] = {
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    **{name: partial(_each, function) for name, function in _OF_EACH.items()},
    **{name: partial(_pairs, name) for name in _OF_PAIRS},
    **{name: partial(_measure, function) for name, function in _OF_SHAPE.items()},
    **{name: partial(_reduce, name) for name in _REDUCTIONS},
    **{name: partial(_columns, name) for name in INDEX_FUNCTIONS},
    **searching.FUNCTIONS,
    "pi": lambda _: matrix(np.pi),
    "eps": lambda _: matrix(np.finfo(float).eps),
    "size": _size,
    "eye": _eye,
    "repmat": _repmat,
    "reshape": _reshape,
    "linspace": _linspace,
    "diag": _diag,
    "flipud": partial(_flip, 0),
    "fliplr": partial(_flip, 1),
    "transpose": lambda budget, value: unary("'", numeric(value), budget),
    "cumsum": _cumsum,
    "nnz": lambda _, value: matrix(np.count_nonzero(numeric(value).data)),
    "ischar": lambda _, value: matrix(isinstance(value, Text) and not value.whole),
    "isnumeric": lambda _, value: matrix(isinstance(value, Matrix) and not value.logical),
    "lower": partial(_recased, str.lower),
    "upper": partial(_recased, str.upper),
}
