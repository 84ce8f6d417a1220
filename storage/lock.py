"""One writer at a time, without a dead one ever blocking the next."""

import errno
import json
import math
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock

from storage.location import LOCK, Location
from storage.schema import StoreError

RENEW_SECONDS = 5.0
MISSED_RENEWALS = 4
REPLY_SECONDS = 5.0  # a renewal that waited out the client's own timeouts would let the lease lapse
ATTEMPTS = 3


def acquire(location: Location) -> "FolderLock | Lease":
    with location.explained(writing=True):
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
        except NotImplementedError as error:  # filelock's word for a file system without locks
            raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK)) from error

    def check(self) -> None:
        """This lock cannot be lost."""

    def release(self) -> None:
        self._lock.release()


class Lease:
    """An object that its holder keeps rewriting. Whoever sees it stand still may take it over.

    Only changes are compared, never clocks, and every write is conditional on what was last read.
    A request may take effect though its reply is lost, so the object names the lease that wrote it.
    """

    def __init__(self, location: Location) -> None:
        self._location, self._s3 = location, location.filesystem()
        bucket, key, _ = self._s3.split_path(location.child(LOCK).url)
        self._object = {"Bucket": bucket, "Key": key}
        self._holder = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pid_space": _pid_space(),
            "lease": uuid.uuid4().hex,
        }
        self._renewed = -math.inf
        try:
            self._last_tag = self._wait_for_turn()
            if not self._write():
                raise _busy(location)
        except FileNotFoundError:
            raise StoreError(f"{location.url}: there is no bucket {bucket}. Create it.") from None
        self._stop, self._writing = threading.Event(), threading.Lock()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def check(self) -> None:
        """Raise unless the lease is fresh enough that nobody can have taken it over."""
        with self._writing, self._location.explained(writing=True):
            if time.time() - self._renewed > 2 * RENEW_SECONDS and not self._write():
                raise StoreError(
                    f"{self._location.url}: this writer lost its lock to another. Stored results "
                    "are whole; run the command again to resume."
                )

    def release(self) -> None:
        self._stop.set()
        self._renewer.join()
        with suppress(Exception):  # a lease left behind expires
            tag, holder = self._read(REPLY_SECONDS)
            if holder.get("lease") != self._holder["lease"]:
                return
            try:  # the condition keeps a repeated request from deleting the next writer's lease
                self._call("delete_object", REPLY_SECONDS, IfMatch=tag)
            except OSError as error:
                if error.errno == errno.ENOSYS:  # this server has no conditional delete
                    self._call("delete_object", REPLY_SECONDS)

    def _wait_for_turn(self) -> str | None:
        """The tag of a dead writer's lease, or None if there is no lease."""
        tag, holder = self._read()
        if tag is None or self._has_ended(holder):
            return tag
        for _ in range(5 * MISSED_RENEWALS):
            time.sleep(RENEW_SECONDS / 5)
            now, holder = self._read()
            if now is None:
                return None
            if now != tag:
                raise _busy(self._location, f"process {holder.get('pid')} on {holder.get('host')}")
        return tag

    def _has_ended(self, holder: dict[str, Any]) -> bool:
        """Whether that is certain. A process id means nothing outside its own PID namespace."""
        ours = self._holder
        if not ours["pid_space"] or any(holder.get(k) != ours[k] for k in ("host", "pid_space")):
            return False
        try:
            os.kill(holder["pid"], 0)  # sends nothing; /proc may show another namespace's ids
        except OSError as error:
            return isinstance(error, ProcessLookupError)
        return False

    def _read(self, timeout: float | None = None) -> tuple[str | None, dict[str, Any]]:
        """The tag and the content. The tag comes first, so it is never a later writer's."""
        try:
            tag = self._call("head_object", timeout)["ETag"]
            content = self._s3.cat_file(self._location.child(LOCK).url, timeout=timeout)
        except FileNotFoundError:
            return None, {}
        try:
            return tag, dict(json.loads(content))
        except (ValueError, TypeError):
            return tag, {}

    def _write(self, timeout: float | None = None) -> bool:
        """Take or renew the lease. False if another writer has come between."""
        content = self._holder | {"renewal": uuid.uuid4().hex}
        body, started = json.dumps(content).encode(), time.time()
        for attempts_left in reversed(range(ATTEMPTS)):
            condition = {"IfMatch": self._last_tag} if self._last_tag else {"IfNoneMatch": "*"}
            try:
                self._last_tag = self._call("put_object", timeout, Body=body, **condition)["ETag"]
                break
            except Exception:  # S3 clients raise their own kinds for networks
                tag, holder = self._read(timeout)
                if tag != self._last_tag and holder.get("lease") != content["lease"]:
                    self._renewed = -math.inf
                    return False
                self._last_tag = tag
                if holder == content:
                    break
                if not attempts_left:
                    raise
        self._renewed = started
        return True

    def _renew(self) -> None:
        while not self._stop.wait(RENEW_SECONDS):
            with self._writing, suppress(Exception):  # ``check`` reports a lease gone stale
                self._write(REPLY_SECONDS)

    def _call(self, action: str, timeout: float | None, **arguments: Any) -> Any:
        return self._s3.call_s3(action, timeout=timeout, **self._object, **arguments)


def _pid_space() -> str | None:
    """Names this boot of this kernel, and this PID namespace in it. None except on Linux."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None
