"""Factors as a large grid keeps them, against plain QR and SVD."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.observability.factors import Packed, combine, with_rows
from sweep.observability.measures import measure
from sweep.observability.responses import LowRank
from tests.readings import terminal_factors

SEEDS = st.integers(0, 2**32 - 1)


@given(seed=SEEDS, n=st.integers(1, 250), share=st.floats(0, 1))
def test_a_packed_factor_acts_as_its_triangle(seed, n, share):
    random = np.random.default_rng(seed)
    triangle, columns = np.triu(random.normal(size=(n, n))), random.normal(size=(n, 3))
    triangle[(rank := round(share * n)) :] = 0
    packed = Packed(triangle)
    assert packed.rank == rank
    np.testing.assert_array_equal(packed, triangle)
    np.testing.assert_allclose(packed @ columns, triangle @ columns, atol=1e-12)


@given(seed=SEEDS, rank=st.integers(0, 40), samples=st.integers(1, 30))
def test_responses_keep_their_spectrum_in_as_many_rows_as_their_rank(seed, rank, samples):
    random, n = np.random.default_rng(seed), 40
    sizes = np.geomspace(1, 1e-10, rank)
    left, right = (np.linalg.qr(random.normal(size=(m, m)))[0][:rank] for m in (120, n))
    responses = (left.T * sizes @ right).reshape(60, 2, n)
    kept = LowRank(n)
    for first in range(0, 60, samples):
        kept.add(responses[first : first + samples])
    rows = kept.rows()
    assert rank <= len(rows) <= rank + 8
    np.testing.assert_allclose(np.linalg.svd(rows @ right.T)[1], sizes, rtol=1e-4)
    np.testing.assert_allclose(rows.T @ rows, right.T * sizes**2 @ right, atol=1e-13)


def test_a_sum_has_no_more_rows_than_its_parts(large):
    random, factor, gramian = np.random.default_rng(0), None, 0
    for rank in (12, 24, 30, 30):
        rows = random.normal(size=(12, 30))
        factor, gramian = with_rows(factor, rows), gramian + rows.T @ rows
        triangle = combine([factor])
        assert factor.rank == rank
        np.testing.assert_allclose(triangle.T @ triangle, gramian, atol=1e-11)


def test_resolved_measures_are_those_of_whole_triangles(npcc, defaults, request):
    whole = terminal_factors(npcc.case, defaults, sizes=(1.0,), duration=2)
    request.getfixturevalue("large")
    thin = terminal_factors(npcc.case, defaults, sizes=(1.0,), duration=2)
    assert not np.array_equal(whole, thin)
    for step in (1, 2, 3):
        ours, theirs = (measure(each, range(0, 48, step)) for each in (thin, whole))
        assert ours.resolved
        assert ours.log_det == pytest.approx(theirs.log_det, abs=1e-4)
        assert ours.min_eigenvalue == pytest.approx(theirs.min_eigenvalue, rel=1e-4, abs=0)
