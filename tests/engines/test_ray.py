import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import yaml

import sweep
from tests.sweeps import COMMAND, SMALL, assert_same, command, run, wait_for_results

RAY = str(Path(sys.executable).with_name("ray"))
ROOT = Path(__file__).parents[2]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def marked_processes(mark):
    processes = psutil.process_iter(["environ", "name", "status"])
    return [p for p in processes if (p.info["environ"] or {}).get("PMU_SWEEP_MARK") == mark]


def test_local_ray_equals_serial_stays_on_loopback_and_leaves_nothing(tmp_path):
    overrides = ["methods=[adaptive,trace,expected_error,random]", "engine.batch=2"]
    trace, home, mark = tmp_path / "trace", tmp_path / "home", str(tmp_path)
    home.mkdir()
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-o", trace]
    strace = [*strace, "-e", "trace=connect,listen,sendto"] if shutil.which("strace") else []
    cache = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    subprocess.run(
        [*strace, *COMMAND, "run", *SMALL, *overrides, "engine=local", f"store={tmp_path}/ray"],
        env=environment | {"HOME": str(home), "XDG_CACHE_HOME": cache, "PMU_SWEEP_MARK": mark},
        check=True,
        timeout=300,
    )
    assert marked_processes(mark) == []
    assert not (home / ".ray").exists()
    run(tmp_path / "serial", *overrides)
    assert_same(tmp_path / "ray", tmp_path / "serial")
    if not strace:
        pytest.skip("the datasets match, but checking the sockets needs strace")
    calls = trace.read_text()
    contacted = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls)
    listening = re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?([^\]]*?)\]?(?::\d+)?\]>", calls)
    assert contacted
    assert listening
    assert {*contacted, *listening} <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_lost_workers_are_retried_and_ray_restarts_in_one_process(tmp_path):
    script = """
import os, sys
from pathlib import Path
from sweep.settings.compose import load_settings
from sweep.engines.protocol import Task
from sweep.engines.start import start_engine

def dies_once(mark):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return "survived"

before, options = dict(os.environ), load_settings(["engine.attempts=1"]).engine
with start_engine(options) as engine:
    tasks = [Task("once", dies_once, (Path(sys.argv[1]),)), Task("always", os._exit, (1,))]
    results = dict(engine.run([*tasks, Task("raises", int, ("x",))]))
assert results["once"] == "survived", results
assert "WorkerCrashedError" in results["always"].reason, results
assert "ValueError" in results["raises"].reason, results
assert dict(os.environ) == before

drawn = []
with start_engine(options) as engine:
    tasks = (drawn.append(i) or Task(i, len, (engine.share("abc"),)) for i in range(200))
    for finished, (key, result) in enumerate(engine.run(tasks)):
        assert result == 3 and len(drawn) - finished <= max(16, 3 * os.cpu_count())
assert finished == 199
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "mark"], check=True, timeout=300)


@pytest.fixture(scope="module")
def cluster(no_network):
    """A head with no cores and two one-core nodes, each in a process group of its own."""
    home, port, dashboard = tempfile.mkdtemp(prefix="ray", dir="/tmp"), free_port(), free_port()
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    environment = os.environ | {
        "HOME": home,
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "PATH": f"{Path(RAY).parent}{os.pathsep}{os.environ['PATH']}",
        "PMU_SWEEP_MARK": home,
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "a-token-for-this-test",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_health_check_period_ms": "1000",
    }

    def start(number, *arguments):
        ports = [
            f"--min-worker-port={21000 + 200 * number}",
            f"--max-worker-port={21199 + 200 * number}",
        ]
        node = subprocess.Popen(
            [RAY, "start", "--block", "--object-store-memory=100000000", *ports, *arguments],
            env=environment | {"PYTHONUNBUFFERED": "1"},
            cwd=home,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert any(b"Ray runtime started" in line for line in node.stdout)
        return node

    nodes, address = [], f"127.0.0.1:{port}"
    try:
        head = [f"--port={port}", f"--dashboard-port={dashboard}", f"--temp-dir={home}"]
        nodes.append(start(0, "--head", "--num-cpus=0", *head))
        for number in (1, 2):
            agent = f"--dashboard-agent-listen-port={free_port()}"
            nodes.append(start(number, f"--address={address}", "--num-cpus=1", agent))
        yield address, f"http://127.0.0.1:{dashboard}", environment, nodes
    finally:
        for process in marked_processes(home):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for node in nodes:
            node.communicate()
        shutil.rmtree(home, ignore_errors=True)


def test_ray_job_submit_runs_a_sweep(cluster, tmp_path):
    _, dashboard, environment, _ = cluster
    overrides = ["methods=det", "pmus=2"]
    job = ["pmu-sweep", "run", *SMALL, *overrides, "engine=cluster", f"store={tmp_path}/job"]
    submit = [RAY, "job", "submit", "--address", dashboard, "--", *job]
    subprocess.run(submit, env=environment, check=True, timeout=300)
    run(tmp_path / "serial", *overrides)
    assert_same(tmp_path / "job", tmp_path / "serial")


@pytest.mark.parametrize("package", ["pmu_sweep", "ray"])
def test_a_version_mismatch_is_refused(cluster, tmp_path, package):
    address, _, environment, _ = cluster
    disguise = {
        "pmu_sweep": "from sweep.engines import ray_session as r; r.OUR_VERSION = '0.0.1'",
        "ray": "import ray; ray.__version__ = '0.0.1'",
    }[package]
    script = f"{disguise}; import sweep.__main__"
    arguments = ["run", *SMALL, "engine=cluster", f"engine.address={address}"]
    reply = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert (reply.returncode, "0.0.1" in reply.stderr) == (2, True), reply.stderr
    assert not list(tmp_path.iterdir())


def test_a_node_killed_mid_sweep_changes_nothing(cluster, tmp_path):
    address, _, environment, nodes = cluster
    overrides, store = ["repeats=40", "pmus=1-4", "simulation.duration=5"], tmp_path / "cluster"
    engine = ["engine=cluster", f"engine.address={address}", f"store={store}"]
    with subprocess.Popen(
        [*COMMAND, "run", *SMALL, *overrides, *engine], env=environment
    ) as driver:
        wait_for_results(store, driver)
        victims = psutil.Process(nodes[2].pid).children(recursive=True)
        assert any(victim.name().startswith("ray::") for victim in victims)
        os.killpg(nodes[2].pid, signal.SIGKILL)
        for victim in victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()
        time.sleep(0.1)
        assert (sweep.open_results(store).status == 0).any()
    assert driver.returncode == 0
    run(tmp_path / "serial", *overrides)
    assert_same(store, tmp_path / "serial")


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "ray://127.0.0.1:{port}"])
def test_an_unreachable_cluster_is_refused_before_anything_is_written(tmp_path, address):
    address = address.format(port=free_port())
    reply = command("run", *SMALL, "engine=cluster", f"engine.address={address}", cwd=tmp_path)
    assert (reply.returncode, address in reply.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_cluster_file_is_valid_and_opens_no_ray_port(no_network, tmp_path):
    (tmp_path / "dist").mkdir()
    script = (
        "import sys, yaml;"
        "from ray.autoscaler._private.util import prepare_config, validate_config;"
        "validate_config(prepare_config(yaml.safe_load(open(sys.argv[1]))))"
    )
    subprocess.run([sys.executable, "-c", script, ROOT / "cluster.yaml"], cwd=tmp_path, check=True)
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    assert "security_group" not in config["provider"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert config["available_node_types"]["worker"]["max_workers"] > 0
