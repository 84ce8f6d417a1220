"""Settings that are paths, as seen from another folder."""

import os
import re

from sweep.cases import BUILT_IN


def anchored(key: str, text: str, folder: str) -> str:
    """The path that ``text`` means in ``folder``. Built-in cases and URLs are no paths."""
    path = text.removeprefix("file://") if key == "store" else text
    if not path or re.match(r"\w\w+://", path) or (key == "case" and path.lower() in BUILT_IN):
        return text
    # Not resolved: a link's own name is the case's name, and the DYR file lies beside the link.
    return os.path.join(folder, os.path.expanduser(path))
