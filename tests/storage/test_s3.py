import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import fsspec
import pytest
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

import sweep
from storage import lock
from storage.location import LOCK, Location
from tests.sweeps import SMALL, assert_same, command, run

TINY = ["methods=[trace,random]", "pmus=1", "faults.count=1"]


class Quiet(WSGIRequestHandler):
    def log(self, *arguments):
        pass


class Server:
    """moto's S3. ``fault(method, path)`` runs after each request; if true, the reply is lost."""

    def __init__(self):
        self.s3 = create_backend_app("s3")
        self.port, self.fault, self.http = 0, None, None

    def __call__(self, request, start):
        reply = list(self.s3(request, start))
        if self.fault and self.fault(request["REQUEST_METHOD"], request["PATH_INFO"]):
            with suppress(OSError):
                request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return reply

    def start(self):
        if not self.http:
            self.http = make_server("127.0.0.1", self.port, self, True, request_handler=Quiet)
            self.port = self.http.port
            self.thread = threading.Thread(target=self.http.serve_forever, args=[0.02], daemon=True)
            self.thread.start()

    def stop(self):
        http, self.http = self.http, None
        if http:
            http.shutdown()
            self.thread.join()

    def once(self, method, part, action=lambda: True):
        """Act on the next such request. Returns an event that is set when it has come."""
        came, first = threading.Event(), threading.Lock()

        def fault(*request):
            if request[0] == method and part in request[1] and first.acquire(blocking=False):
                came.set()
                return action()
            return False

        self.fault = fault
        return came


@pytest.fixture(scope="module")
def running():
    server = Server()
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.port}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_MAX_ATTEMPTS", "1")  # s3fs still repeats a request whose reply is lost
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        Location("s3://").filesystem().call_s3("create_bucket", Bucket="sweeps")
        yield server
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    server.stop()


@pytest.fixture
def server(running):
    yield running
    running.fault = None
    running.start()


@pytest.fixture
def s3(server):
    return Location("s3://").filesystem()


@pytest.fixture
def location(s3, request, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.2)
    return Location.parse(f"s3://sweeps/{request.node.name}".replace("[", "-").rstrip("]"))


def assert_one_message(status, err):
    assert status == 2
    message = err[err.index("error: s3://") if "error: s3://" in err else err.index("error: Can") :]
    assert message.count("\n") == 1, err
    assert "Check the network" in message
    assert "Traceback" not in err


def test_a_store_on_s3_outlasts_an_outage_and_is_extended_and_reported(server, s3, cli):
    store = "s3://sweeps/a.zarr"
    server.once("PUT", "speed_rmse/c/", server.stop)
    reply = cli("run", *SMALL, *TINY, f"store={store}")
    assert_one_message(reply.status, reply.err)
    assert "repeat the command to resume" in reply.err
    server.start()
    s3.rm(f"{store}/{LOCK}")  # its holder is this process, so it would have to lapse

    assert cli("run", *SMALL, *TINY, "repeats=2", f"store={store}").status == 0
    run("local", *TINY, "repeats=2")
    assert_same(store, "local")
    assert os.path.exists("results/a-report/index.html")
    assert "4 done, 0 pending" in cli("status", store).out
    assert not s3.exists(f"{store}/{LOCK}")
    s3.rm(f"{store}/random_placement/c/0/0/0/0")
    assert "2 done, 2 pending" in cli("status", store).out

    for name, key in (("status", "status/c/"), ("query", "method/c/"), ("report", "case/buses")):
        server.once("GET", key, server.stop)
        reply = cli(name, store)
        assert_one_message(reply.status, reply.err)
        server.start()
    # Requests that are still under way may speak only as the process ends.
    server.once("GET", "_rmse/zarr.json", server.stop)
    process = command("status", store)
    assert_one_message(process.returncode, process.stderr)


