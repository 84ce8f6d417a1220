"""What the driver makes of a cluster, with a made-up list of nodes and clock."""

import json
import shutil
import socket
import sys
from types import SimpleNamespace

import pytest

from sweep.engines.installation import installation
from sweep.engines.start import start_engine
from sweep.errors import InputError
from sweep.settings.compose import load_settings
from tests.engines.clusters import ROOT

HEAD, SMALL_NODE = {"memory": 99e9}, {"CPU": 16, "memory": 24e9}


@pytest.fixture
def wait(monkeypatch, tmp_path, caplog):
    """Waits for a task among these nodes, and returns what was said by the second it was said."""
    from sweep.engines import ray_nodes

    def wait(offers, memory, seconds, launchable=None):
        listed = [{"Alive": True, "Resources": offer} for offer in offers]
        listed.append({"Alive": False, "Resources": {"CPU": 99, "memory": 999e9}})
        fake = SimpleNamespace(nodes=lambda: listed, available_resources=dict)
        monkeypatch.setattr(ray_nodes, "ray", fake)
        monkeypatch.setattr(ray_nodes, "LAUNCHER_FILE", tmp_path / "launcher")
        if launchable:
            kinds = {
                "head": {"max_workers": 0, "resources": {"CPU": 4}},
                "worker": {"max_workers": 16, "resources": launchable},
            }
            (tmp_path / "launcher").write_text(json.dumps({"available_node_types": kinds}))
        nodes, said = ray_nodes.Nodes(patience=30), {}
        for now in range(5, seconds, 5):
            monkeypatch.setattr(ray_nodes, "time", SimpleNamespace(monotonic=lambda now=now: now))
            caplog.clear()
            nodes.explain_wait(memory, since=0)
            said |= dict.fromkeys([now] * len(caplog.messages), caplog.text)
        return said

    return wait


def test_a_cluster_with_no_workers_is_waited_for_aloud_but_ever_more_rarely(wait):
    said = wait([HEAD], 2e9, seconds=3600)
    assert "a node with a core and 2.0 GB" in said[5]
    assert 3 < len(said) < 10


def test_a_cluster_whose_cores_are_taken_is_named_as_the_cause(wait):
    said = wait([HEAD, SMALL_NODE], 2e9, seconds=60)
    assert list(said) == [30]
    assert "0 of the cluster's 16 cores are free" in said[30]


@pytest.mark.parametrize(("offers", "launchable"), [([SMALL_NODE], None), ([], SMALL_NODE)])
def test_a_task_too_large_for_every_worker_is_reported(wait, offers, launchable):
    assert "30.0 GB" in wait([HEAD, *offers], 30e9, 30, launchable)[5]
    with pytest.raises(InputError, match=r"needs 30\.0 GB .* offers 24\.0 GB"):
        wait([HEAD, *offers], 30e9, 60, launchable)


@pytest.mark.parametrize("launchable", [{"CPU": 16, "memory": 48e9}, {"CPU": 16}])
def test_a_larger_worker_that_the_autoscaler_may_start_is_waited_for(wait, launchable):
    assert "30.0 GB" in wait([HEAD, SMALL_NODE], 30e9, 600, launchable)[5]


def test_a_callers_connection_is_refused_if_it_leads_elsewhere_or_is_a_clients(monkeypatch):
    import ray.util.client

    def start(*overrides):
        with start_engine(load_settings(["engine=cluster", *overrides]).engine):
            pass

    monkeypatch.setattr(ray, "is_initialized", lambda: True)
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        connected, asked = (f"127.0.0.1:{each.getsockname()[1]}" for each in (a, b))
        context = SimpleNamespace(gcs_address=connected)
        monkeypatch.setattr(ray, "get_runtime_context", lambda: context)
        with pytest.raises(InputError, match=f"at {connected}, not at engine.address={asked}"):
            start(f"engine.address={asked}")
    monkeypatch.setattr(ray.util.client.ray, "is_connected", lambda: True)
    with pytest.raises(InputError, match="Ray Client"):
        start()


def test_builds_of_one_version_differ_by_their_code_but_not_by_line_ends(tmp_path, monkeypatch):
    ours = installation()[0]
    for package in ("sweep", "storage"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
        monkeypatch.delitem(sys.modules, package, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "sweep/errors.py"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    (tmp_path / "sweep/._errors.py").write_text("an editor's copy")
    assert installation() == (ours, [str(tmp_path / "sweep"), str(tmp_path / "storage")])
    source.write_text("changed = True")
    assert installation()[0] != ours
