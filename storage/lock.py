"""One writer at a time, without a dead one ever blocking the next."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import filelock
import psutil

from storage.location import LOCK, Location
from storage.schema import StoreError

RENEW_SECONDS = 5.0
MISSED_RENEWALS = 4


def acquire(location: Location) -> "FolderLock | Lease":
    return FolderLock(location) if location.is_local else Lease(location)


def _busy(location: Location, holder: str = "another process") -> StoreError:
    return StoreError(
        f"{location.url} is being written by {holder}. Wait for it to end, or use another store=. "
        "`pmu-sweep status` shows its progress."
    )


class FolderLock:
    """The operating system's lock, which ends with its process."""

    def __init__(self, location: Location) -> None:
        path = location.child(LOCK).url
        os.makedirs(os.path.dirname(path), exist_ok=True)
        self._lock = filelock.FileLock(path, timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise _busy(location) from None

    def check(self) -> None:
        """This lock cannot be lost."""

    def release(self) -> None:
        self._lock.release()


class Lease:
    """An object that its holder keeps rewriting. Whoever sees it stand still may take it over.

    Only changes are compared, never clocks, and every write is conditional on what was last read.
    """

    def __init__(self, location: Location) -> None:
        self._location, self._s3 = location, location.filesystem()
        bucket, key, _ = self._s3.split_path(location.child(LOCK).url)
        self._object = {"Bucket": bucket, "Key": key}
        self._holder = {"host": socket.gethostname(), "pid": os.getpid()}
        try:
            self._write(self._wait_for_turn())
        except FileNotFoundError:
            raise StoreError(f"{location.url}: there is no bucket {bucket}. Create it.") from None
        except OSError as error:
            if self._tag() is None:
                raise
            raise _busy(location) from error
        self._stop, self._writing = threading.Event(), threading.Lock()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def check(self) -> None:
        """Raise unless the lease is fresh enough that nobody can have taken it over."""
        with self._writing:
            try:
                if time.time() - self._renewed > 2 * RENEW_SECONDS:
                    self._write(self._last_tag)
            except OSError as error:
                raise StoreError(
                    f"{self._location.url}: this writer lost its lock ({error}). Stored results "
                    "are whole; run the command again to resume."
                ) from error

    def release(self) -> None:
        self._stop.set()
        self._renewer.join()
        with suppress(OSError):  # a lease left behind expires
            if self._tag() == self._last_tag:
                self._s3.call_s3("delete_object", **self._object)

    def _wait_for_turn(self) -> str | None:
        """The tag of a dead writer's lease, or None if there is no lease."""
        tag = self._tag()
        if tag is None:
            return None
        holder = json.loads(self._s3.cat_file(self._location.child(LOCK).url))
        if holder["host"] == self._holder["host"] and not psutil.pid_exists(holder["pid"]):
            return tag
        for _ in range(5 * MISSED_RENEWALS):
            time.sleep(RENEW_SECONDS / 5)
            now = self._tag()
            if now is None:
                return None
            if now != tag:
                raise _busy(self._location, f"process {holder['pid']} on {holder['host']}")
        return tag

    def _tag(self) -> str | None:
        try:
            return self._s3.call_s3("head_object", **self._object)["ETag"]
        except FileNotFoundError:
            return None

    def _write(self, replacing: str | None) -> None:
        condition: dict[str, Any] = {"IfMatch": replacing} if replacing else {"IfNoneMatch": "*"}
        body = json.dumps(self._holder | {"renewal": uuid.uuid4().hex}).encode()
        started = time.time()
        reply = self._s3.call_s3("put_object", Body=body, **self._object, **condition)
        self._last_tag, self._renewed = reply["ETag"], started

    def _renew(self) -> None:
        while not self._stop.wait(RENEW_SECONDS):
            with self._writing, suppress(Exception):  # ``check`` reports a lease gone stale
                self._write(self._last_tag)
