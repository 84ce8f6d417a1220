import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.engines.clusters import BIN, CACHE, marked_processes, plant_impostors
from tests.sweeps import SMALL, assert_same, run


def test_local_ray_equals_serial_stays_on_loopback_and_leaves_nothing(tmp_path):
    overrides = ["methods=[adaptive,trace,expected_error,random]", "engine.batch=2"]
    trace, home, mark = tmp_path / "trace", tmp_path / "home", str(tmp_path)
    home.mkdir()
    ran = plant_impostors(tmp_path, "sweep.py", "storage.py", "numba/__init__.py")
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-o", trace]
    strace = [*strace, "-e", "trace=connect,listen,sendto"] if shutil.which("strace") else []
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    subprocess.run(
        [*strace, BIN / "pmu-sweep", "run", *SMALL, *overrides, "engine=local", "store=ray"],
        cwd=tmp_path,
        env=environment | {"HOME": str(home), "XDG_CACHE_HOME": CACHE, "PMU_SWEEP_MARK": mark},
        check=True,
        timeout=300,
    )
    assert not ran.exists()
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


def test_retries_memory_and_home_over_two_rays_in_one_process(tmp_path):
    script = """
import os, sys, time
from pathlib import Path
from sweep.settings.compose import load_settings
from sweep.engines.protocol import Task
from sweep.engines.start import start_engine

def dies_once(mark):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return "survived"

def span():
    start = time.monotonic()
    time.sleep(0.3)
    return start, time.monotonic()

os.chdir(sys.argv[1])  # as in a notebook, where "" is on the search path
exported = []
sys.addaudithook(lambda event, values: event == "os.putenv" and exported.append(values[0]))
before, options = dict(os.environ), load_settings(["engine.attempts=1"]).engine
with start_engine(options) as engine:
    tasks = [Task("once", dies_once, (Path("mark").absolute(),)), Task("always", os._exit, (1,))]
    results = dict(engine.run([*tasks, Task("raises", int, ("x",))]))
    assert b"HOME" not in exported
    assert dict(engine.run([Task(0, os.getenv, ("HOME",))]))[0] != os.environ["HOME"]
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
    spans = sorted(span for _, span in engine.run(Task(i, span, (), 1e15) for i in range(3)))
    assert all(first[1] <= second[0] for first, second in zip(spans, spans[1:])), spans
"""
    ran = plant_impostors(tmp_path, "sweep/__init__.py", "storage/__init__.py")
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, timeout=300)
    assert not ran.exists()
