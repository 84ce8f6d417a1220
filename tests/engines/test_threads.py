"""The thread engine, and the sharing of one task's work."""

import threading

import numpy as np
import pytest

from sweep.cores import product, spread
from sweep.engines.protocol import Failure, Task
from sweep.engines.start import start_engine
from sweep.settings.compose import load_settings
from tests.sweeps import assert_same, run


@pytest.fixture
def engine():
    with start_engine(load_settings(["engine=threads", "engine.workers=2"]).engine) as engine:
        yield engine


def test_tasks_run_side_by_side_and_so_does_the_work_of_one(engine):
    meeting = threading.Barrier(2, timeout=20)
    assert set(dict(engine.run(Task(i, meeting.wait, ()) for i in range(2))).values()) == {0, 1}
    ((_, places),) = engine.run([Task(0, spread, (lambda _: meeting.wait(), "ab"))])
    assert sorted(places) == [0, 1]


def test_tasks_that_do_not_fit_together_take_turns(engine):
    meeting = threading.Barrier(2, timeout=0.2)
    results = dict(engine.run(Task(i, meeting.wait, (), 3e9) for i in range(2)))
    assert [type(result) for result in results.values()] == [Failure, Failure]


def test_a_product_in_panels_is_the_product(large):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(37, 5)), random.normal(size=(5, 23))
    np.testing.assert_allclose(product(a, b), a @ b, atol=1e-14)
    np.testing.assert_allclose(product(b.T, a.T), b.T @ a.T, atol=1e-14)


@pytest.mark.parametrize("as_large", [False, True])
def test_threads_give_the_serial_dataset(tmp_path, request, as_large):
    if as_large:
        request.getfixturevalue("large")
    sweep = ("methods=[adaptive,trace,expected_error,random]", "expected_error.design_faults=3")
    for kind in ("serial", "threads"):
        assert run(tmp_path / kind, *sweep, f"engine={kind}").failed == 0
    assert_same(tmp_path / "serial", tmp_path / "threads")
