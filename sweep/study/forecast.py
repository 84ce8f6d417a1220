"""Rough forecasts of a sweep's memory and time, from the sizes of the case alone."""

from dataclasses import dataclass

from sweep.cases.case import Case
from sweep.engines.machine import PROCESS_BYTES, local_workers, memory_limit
from sweep.engines.protocol import EngineOptions
from sweep.errors import InputError
from sweep.settings.schema import Settings

RAY_BYTES = 700e6
# The arithmetic below runs at about this rate on one core of the machine in docs/performance.md.
FLOPS = 30e9


@dataclass(frozen=True)
class Forecast:
    memory_bytes: float
    core_seconds: float


def state_count(case: Case) -> int:
    return sum(4 if machine.td0 > 0 else 2 for machine in case.machines)


def sites_per_block(n_states: int, options: EngineOptions) -> int:
    """How many generators' factors one Gramian task works on."""
    return max(1, int(options.block_megabytes * 1e6 / (8 * n_states**2)))


def memory_needed(case: Case, engine: EngineOptions, *, gramians: bool) -> float:
    """Peak bytes on the machine that runs the command."""
    g, n = len(case.machines), state_count(case)
    square = 8.0 * n * n
    working = PROCESS_BYTES + 40 * square + 32.0 * len(case.buses) * g
    # The searches hold the factors and their formed Gramians; making them takes a few blocks.
    factors = g * square * gramians
    blocks = 3 * min(g, sites_per_block(n, engine)) * (square + 4e3 * n) * gramians
    if engine.kind == "serial":
        return working + factors + max(factors, blocks)
    workers = local_workers(engine) if engine.kind == "local" else 0
    return working + RAY_BYTES + 2 * factors + blocks + workers * (working + max(factors, blocks))


def check_memory(case: Case, engine: EngineOptions, *, gramians: bool) -> None:
    needed, limit = memory_needed(case, engine, gramians=gramians), memory_limit()
    if needed > limit:
        serial = memory_needed(
            case, engine.model_copy(update={"kind": "serial"}), gramians=gramians
        )
        remedy = (
            f"Lower engine.workers, or use engine=serial, which needs {serial / 1e9:.1f} GB."
            if serial <= limit
            else "Use a larger machine, or an equivalent of the case with fewer generators."
        )
        raise InputError(
            f"{case.name} has {len(case.machines)} generators and {state_count(case)} states, "
            f"which need about {needed / 1e9:.1f} GB. This machine has {limit / 1e9:.1f} GB. "
            + remedy
        )


def forecast(
    case: Case, settings: Settings, counts: int, runs: int, gramian_substeps: int, substeps: int
) -> Forecast:
    g, n = len(case.machines), state_count(case)
    derivative = 8.0 * g * g + 100 * n
    simulations = len(settings.gramian.perturbations) * n * settings.gramian.samples
    blocks = -(-g // sites_per_block(n, settings.engine))
    gramians = simulations * (2 * gramian_substeps * derivative * blocks + 8 * g * n)
    searches = counts * 2e4 * n**3
    if "expected_error" in settings.methods:
        searches += counts * 200 * settings.expected_error.evaluations * n**3
    frame = 4 * n * substeps * derivative + 2.4 * n**3 + (n + g) ** 3 / 3 + 4 * n * g * (n + g)
    run = settings.simulation.frames * (frame + 1e6)
    seconds = (gramians + searches) * settings.needs_gramians + runs * run
    memory = memory_needed(case, settings.engine, gramians=settings.needs_gramians)
    return Forecast(memory, seconds / FLOPS)
