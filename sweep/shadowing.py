"""Users' files named ``sweep.py`` or ``storage.py``, which Python would import in our place."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("sweep", "storage")
ROOT = Path(__file__).parents[1]


def refuse_hidden(package: str) -> None:
    """Raise if importing ``package`` would run someone else's file."""
    if file := _stranger(find_spec(package)):
        raise ImportError(
            f"{file} hides the package `{package}` of pmu-sweep. Rename it, or work in another "
            "folder.",
            name=package,
            path=file,
        )


def hides_us(folder: str) -> bool:
    return any(_stranger(PathFinder.find_spec(package, [folder])) for package in PACKAGES)


def leave_working_folder() -> None:
    """``python -m`` searches the working folder first, which the installed command does not."""
    if sys.path and Path(sys.path[0]).resolve() == Path.cwd() != ROOT.resolve():
        del sys.path[0]


def _stranger(spec: ModuleSpec | None) -> str | None:
    if spec is None or spec.origin is None:  # a folder with no __init__.py yields to a package
        return None
    ours = ROOT / spec.name / "__init__.py"
    return None if Path(spec.origin).resolve() == ours.resolve() else spec.origin
