"""Ray clusters of the tests' own, and users' files that get in the way."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from sweep.compiled.cache import cache_home

BIN = Path(sys.executable).parent
CACHE = str(cache_home())
ROOT = Path(__file__).parents[2]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def marked_processes(mark):
    processes = psutil.process_iter(["environ", "name", "status"])
    return [p for p in processes if (p.info["environ"] or {}).get("PMU_SWEEP_MARK") == mark]


def kill_marked(mark):
    for process in marked_processes(mark):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def wait_until_busy(node):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        with contextlib.suppress(psutil.NoSuchProcess):
            if any("_execute" in p.name() for p in psutil.Process(node.pid).children(True)):
                return
        time.sleep(0.05)
    raise AssertionError("the node ran no task")


def plant_impostors(folder, *names):
    """Returns the file that any of them creates if it is run."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"open({str(folder / 'ran')!r}, 'w').close()\n")
    return folder / "ran"


class Cluster:
    """Each node is in a process group of its own. ``inside`` is a command that wraps it."""

    def __init__(self):
        self.home, self.head, self.nodes = tempfile.mkdtemp(prefix="ray", dir="/tmp"), None, []
        Path(self.home, "ray_bootstrap_config.yaml").write_text("{}")
        self.environment = os.environ | {
            "HOME": self.home,
            "XDG_CACHE_HOME": CACHE,
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "PMU_SWEEP_MARK": self.home,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": "a-token-for-this-test",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_health_check_period_ms": "1000",
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        kill_marked(self.home)
        for node in filter(None, [self.head, *self.nodes]):
            node.communicate()
        shutil.rmtree(self.home, ignore_errors=True)

    def start_head(self, ip, *arguments, inside=()):
        self.address = f"{ip}:{(port := free_port())}"
        own = ["--head", "--num-cpus=0", f"--port={port}", f"--temp-dir={self.home}"]
        self.head = self._start(ip, [*own, *arguments], inside, {})

    def add_node(self, ip, inside=(), **environment):
        own = [f"--address={self.address}", "--num-cpus=1", "--memory=2000000000"]
        self.nodes.append(self._start(ip, own, inside, environment))

    def _start(self, ip, arguments, inside, environment):
        common = [f"--node-ip-address={ip}", "--object-store-memory=100000000"]
        ports = ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        for _ in range(3):  # Ray gives up on a node whose agent takes 15 s, as on a busy machine
            node = subprocess.Popen(
                [*inside, BIN / "ray", "start", "--block", *common, *ports, *arguments],
                env=self.environment | {"PYTHONUNBUFFERED": "1"} | environment,
                cwd=self.home,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            if any(b"Ray runtime started" in line for line in node.stdout):
                return node
            node.communicate()
        raise AssertionError("Ray did not start")
