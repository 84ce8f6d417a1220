"""A head and two nodes, each in a network namespace of its own, joined by a bridge."""

import os
import shutil
import subprocess

import pytest

import sweep
from sweep.cases.built_in import installed_files
from tests.engines.clusters import BIN, Cluster, wait_until_busy
from tests.sweeps import SMALL, assert_same, run, wait_for_results

pytestmark = pytest.mark.skipif(
    not os.environ.get("PMU_SWEEP_TEST_HOSTS"),
    reason="set PMU_SWEEP_TEST_HOSTS=1; needs root and iproute2",
)


def ip(command, inside=()):
    subprocess.run([*inside, "ip", *command.split()], check=True)


@pytest.fixture
def host(no_network):
    """Makes host number n, and returns its address and a command that runs others on it."""
    holders = []

    def host(number, hidden=None):
        hide = 'mount -t tmpfs none "$0" && ' if hidden else ""
        holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-c", f"{hide}echo && exec cat", hidden or "-"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        )  # fmt: skip
        holders.append(holder)
        assert holder.stdout.readline()
        inside = ["nsenter", f"--target={holder.pid}", "--net", "--mount"]
        ip(f"link add cable{number} type veth peer name eth0 netns {holder.pid}")
        ip(f"link set cable{number} master switch up")
        for command in (
            f"addr add 10.77.0.{number}/24 dev eth0",
            "link set eth0 up",
            "link set lo up",
        ):
            ip(command, inside)
        return f"10.77.0.{number}", inside

    ip("link add switch up type bridge")
    yield host
    for holder in holders:
        holder.communicate()
    ip("link delete switch")


def test_nodes_see_no_files_and_one_is_cut_off_midway(host, tmp_path):
    case, dynamics = (shutil.copy(file, tmp_path) for file in installed_files("ieee14"))
    overrides = [f"case={case}", f"dynamics={dynamics}", "repeats=30", "pmus=1-4"]
    overrides, store = [*overrides, "simulation.duration=5"], tmp_path / "store"
    with Cluster() as cluster:
        address, on_head = host(1)
        cluster.start_head(address, "--include-dashboard=false", inside=on_head)
        for number in (2, 3):
            address, inside = host(number, hidden=tmp_path)
            assert subprocess.run([*inside, "test", "-e", case], check=False).returncode == 1
            cluster.add_node(address, inside)
        engine = ["engine=cluster", f"engine.address={cluster.address}", f"store={store}"]
        arguments = [*on_head, BIN / "pmu-sweep", "run", *SMALL, *overrides, *engine]
        with subprocess.Popen(arguments, env=cluster.environment) as driver:
            try:
                wait_for_results(store, driver)
                wait_until_busy(cluster.nodes[1])
                ip("link set cable3 nomaster")  # its packets vanish, and no connection is closed
                assert (sweep.open_results(store).status == 0).any()
                assert driver.wait(timeout=900) == 0
            finally:
                driver.kill()
    run(tmp_path / "serial", *overrides)
    assert_same(store, tmp_path / "serial")
