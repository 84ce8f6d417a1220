"""Whole commands, with the kernels already compiled."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import report, timed


def main(case: str) -> None:
    program = str(Path(sys.executable).with_name("pmu-sweep"))

    def seconds(arguments: list[str], repeats: int) -> float:
        def run() -> None:
            subprocess.run([program, *arguments], check=True, capture_output=True)

        return timed(run, repeats)[0]

    python = timed(lambda: subprocess.run([sys.executable, "-c", ""], check=True), 5)[0]
    report("an empty Python", f"{python:.2f} s")
    report("--help", f"{seconds(['--help'], 5):.2f} s")
    for arguments in (["place", "pmus=8"], ["place", "pmus=8", f"case={case}"]):
        report(" ".join(arguments)[:44], f"{seconds(arguments, 3):.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        report("run", f"{seconds(['run', f'store={folder}/store'], 1):.0f} s")
