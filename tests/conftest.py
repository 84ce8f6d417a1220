from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party cases and reference outputs, which the project does not ship."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the PST cases and reference outputs in ../shared")
    return SHARED
