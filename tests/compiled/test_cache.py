import numba
import numpy as np
import pytest

from sweep.compiled.jit import kernel


def triple(x):
    return 3 * x


def call_afresh(argument):
    """As a new process would: the result, and whether it came from the cache."""
    compiled = kernel(triple)
    return compiled(argument), bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path / "cache"


def flip_a_bit(content):
    position = np.random.default_rng(0).integers(len(content))
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda w: bytes(len(w)), flip_a_bit],
    ids=["empty", "cut short", "zeros", "one bit"],
)
def test_a_damaged_cache_is_compiled_anew_and_mended(folder, damage):
    assert [call_afresh(2), call_afresh(2)] == [(6, False), (6, True)]
    for path in folder.rglob("*"):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes()))
    assert [call_afresh(2), call_afresh(2)] == [(6, False), (6, True)]


def test_each_signature_has_its_own_code(folder):
    results = [call_afresh(argument) for argument in (2, 0.5, 2, 0.5)]
    assert results == [(6, False), (1.5, False), (6, True), (1.5, True)]


def test_a_cache_that_cannot_be_written_is_done_without(folder):
    folder.write_text("a file where the folder should be")
    assert [call_afresh(2), call_afresh(2)] == [(6, False), (6, False)]
