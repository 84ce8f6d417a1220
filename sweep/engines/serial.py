"""Tasks in this process."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sweep.engines.protocol import Task, attempt
from sweep.engines.threads import one_thread


class SerialEngine:
    def __init__(self, attempts: int) -> None:
        self._attempts = attempts

    def share(self, value: Any) -> Any:
        return value

    def share_each(self, values: Iterable[Any]) -> Sequence[Any]:
        return list(values)

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        for task in tasks:
            with one_thread():
                result = attempt(self._attempts, task.function, *task.arguments)
            yield task.key, result
