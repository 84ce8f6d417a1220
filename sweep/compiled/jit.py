"""The ``kernel`` decorator, and a compilation cache that cannot go stale."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from sweep.arrays import Floats

LANES = 8  # doubles in a cache line, and in the widest vector register


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use.

    Only fused multiply-add is allowed beyond IEEE arithmetic: the filter relies on NaN and
    infinity to notice a breakdown. Kernels cannot allocate, so they need no reference counts, and
    taking a row or a block of an array is free.
    """
    config: Any = numba.config
    compile_with: Any = {
        "fastmath": {"contract"},
        "error_model": "numpy",
        "nogil": True,
        "_nrt": False,
    }
    users_folder = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(Path(users_folder or cache_home()) / _cache_name())
        return numba.njit(cache=True, **compile_with)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**compile_with)(function)
    finally:
        config.CACHE_DIR = users_folder


def padded(length: int) -> int:
    """``length`` rounded up to whole cache lines."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    """Working space for kernels that starts on a cache line."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + LANES)
    start = -buffer.ctypes.data % (8 * LANES) // 8
    return buffer[start : start + size].reshape(shape)


def cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


@cache
def _cache_name() -> str:
    # Numba watches only a kernel's own file, but kernels call each other across files.
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("compiled/*.py"), *package.glob("*/kernels.py")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return f"pmu-sweep/{digest[:16]}"
