"""Sharing one task's work with idle cores, where the engine offers any.

Work is always cut into the same pieces, so no result depends on the number of cores.
"""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from sweep.arrays import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")

# States. Beyond this a grid is large: it gets methods whose time and memory grow more slowly.
LARGE = 512
PANEL = 256  # the most rows in a piece of a large matrix

HELPERS: ContextVar[Executor | None] = ContextVar("helpers", default=None)


def is_large(n_states: int) -> bool:
    return n_states > LARGE


def spread(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``function`` of each item. It gains only if it spends its time outside the interpreter."""
    helpers, items = HELPERS.get(), list(items)
    return list(helpers.map(function, items) if helpers and items[1:] else map(function, items))


def panels(rows: int) -> list[slice]:
    count = -(-rows // PANEL) if is_large(rows) else 1
    edges = (rows * k // count for k in range(count + 1))
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def product(a: Floats, b: Floats) -> Floats:
    """a @ b, in panels along its longer side."""
    if not is_large(max(len(a), b.shape[1])):
        return a @ b
    out = np.empty((len(a), b.shape[1]))
    if len(a) >= b.shape[1]:
        spread(lambda part: np.matmul(a[part], b, out=out[part]), panels(len(a)))
    else:
        spread(lambda part: np.matmul(a, b[:, part], out=out[:, part]), panels(b.shape[1]))
    return out
