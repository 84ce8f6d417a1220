"""Tasks, and what any engine does with them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from sweep.options import Count, Options, Positive


class EngineOptions(Options):
    kind: Literal["local", "cluster", "serial", "threads"]
    workers: Count | None
    address: str
    timeout: Positive
    batch: Count
    in_flight: Count
    attempts: Count
    block_megabytes: Positive


class Task(NamedTuple):
    """``function(*arguments)``. The key stays with the driver, and comes back with the result."""

    key: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    memory: float = 0  # bytes that it needs beyond an idle worker's


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that kept failing."""

    reason: str


class Engine(Protocol):
    def share(self, value: Any) -> Any:
        """An argument that stands for ``value``, which is sent to each worker only once."""

    def share_each(self, values: Iterable[Any]) -> Sequence[Any]:
        """The values, sent one by one. A worker fetches only those that it looks at."""

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Each task's key with its result or ``Failure``, in any order. Tasks are drawn lazily."""


def attempt(attempts: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, or a ``Failure`` once it has raised ``attempts`` times."""
    for _ in range(attempts):
        try:
            return function(*arguments)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    return Failure(reason)
