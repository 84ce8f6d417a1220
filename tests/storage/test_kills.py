import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks a process for each kill")
def test_killed_drivers_resume_to_the_same_dataset():
    arguments = [sys.executable, "-m", "tests.killed_run", "5", "1"]
    reply = subprocess.run(
        arguments, capture_output=True, text=True, cwd=Path(__file__).parents[2], timeout=900
    )
    assert "5 serial and 1 local kills resumed" in reply.stdout, reply.stdout + reply.stderr
