"""How stages report their progress."""

from collections.abc import Callable

Advance = Callable[[int], None]
# Called with a stage's name and its amount of work; returns what to call as work gets done.
Progress = Callable[[str, int], Advance]


def silent(name: str, total: int) -> Advance:
    return lambda amount: None
