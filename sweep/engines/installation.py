"""Which pmu-sweep a process would import.

This module is sent whole to nodes that may lack the package, so it uses the standard library only.
"""

import hashlib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path


def installation() -> tuple[str, list[str]]:
    """The version with a digest of the code, and where that code is. Nothing is imported.

    Builds between two releases share a version, so the version alone would not tell them apart.
    """
    specs = [find_spec(package) for package in ("sweep", "storage")]
    origins = [Path(spec.origin) for spec in specs if spec and spec.origin]
    places = [path.parent if path.name == "__init__.py" else path for path in origins]
    digest = hashlib.sha256()
    for place in places:
        for parts in sorted(path.relative_to(place).parts for path in place.rglob("*.py")):
            if not any(part.startswith(".") for part in parts):  # editors' copies
                digest.update(place.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    try:
        build = f"{metadata.version('pmu-sweep')} (code {digest.hexdigest()[:8]})"
    except metadata.PackageNotFoundError:
        build = "not installed"
    return build, [str(place) for place in places]
