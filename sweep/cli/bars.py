"""Progress on stderr: bars in a terminal, and a line now and then in a log."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich import progress as rich
from rich.console import Console

from sweep.cli.output import tell
from sweep.report.rounding import number
from sweep.study.forecast import Forecast
from sweep.study.progress import Advance, Progress, Stage

FIRST_SILENCE, LONGEST_SILENCE = 45, 3600  # s between the lines of a log
TRUSTED = 20  # finished tasks, whose pace then counts as much as the forecast


def tell_forecast(cost: Forecast) -> None:
    for warning in cost.warnings:
        tell(f"warning: {warning}")
    if not cost.warnings and cost.total_seconds > 2 * FIRST_SILENCE:
        minutes = number(cost.total_seconds / 60, 2)
        tell(f"This takes about {minutes} minutes and {cost.memory_bytes / 1e9:.1f} GB.")


class Clock:
    """A stage's time left: by the forecast at first, then more and more by its own pace."""

    def __init__(self, stage: Stage, total: int, expected: float) -> None:
        self.stage, self.total, self.done = stage, total, 0
        self._expected, self._duration, self._started = expected, expected, monotonic()

    def advance(self, amount: int, now: float) -> None:
        self.done += amount
        at_this_pace = (now - self._started) * self.total / self.done
        trust = self.done / min(self.total, self.done + TRUSTED) if self._expected else 1
        self._duration = trust * at_this_pace + (1 - trust) * self._expected

    def share(self, now: float) -> float:
        return min((now - self._started) / self._duration, 0.99) if self._duration else 0

    def text(self, now: float) -> str:
        left = round(self._started + self._duration - now)
        if self.done == self.total:
            time = f", in {timedelta(seconds=round(self._duration))}"
        elif left >= 0:
            time = f", {timedelta(seconds=left)} left" * bool(self._duration)
        else:
            time = f", {timedelta(seconds=-left)} over the forecast" * bool(self._duration)
        return f"{self.done} of {self.total}{time}"


Show = Callable[[Clock, float], None]


@contextmanager
def progress_bars(cost: Forecast | None = None) -> Iterator[Progress]:
    """A task can take minutes, so the stage at hand is also shown again each second."""
    console, stopped, lock = Console(stderr=True), threading.Event(), threading.Lock()
    clocks: list[Clock] = []
    expected = cost.seconds if cost else {}

    def update(amount: int = 0) -> None:
        with lock:
            now = monotonic()
            if amount:
                clocks[-1].advance(amount, now)
            if clocks:
                show(clocks[-1], now)

    def stage(name: Stage, total: int) -> Advance:
        clocks.append(Clock(name, total, expected.get(name, 0)))
        if expected.get(name, 0) > FIRST_SILENCE and not console.is_terminal:
            tell(f"{name}: {clocks[-1].text(monotonic())}")
        return update

    def tick() -> None:
        while not stopped.wait(1):
            update()

    with _bars(console) if console.is_terminal else _log_lines() as show:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield stage
        finally:
            stopped.set()
            ticker.join()


@contextmanager
def _bars(console: Console) -> Iterator[Show]:
    columns = ("{task.description:13}", rich.BarColumn(), "{task.fields[text]}")
    with rich.Progress(
        *columns, console=console, redirect_stdout=False, refresh_per_second=2
    ) as bars:
        tasks: dict[Clock, rich.TaskID] = {}

        def show(clock: Clock, now: float) -> None:
            if clock not in tasks:
                tasks[clock] = bars.add_task(clock.stage, total=1, text="")
            share = 1 if clock.done == clock.total else clock.share(now)
            bars.update(tasks[clock], completed=share, text=clock.text(now))

        yield show


@contextmanager
def _log_lines() -> Iterator[Show]:
    """Each silence is twice the last, so that even a slow sweep leaves a short log."""
    told, silence = monotonic(), FIRST_SILENCE

    def show(clock: Clock, now: float) -> None:
        nonlocal told, silence
        if clock.done < clock.total and now - told >= silence:
            told, silence = now, min(2 * silence, LONGEST_SILENCE)
            tell(f"{clock.stage}: {clock.text(now)}")

    yield show
