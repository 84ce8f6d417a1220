"""Progress on stderr: bars in a terminal, and a line now and then in a log."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich import progress as rich
from rich.console import Console

from sweep.cli.output import tell
from sweep.study.progress import Advance, Progress

FIRST_SILENCE, LONGEST_SILENCE = 45, 3600  # s between the lines of a log


@contextmanager
def progress_bars() -> Iterator[Progress]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _log_lines()
        return
    columns = (
        rich.TextColumn("{task.description:12}"),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("left"),
        rich.TimeRemainingColumn(),
    )
    with rich.Progress(
        *columns,
        console=console,
        speed_estimate_period=300,
        redirect_stdout=False,
        refresh_per_second=2,
    ) as bars:

        def stage(name: str, total: int) -> Advance:
            task = bars.add_task(name, total=total)
            return lambda amount: bars.advance(task, amount)

        yield stage


def _log_lines() -> Progress:
    """Each silence is twice the last, so that even a slow sweep leaves a short log."""
    told, silence = monotonic(), FIRST_SILENCE

    def stage(name: str, total: int) -> Advance:
        started, done = monotonic(), 0

        def advance(amount: int) -> None:
            nonlocal done, told, silence
            done, now = done + amount, monotonic()
            if 0 < done < total and now - told >= silence:
                told, silence = now, min(2 * silence, LONGEST_SILENCE)
                left = timedelta(seconds=round((now - started) * (total - done) / done))
                tell(f"{name}: {done} of {total}, {left} left")

        return advance

    return stage
