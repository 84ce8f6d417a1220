"""What runs tasks, and the engine that runs them in this process."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the thread pools are looked up)
from threadpoolctl import ThreadpoolController

from sweep.study.settings import EngineOptions


class Task(NamedTuple):
    """``function(*arguments)``. The key stays with the driver, and comes back with the result."""

    key: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that kept failing."""

    reason: str


class Engine(Protocol):
    def share(self, value: Any) -> Any:
        """An argument that stands for ``value``, which is sent to each worker only once."""

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Each task's key with its result or ``Failure``, in any order. Tasks are drawn lazily."""


class SerialEngine:
    def __init__(self, attempts: int) -> None:
        self._attempts = attempts

    def share(self, value: Any) -> Any:
        return value

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        for task in tasks:
            with one_thread():
                result = attempt(self._attempts, task.function, *task.arguments)
            yield task.key, result


def start_engine(options: EngineOptions) -> AbstractContextManager[Engine]:
    if options.kind == "serial":
        return nullcontext(SerialEngine(options.attempts))
    from sweep.study import ray_session

    return (ray_session.local if options.kind == "local" else ray_session.cluster)(options)


def attempt(attempts: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, or a ``Failure`` once it has raised ``attempts`` times."""
    for _ in range(attempts):
        try:
            return function(*arguments)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    return Failure(reason)


def one_thread() -> AbstractContextManager[Any]:
    """Pin BLAS to one thread. Threads slow matrices this small, and change their rounding."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
