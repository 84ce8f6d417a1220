import json
import os
import threading

import fsspec
import pytest
from moto.server import ThreadedMotoServer

import sweep
from storage import lock
from storage.location import LOCK, Location
from tests.sweeps import SMALL, assert_same, run


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        filesystem = fsspec.filesystem("s3", use_listings_cache=False)
        filesystem.call_s3("create_bucket", Bucket="sweeps")
        yield filesystem
    server.stop()


def test_a_store_on_s3_is_created_extended_and_reported(s3, cli):
    store = "s3://sweeps/a.zarr"
    run(store, "pmus=1", "methods=[det,random]")
    assert cli("run", *SMALL, "methods=[det,random]", f"store={store}").status == 0
    run("local", "methods=[det,random]")
    assert_same(store, "local")
    assert os.path.exists("results/a-report/index.html")
    assert "12 done, 0 pending" in cli("status", store).out
    assert not s3.exists(f"{store}/{LOCK}")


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
