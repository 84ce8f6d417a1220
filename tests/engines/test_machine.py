import os

import psutil
import pytest

from sweep.engines import machine
from sweep.settings.compose import load_settings

GB = 10**9
V1 = """\
33 32 0:30 {root} {top}/cpu,cpuacct rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {top}/cpuset rw,relatime - cgroup cgroup rw,cpuset
36 32 0:33 {root} {top}/memory rw,relatime - cgroup cgroup rw,memory
42 32 0:39 / {top}/unified rw,relatime - cgroup2 cgroup2 rw
"""
V2 = """\
23 1 8:1 / / rw - ext4 /dev/sda1 rw
30 23 0:26 {root} {top} rw - cgroup2 cgroup2 rw,nsdelegate
"""
NO_V1_LIMIT = "9223372036854771712"


def v1(path):
    return f"4:memory:{path}\n3:cpuset:/\n1:cpu,cpuacct:{path}\n0::/\n"


def v1_limits(folder, memory, quota):
    return {
        f"memory/{folder}/memory.limit_in_bytes": memory,
        f"cpu,cpuacct/{folder}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{folder}/cpu.cfs_period_us": 100000,
    }


def v2_limits(folder, memory, quota):
    return {f"./{folder}/memory.max": memory, f"./{folder}/cpu.max": f"{quota} 100000"}


# fmt: off
LAYOUTS = {
    "v2 container": (V2, "/", "0::/\n", v2_limits("", 8 * GB, 350000), (8, 3)),
    "v1 container": (V1, "/docker/a", v1("/docker/a"), v1_limits("", 8 * GB, 350000), (8, 3)),
    "v1 group in a container": (
        V1, "/docker/a", v1("/docker/a/b"),
        v1_limits("", 8 * GB, -1) | v1_limits("b", 6 * GB, 50000), (6, 1),
    ),
    "v2 Slurm": (
        V2, "/", "0::/slurm/job_7/step_0/user/task_0\n",
        v2_limits("slurm/job_7/step_0/user/task_0", "max", "max")
        | v2_limits("slurm/job_7/step_0", 20 * GB, 400000)
        | v2_limits("slurm/job_7", 16 * GB, 800000)
        | v2_limits("slurm/job_8", 1 * GB, 100000), (16, 4),
    ),
    "v1 Slurm": (
        V1, "/", v1("/slurm/uid_1/job_7/step_0"),
        v1_limits("slurm/uid_1/job_7/step_0", NO_V1_LIMIT, -1)
        | v1_limits("slurm/uid_1/job_7", 16 * GB, 400000)
        | v1_limits("", NO_V1_LIMIT, -1), (16, 4),
    ),
    "v1 without limits": (V1, "/", v1("/"), v1_limits("", NO_V1_LIMIT, -1), (500, 64)),
    "no cgroups": ("", "/", "", {}, (500, 64)),
}
# fmt: on


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_above_the_process_binds(layout, tmp_path, monkeypatch):
    mounts, root, own, files, (gigabytes, cores) = LAYOUTS[layout]
    for name, value in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    if own:
        (tmp_path / "cgroup").write_text(own)
        (tmp_path / "mountinfo").write_text(mounts.format(root=root, top=tmp_path))
    memory = psutil.virtual_memory()._replace(total=500 * GB)
    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.memory_limit() == gigabytes * GB
    assert machine.local_workers(load_settings().engine) == cores
