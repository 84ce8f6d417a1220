import ctypes

import numba
import pytest

from sweep.compiled import blas


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_a_library_with_integers_of_either_width_is_understood(monkeypatch, integer):
    seen, pointer = [], ctypes.POINTER(integer)

    @ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_char), pointer, pointer, pointer)
    def routine(flag, size, pitch, info):
        seen.append((flag[0], size[0], pitch[0]))
        info[0] = 5

    address = ctypes.cast(routine, ctypes.c_void_p).value
    monkeypatch.setattr(blas, "get_cython_function_address", lambda *_: address)
    call, flag = blas._bind("lapack", integer.__name__), blas.L
    assert numba.njit(lambda size, pitch: call((flag, size, pitch, 0)))(7, 70_000) == 5
    assert seen == [(b"L", 7, 70_000)]
