"""Where a store is, and whether what is there is one."""

import json
import os
import re
from dataclasses import dataclass
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from storage.schema import FORMAT, FORMAT_VERSION, StoreError

# Inside an array's folder, because zarr warns of any file that it does not know in a group's.
LOCK = "status/.writer.lock"
PARTIAL = re.compile(r"zarr\..*\.partial")  # the root metadata of a writer killed while writing it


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
        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.url, storage_options=options, read_only=read_only)

    def entries(self) -> list[str]:
        """Names in the folder, without what a writer killed before its first write leaves."""
        try:
            paths = self.filesystem().ls(self.url, detail=False)
        except FileNotFoundError:
            return []
        names = (path.rstrip("/").rsplit("/", 1)[-1] for path in paths)
        folder, lock = LOCK.split("/")
        return sorted(
            name
            for name in names
            if not PARTIAL.fullmatch(name)
            and (name != folder or set(self.child(folder).entries()) - {lock})
        )

    def remove_partial_files(self) -> None:
        for name in os.listdir(self.url) if self.is_local else ():
            if PARTIAL.fullmatch(name):
                os.remove(self.child(name).url)

    def attributes(self) -> dict[str, Any] | None:
        """The store's root attributes, or None if this is not a store."""
        filesystem = self.filesystem()
        try:
            attributes = json.loads(filesystem.cat_file(f"{self.url}/zarr.json"))["attributes"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        except Exception as error:  # S3 clients raise their own kinds for credentials and networks
            remedy = "permissions" if self.is_local else "credentials, bucket and endpoint"
            raise StoreError(f"{self.url} cannot be read: {error}. Check the {remedy}.") from error
        if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
            return None
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{self.url} has store format {attributes['format_version']}, and this pmu-sweep "
                f"reads up to {FORMAT_VERSION}. Upgrade pmu-sweep."
            )
        return attributes
