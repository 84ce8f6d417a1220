"""Starting the engine that the settings name."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from sweep.engines.protocol import Engine, EngineOptions
from sweep.engines.serial import SerialEngine
from sweep.engines.threaded import threads


def start_engine(options: EngineOptions) -> AbstractContextManager[Engine]:
    if options.kind == "serial":
        return nullcontext(SerialEngine(options.attempts))
    if options.kind == "threads":
        return threads(options)
    from sweep.engines import ray_session

    return (ray_session.local if options.kind == "local" else ray_session.cluster)(options)


@contextmanager
def engine_on_demand(options: EngineOptions) -> Iterator[Callable[[], Engine]]:
    """Starts the engine when first called, so a finished sweep never waits for Ray."""
    with ExitStack() as stack:
        engine = cache(lambda: stack.enter_context(start_engine(options)))
        if options.kind == "cluster":
            engine()  # a wrong address is bad input, to be refused before anything is written
        yield engine