def test_a_prefix_in_use_or_a_missing_bucket_is_refused(s3):
    s3.pipe("sweeps/photos/cat.jpg", b"meow")
    with pytest.raises(sweep.StoreError, match="not a pmu-sweep store"):
        run("s3://sweeps/photos")
    assert s3.find("sweeps/photos") == ["sweeps/photos/cat.jpg"]
    with pytest.raises(sweep.StoreError, match="no bucket nowhere"):
        run("s3://nowhere/a.zarr")


def test_a_live_lease_blocks_and_a_dead_one_does_not(s3, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.3)
    location = Location.parse("s3://sweeps/leased")
    holder = lock.acquire(location)
    with pytest.raises(sweep.StoreError, match="being written by process"):
        lock.acquire(location)
    holder.release()

    s3.pipe(
        location.child(LOCK).url, json.dumps({"host": "a head that is gone", "pid": 1}).encode()
    )
    successor = lock.acquire(location)
    s3.pipe(location.child(LOCK).url, b"taken over")
    threading.Event().wait(1)
    with pytest.raises(sweep.StoreError, match="lost its lock"):
        successor.check()
    successor.release()
    assert s3.cat(location.child(LOCK).url) == b"taken over"


@pytest.mark.parametrize("moment", ["taking", "taking over", "renewing"])
def test_a_lost_reply_does_not_cost_the_lease(server, s3, location, moment):
    if moment == "taking over":
        s3.pipe(location.child(LOCK).url, json.dumps({"host": "gone", "pid": 1}).encode())
    lost = server.once("PUT", LOCK) if moment != "renewing" else None
    lease = lock.acquire(location)
    assert (lost or server.once("PUT", LOCK)).wait(60)
    threading.Event().wait(3 * lock.RENEW_SECONDS)
    lease.check()
    lease.release()
    assert not s3.exists(location.child(LOCK).url)


def test_a_lease_outlasts_an_outage_that_swallowed_a_reply(server, s3, location):
    lease = lock.acquire(location)
    assert server.once("PUT", LOCK, lambda: server.stop() or True).wait(60)
    threading.Event().wait(3 * lock.RENEW_SECONDS)
    with pytest.raises(sweep.StoreError, match="Check the network"):
        lease.check()
    server.start()
    lease.check()
    lease.release()
    assert not s3.exists(location.child(LOCK).url)


def test_a_repeated_release_leaves_the_next_writers_lease(server, s3, location):
    lease, path = lock.acquire(location), location.child(LOCK).url
    server.once("DELETE", LOCK, lambda: s3.pipe(path, b"the next writer") or True)
    lease.release()
    assert s3.cat(path) == b"the next writer"


def test_a_release_in_an_outage_is_silent(server, s3, location):
    lease = lock.acquire(location)
    server.stop()
    lease.release()
    server.start()
    assert s3.exists(location.child(LOCK).url)


@pytest.mark.skipif(sys.platform != "linux", reason="PID namespaces are Linux's")
@pytest.mark.parametrize("where", ["here", "another namespace", "a released version"])
def test_a_process_id_is_trusted_only_in_its_own_namespace(server, s3, location, where):
    path, lease = location.child(LOCK).url, lock.acquire(location)
    holder = json.loads(s3.cat(path))
    lease.release()
    with subprocess.Popen(["true"]) as ended:
        holder["pid"] = ended.pid
    if where == "another namespace":
        holder["pid_space"] = holder.get("pid_space", "").replace("pid:[", "pid:[1")
    elif where == "a released version":
        holder = {key: holder[key] for key in ("host", "pid")}
    s3.pipe(path, json.dumps(holder).encode())
    renewal = json.dumps(holder | {"renewal": "next"}).encode()
    if where == "here":
        heads = []
        server.fault = lambda method, path: method == "HEAD" and heads.append(path)
        lease = lock.acquire(location)
        assert len(heads) < 5  # it did not watch the lease
        lease.release()
    else:

        def renew_once_watched():
            server.once("HEAD", LOCK, lambda: s3.pipe(path, renewal) and False)

        server.once("GET", LOCK, renew_once_watched)
        with pytest.raises(sweep.StoreError, match=f"being written by process {ended.pid}"):
            lock.acquire(location)
