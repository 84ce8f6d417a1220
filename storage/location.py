"""Where a store is, and whether what is there is one."""

import errno
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from storage.schema import FORMAT, FORMAT_VERSION, StoreError

# Inside an array's folder, because zarr warns of any file that it does not know in a group's.
LOCK = "status/.writer.lock"
PARTIAL = re.compile(r"zarr\..*\.partial")  # the root metadata of a writer killed while writing it
REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Make room"),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Check the permissions"),
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), "Raise the limit on open files"),
    **dict.fromkeys((errno.ENOLCK, errno.ENOSYS), "Put the store where files can be locked"),
}


@dataclass(frozen=True)
class Location:
    """A local folder or an ``s3://`` prefix."""

    url: str

    @classmethod
    def parse(cls, location: str | os.PathLike[str]) -> "Location":
        text = os.fspath(location).removeprefix("file://")
        if not re.match(r"\w\w+://", text):
            return cls(os.path.normpath(os.path.expanduser(text)))
        if not text.startswith("s3://"):
            raise StoreError(f"{text}: a store is a local path or an s3:// URL.")
        return cls(text.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return not self.url.startswith("s3://")

    @property
    def name(self) -> str:
        return os.path.basename(os.path.abspath(self.url))

    def child(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def filesystem(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            return fsspec.filesystem("s3", use_listings_cache=False)
        except ImportError:
            raise StoreError(
                f"{self.url}: S3 stores need the s3 extra. Install it with `pip install s3fs`."
            ) from None

    def zarr_store(self, *, read_only: bool) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self.filesystem()  # says so if s3fs is missing
        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.url, storage_options=options, read_only=read_only)

    @contextmanager
    def explained(self, *, writing: bool) -> Iterator[None]:
        """Turn a failure into a ``StoreError``. Put nothing but the store's own I/O inside."""
        kinds = OSError if self.is_local else Exception  # S3 clients have their own for networks
        try:
            yield
        except StoreError:
            raise
        except kinds as error:
            reason = str(getattr(error, "strerror", None) or error) or type(error).__name__
            reason = " ".join(reason.split()).rstrip(".")
            remedy = "Check the network, credentials, bucket and endpoint"
            if self.is_local:
                remedy = REMEDIES.get(getattr(error, "errno", 0), "Check the path and its disk")
            raise StoreError(
                f"Cannot write {self.url}: {reason}. Results marked done are whole. {remedy}, "
                "then repeat the command to resume."
                if writing
                else f"{self.url} cannot be read: {reason}. {remedy}, then repeat the command."
            ) from error

    def incomplete(self, part: str) -> StoreError:
        return StoreError(
            f"{self.url} is incomplete: {part} is missing or damaged. Copy the whole folder again, "
            "or run the sweep into another store=."
        )

    def read(self, name: str) -> bytes | None:
        """The content of a file in the store, or None if there is none."""
        with self.explained(writing=False), suppress(FileNotFoundError, NotADirectoryError):
            return self.filesystem().cat_file(self.child(name).url)
        return None

    def entries(self) -> list[str]:
        """Names in the folder, without what a writer killed before its first write leaves."""
        paths = []
        with self.explained(writing=False), suppress(FileNotFoundError):
            paths = self.filesystem().ls(self.url, detail=False)
        names = (path.rstrip("/").rsplit("/", 1)[-1] for path in paths)
        folder, lock = LOCK.split("/")
        return sorted(
            name
            for name in names
            if not PARTIAL.fullmatch(name)
            and (name != folder or set(self.child(folder).entries()) - {lock})
        )

    def remove_partial_files(self) -> None:
        with self.explained(writing=True):
            for name in os.listdir(self.url) if self.is_local else ():
                if PARTIAL.fullmatch(name):
                    os.remove(self.child(name).url)

    def attributes(self) -> dict[str, Any] | None:
        """The store's root attributes, or None if this is not a store."""
        content = self.read("zarr.json")
        try:
            attributes = json.loads(content or "")["attributes"]
        except (ValueError, KeyError, TypeError):
            return None
        if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
            return None
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{self.url} has store format {attributes['format_version']}, and this pmu-sweep "
                f"reads up to {FORMAT_VERSION}. Upgrade pmu-sweep."
            )
        return attributes
