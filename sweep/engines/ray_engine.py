"""Tasks on a running Ray."""

import itertools
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError

from sweep.engines.protocol import EngineOptions, Failure, Task, attempt
from sweep.engines.threads import one_thread

TASKS_PER_CORE = 3  # one running, one ready and one that shows the autoscaler demand
KEPT_BY_WORKER = 3


@dataclass(frozen=True)
class _Shared:
    """Hides a reference from Ray, which would otherwise unpickle its value for every task."""

    reference: Any


_fetched: OrderedDict[str, Any] = OrderedDict()


def _resolve(argument: Any) -> Any:
    """A shared value, kept between tasks so that what it has worked out is kept too."""
    if not isinstance(argument, _Shared):
        return argument
    key = argument.reference.hex()
    if key not in _fetched:
        _fetched[key] = ray.get(argument.reference)
    _fetched.move_to_end(key)
    if len(_fetched) > KEPT_BY_WORKER:
        _fetched.popitem(last=False)
    return _fetched[key]


def _execute(attempts: int, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with one_thread():
        return attempt(attempts, function, *map(_resolve, arguments))


class RayEngine:
    def __init__(self, options: EngineOptions) -> None:
        self._options = options
        # Ray itself retries a task whose worker or node is lost.
        retries = {"max_retries": options.attempts, "enable_task_events": False}
        self._remote = ray.remote(_execute).options(num_cpus=1, **retries)

    def share(self, value: Any) -> Any:
        return _Shared(ray.put(value))

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        keys: dict[Any, Any] = {}
        waiting, cap, counted = iter(tasks), 0, -float("inf")
        while True:
            if time.monotonic() - counted > 5:  # the cluster may grow and shrink
                cores = int(ray.cluster_resources().get("CPU", 0))
                cap, counted = (
                    max(self._options.in_flight, TASKS_PER_CORE * cores),
                    time.monotonic(),
                )
            for task in itertools.islice(waiting, max(cap - len(keys), 0)):
                reference = self._remote.remote(
                    self._options.attempts, task.function, task.arguments
                )
                keys[reference] = task.key
            if not keys:
                return
            ray.wait(list(keys), timeout=5)
            for reference in ray.wait(list(keys), num_returns=len(keys), timeout=0)[0]:
                yield keys.pop(reference), _result(reference)


def _result(reference: Any) -> Any:
    try:
        return ray.get(reference)
    except RayError as error:
        cause = getattr(error, "cause", None) or error
        return Failure(f"{type(cause).__name__}: {str(cause).strip().splitlines()[0]}")
