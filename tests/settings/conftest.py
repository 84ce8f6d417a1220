from pathlib import Path

import pytest

from sweep.settings.compose import compose_one, read_sources


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.fixture
def study(write):
    """The settings of a study file with this content, at ``in/study.yaml``."""

    def study(content, *overrides, folders=(), **values):
        sources = read_sources(write("in/study.yaml", content), folders)
        return compose_one(sources, overrides, values).settings

    return study
