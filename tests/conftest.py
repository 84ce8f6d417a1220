import gc
import socket
from collections import namedtuple
from pathlib import Path

import psutil
import pytest
from hypothesis import settings

from sweep.cases import load_case
from sweep.cli.main import main
from sweep.engines.threads import one_thread
from sweep.grid.grid import build_grid
from sweep.settings.compose import load_settings
from tests.readings import terminal_factors

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command does


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party cases and reference outputs, which the project does not ship."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the PST cases and reference outputs in ../shared")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_thread():
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """A new store syncs 700 times. ``test_files`` follows the calls; child processes make them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session")
def no_network():
    addresses = [address for own in psutil.net_if_addrs().values() for address in own]
    if {a.address for a in addresses if a.family == socket.AF_INET} != {"127.0.0.1"}:
        pytest.skip("starts a Ray cluster, so it needs a network namespace with only loopback")


@pytest.fixture(scope="session")
def defaults():
    return load_settings()


@pytest.fixture(scope="session")
def npcc(shared):
    return build_grid(load_case(shared / "cases/datanp48.m"))


@pytest.fixture(scope="session")
def npcc_factors(npcc, defaults):
    return terminal_factors(npcc.case, defaults)


@pytest.fixture(scope="session")
def kundur():
    return build_grid(load_case("kundur"))


@pytest.fixture
def large(monkeypatch):
    """Every grid gets the methods of a large one."""
    monkeypatch.setattr("sweep.cores.LARGE", 4)
    monkeypatch.setattr("sweep.cores.PANEL", 10)


Reply = namedtuple("Reply", "status out err")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Reply(status, *capsys.readouterr())

    return run


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes longer than a small sweep."""
    monkeypatch.setattr("sweep.report.page.write_report", lambda *_: "index.html")
