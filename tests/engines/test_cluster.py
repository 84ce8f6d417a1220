import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

import sweep
from tests.engines.clusters import BIN, ROOT, Cluster, free_port, plant_impostors
from tests.sweeps import EAGER, SMALL, assert_same, command, run, wait_for_results


@pytest.fixture(scope="module")
def head(no_network):
    """A head with no cores, which the tests of this file share."""
    with Cluster() as cluster:
        cluster.dashboard = f"http://127.0.0.1:{(port := free_port())}"
        cluster.start_head("127.0.0.2", f"--dashboard-port={port}")
        yield cluster


@pytest.fixture
def cluster(head):
    """The head with two one-core nodes."""
    while len(head.nodes) < 2:
        head.add_node("127.0.0.2")
    return head


NOTEBOOK = """
import json, os, shutil, sys
import pytest, ray
import sweep
from sweep.engines.protocol import Task
from sweep.engines.start import start_engine
from sweep.settings.compose import load_settings

address, disguise, impostors, settings = sys.argv[1:]

def start(*overrides):
    return start_engine(load_settings(["engine=cluster", *overrides]).engine)

def reserved():
    return ray.get_runtime_context().get_assigned_resources()["memory"]

ray.init(address, log_to_driver=False)
with pytest.raises(sweep.InputError, match="but 0.0.1 .* on node 127.0.0.2"), start() as engine:
    list(engine.run([Task(0, abs, (1,))]))
with pytest.raises(sweep.InputError, match="but 0.0.1"), start():
    pass
ray.shutdown()
shutil.rmtree(disguise)

folder = os.getcwd()
os.chdir(impostors)  # Ray hands the folder of this moment to the workers
ray.init(address, log_to_driver=False)
os.chdir(folder)
with pytest.raises(sweep.InputError, match="impostors/sweep.py"), start():
    pass
ray.shutdown()

ray.init(address, log_to_driver=False)
sweep.run_study(**json.loads(settings))
with start(f"engine.address={address}", "engine.timeout=1") as engine:
    assert 1e9 < dict(engine.run([Task(0, reserved, (), 1e9)]))[0] < 1.5e9
    with pytest.raises(sweep.InputError, match="needs 5.* GB.* offers 2.0 GB"):
        list(engine.run([Task(0, abs, (1,), 5e9)]))
with pytest.raises(sweep.InputError, match="Use engine=cluster"), start("engine=local"):
    pass
assert ray.get(ray.put("still connected")) and ray.is_initialized()
"""


def test_a_notebook_waits_aloud_refuses_unfit_nodes_and_keeps_its_connection(head, tmp_path):
    assert not head.nodes, "this test must come first"
    disguise, impostors = tmp_path / "disguise", tmp_path / "impostors"
    (disguise / "pmu_sweep-0.0.1.dist-info").mkdir(parents=True)
    (disguise / "pmu_sweep-0.0.1.dist-info/METADATA").write_text("Name: pmu-sweep\nVersion: 0.0.1")
    ran = plant_impostors(impostors, "sweep.py")
    settings = {
        "case": "ieee14", "engine": "cluster", "store": "notebook", "methods": ["random"],
        "pmus": [1, 2], "faults": {"count": 3}, "simulation": {"duration": 1},
        "gramian": {"duration": 1},
    }  # fmt: skip
    script = [sys.executable, "-c", NOTEBOOK, head.address, disguise, impostors]
    with subprocess.Popen(
        [*script, json.dumps(settings)],
        env=head.environment, cwd=tmp_path, stderr=subprocess.PIPE, text=True,
    ) as notebook:  # fmt: skip
        deadline = threading.Timer(300, notebook.kill)
        deadline.start()
        try:
            assert any("Waiting for a node with a core" in line for line in notebook.stderr)
            head.add_node("127.0.0.2", PYTHONPATH=f"{disguise}{os.pathsep}{ROOT}")
            errors = notebook.stderr.read()
            notebook.wait()
        finally:
            deadline.cancel()
            notebook.kill()
    assert notebook.returncode == 0, errors
    assert not ran.exists()
    run(tmp_path / "serial", "methods=[random]")
    assert_same(tmp_path / "notebook", tmp_path / "serial")


def test_ray_job_submit_runs_a_sweep(cluster, tmp_path):
    overrides = ["methods=det", "pmus=2"]
    job = ["pmu-sweep", "run", *SMALL, *overrides, "engine=cluster", f"store={tmp_path}/job"]
    submit = [BIN / "ray", "job", "submit", "--address", cluster.dashboard, "--", *job]
    subprocess.run(submit, env=cluster.environment, check=True, timeout=300)
    run(tmp_path / "serial", *overrides)
    assert_same(tmp_path / "job", tmp_path / "serial")


def test_another_version_of_ray_is_refused(cluster, tmp_path):
    script = "import ray; ray.__version__ = '0.0.1'; import sweep.__main__"
    arguments = ["run", *SMALL, "engine=cluster", f"engine.address={cluster.address}"]
    reply = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=cluster.environment, cwd=tmp_path, capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert (reply.returncode, "0.0.1" in reply.stderr) == (2, True), reply.stderr
    assert not list(tmp_path.iterdir())


def test_a_node_killed_mid_sweep_changes_nothing(cluster, tmp_path):
    ran = plant_impostors(tmp_path, "sweep.py", "storage.py")
    overrides, store = ["repeats=10", "pmus=1-4", "simulation.duration=5"], tmp_path / "cluster"
    engine = ["engine=cluster", f"engine.address={cluster.address}", f"store={store}"]
    arguments = [*EAGER, "run", *SMALL, *overrides, *engine]
    with subprocess.Popen(arguments, env=cluster.environment, cwd=tmp_path) as driver:
        wait_for_results(store, driver)
        victims = psutil.Process(cluster.nodes[1].pid).children(recursive=True)
        assert any(victim.name().startswith("ray::") for victim in victims)
        os.killpg(cluster.nodes[1].pid, signal.SIGKILL)
        for victim in victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()
        time.sleep(0.1)
        assert (sweep.open_results(store).status == 0).any()
    assert (driver.returncode, ran.exists()) == (0, False)
    run(tmp_path / "serial", *overrides)
    assert_same(store, tmp_path / "serial")


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "ray://127.0.0.1:{port}"])
def test_an_unreachable_cluster_is_refused_before_anything_is_written(tmp_path, address):
    address = address.format(port=free_port())
    reply = command("run", *SMALL, "engine=cluster", f"engine.address={address}", cwd=tmp_path)
    assert (reply.returncode, address in reply.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
