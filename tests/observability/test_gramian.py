import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

from sweep.cases import load_case
from sweep.errors import InputError
from sweep.observability.gramian import (
    checked_substeps,
    factor_responses,
)
from sweep.observability.measures import measure, worst_failure
from tests.readings import merged, terminal_factors, terminal_jacobian


def formed(factors):
    return factors.transpose(0, 2, 1) @ factors


def closed_form(step, outputs, options):
    """Σ (Aᵏ)ᵀ CᵀC Aᵏ Δt over the samples, by a Lyapunov equation."""
    last = outputs @ np.linalg.matrix_power(step, options.samples)
    return solve_discrete_lyapunov(step.T, outputs.T @ outputs - last.T @ last) / options.rate


def test_gramian_matches_emgr(npcc_factors, shared):
    expected = np.load(shared / "reference/npcc48_gramian.npz")
    ours = formed(npcc_factors)[expected["generator"] - 1]
    assert np.abs(ours - expected["gramian"]).max() < 1e-9 * np.abs(expected["gramian"]).max()


def test_machine_bases_do_not_matter(npcc_factors, shared, defaults):
    case = load_case(shared / "cases/datanp48_machine_base.m")
    ours, theirs = formed(npcc_factors), formed(terminal_factors(case, defaults))
    assert (np.abs(ours - theirs).max(axis=(1, 2)) < 1e-9 * ours.max(axis=(1, 2))).all()


@given(seed=st.integers(0, 2**32 - 1), n=st.integers(1, 7))
def test_gramian_of_a_linear_system_is_the_closed_form(defaults, seed, n):
    random = np.random.default_rng(seed)
    step, outputs = random.normal(size=(n, n)), random.normal(size=(2, 4, n))
    step *= 0.97 / np.abs(np.linalg.eigvals(step)).max()
    options = defaults.gramian.model_copy(update={"duration": 0.25})

    def responses(size):
        powers = (np.linalg.matrix_power(step, k) for k in range(options.samples))
        return ((outputs @ power * size)[:, None] for power in powers)

    factors = merged(factor_responses(responses(s), options, s) for s in options.perturbations)
    for gramian, rows in zip(formed(factors), outputs, strict=True):
        np.testing.assert_allclose(
            gramian, closed_form(step, rows, options), atol=1e-9 * gramian.max()
        )


def test_small_perturbations_give_the_linearised_gramian(kundur, defaults):
    model, options = kundur.model, defaults.gramian.model_copy(update={"sizes": (1e-5,)})
    z = model.jacobian() / (2 * options.rate)
    step = np.linalg.matrix_power(np.eye(16) + z + z @ z / 2, 2)
    outputs = terminal_jacobian(model)
    rows = np.array([outputs @ np.linalg.matrix_power(step, k) for k in range(601)])
    expected = np.einsum("kgoi,kgoj->gij", rows, rows) / options.rate
    ours = formed(terminal_factors(kundur.case, defaults, 2, sizes=options.sizes))
    np.testing.assert_allclose(ours, expected, atol=1e-5 * expected.max())


def test_an_unstable_step_is_divided_or_refused(npcc, defaults):
    coarse = defaults.gramian.model_copy(update={"rate": 60})
    assert checked_substeps(npcc.model, coarse, 0.1) == 2
    with pytest.raises(InputError, match="Use 2 or more"):
        checked_substeps(npcc.model, coarse.model_copy(update={"substeps": 1}), 0.1)


def test_measures_equal_those_of_the_formed_sum(npcc_factors):
    values = np.linalg.eigvalsh(formed(npcc_factors).sum(axis=0))
    measures = measure(npcc_factors, range(48))
    assert measures.log_det == pytest.approx(461.987, abs=1e-3)
    assert measures.trace == pytest.approx(values.sum())
    assert measures.min_eigenvalue == pytest.approx(values[0], rel=1e-7)
    assert measures.condition_number == pytest.approx(values[-1] / values[0], rel=1e-7)


def test_factors_resolve_what_a_formed_sum_cannot():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    factors = np.array([np.linalg.qr(np.diag([1, 1e-5, s]) @ rotation)[1] for s in (1e-11, 1e-18)])
    assert measure(factors, [0]).min_eigenvalue == pytest.approx(1e-22, rel=1e-4, abs=0)
    assert measure(factors, [0]).resolved
    assert not measure(factors, [1]).resolved


def test_worst_failure_equals_trying_each(npcc_factors):
    sites = [2, 5, 15, 17, 26, 31, 32]
    whole = measure(npcc_factors, sites).log_det
    losses = {i: whole - measure(npcc_factors, set(sites) - {i}).log_det for i in sites}
    site, loss = worst_failure(npcc_factors, sites)
    assert site == max(losses, key=losses.get)
    # Without that PMU the Gramian is nearly singular, and the order of the sum moves its log det.
    assert loss == pytest.approx(max(losses.values()), abs=0.01)
    assert worst_failure(npcc_factors, [4]) == (4, np.inf)
