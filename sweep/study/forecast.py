"""Rough forecasts of a sweep's memory and time, from the sizes of the case alone."""

from dataclasses import dataclass

from sweep.cases.case import Case
from sweep.engines.machine import PROCESS_BYTES, local_workers, memory_limit
from sweep.engines.protocol import EngineOptions
from sweep.errors import InputError
from sweep.placement.expected_error import ExpectedErrorOptions
from sweep.settings.schema import Settings
from sweep.sites.readings import Readings

RAY_BYTES = 700e6
# The arithmetic below runs at about this rate on one core of the machine in docs/performance.md.
FLOPS = 30e9
FULL_TRIAL_STATES = 400


@dataclass(frozen=True)
class Forecast:
    memory_bytes: float
    core_seconds: float


def state_count(case: Case) -> int:
    return sum(4 if machine.td0 > 0 else 2 for machine in case.machines)


def sites_per_block(n_states: int, options: EngineOptions) -> int:
    """How many generators' factors one Gramian task works on."""
    return max(1, int(options.block_megabytes * 1e6 / (8 * n_states**2)))


def trial_count(n_states: int, options: ExpectedErrorOptions) -> int:
    """The most design faults that the real filter is run on: fewer where a run is dear."""
    return int(options.trials * min(1, (FULL_TRIAL_STATES / n_states) ** 3))


def working_bytes(case: Case) -> float:
    """What a filter run or a search needs beside the Gramians."""
    return 320.0 * state_count(case) ** 2 + 32.0 * len(case.buses) * len(case.machines)


def block_bytes(n_states: int, points: int) -> float:
    """What one Gramian task needs."""
    return 3 * points * (8.0 * n_states + 4e3) * n_states


def memory_needed(case: Case, engine: EngineOptions, n_factors: int) -> float:
    """Peak bytes on the machine that runs the command, with so many Gramian factors."""
    n = state_count(case)
    working = PROCESS_BYTES + working_bytes(case)
    # The searches hold the factors and their formed Gramians; making them takes a few blocks.
    factors = n_factors * 8.0 * n * n
    blocks = block_bytes(n, min(n_factors, sites_per_block(n, engine)))
    if engine.kind == "serial":
        return working + factors + max(factors, blocks)
    workers = local_workers(engine) if engine.kind == "local" else 0
    return working + RAY_BYTES + 2 * factors + blocks + workers * (working + max(factors, blocks))


def check_memory(case: Case, engine: EngineOptions, n_factors: int) -> None:
    needed, limit = memory_needed(case, engine, n_factors), memory_limit()
    if needed > limit:
        serial = memory_needed(case, engine.model_copy(update={"kind": "serial"}), n_factors)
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
    case: Case,
    settings: Settings,
    readings: Readings,
    counts: int,
    runs: int,
    gramian_substeps: int,
    substeps: int,
) -> Forecast:
    g, n = len(case.machines), state_count(case)
    channels, points = len(readings.point), int(readings.point.max()) + 1
    derivative = 8.0 * g * g + 100 * n
    simulations = len(settings.gramian.perturbations) * n * settings.gramian.samples
    blocks = -(-points // sites_per_block(n, settings.engine))
    gramians = simulations * (2 * gramian_substeps * derivative * blocks + 2 * channels * n)
    searches = counts * 400.0 * points * n**3
    frame = 4 * n * substeps * derivative + 2.4 * n**3 + (n + g) ** 3 / 3 + 4 * n * g * (n + g)
    run = settings.simulation.frames * (frame + 1e6)
    if "expected_error" in settings.methods:
        trials = trial_count(n, settings.expected_error)
        searches += counts * (1.5e4 * n**2 * (n + 100) + trials * run)
    seconds = (gramians + searches) * settings.needs_gramians + runs * run
    memory = memory_needed(case, settings.engine, points * settings.needs_gramians)
    return Forecast(memory, seconds / FLOPS)
