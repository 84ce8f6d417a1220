"""The memory that a request needs, from the sizes of its case alone."""

from sweep.cases.case import Case
from sweep.cores import is_large
from sweep.dynamics.controls.catalogue import MODELS
from sweep.engines.machine import PROCESS_BYTES, local_workers, memory_limit
from sweep.engines.threaded import room
from sweep.errors import InputError
from sweep.estimation import filter_of
from sweep.estimation.modal.reduction import covariance_states
from sweep.observability.gramian import BLOCK_ROWS
from sweep.placement import METHODS
from sweep.placement.gramian.estimates import KEPT_SUMS
from sweep.settings.schema import Settings

RAY_BYTES = 700e6
STATES_PER_CONTROL = 4  # on average; from 2 to 4.4 on the public grids
RANK = 550  # of one point's responses to one perturbation size, on a large grid
CHEAP_GRAMIANS = 6e7  # points × states², which take about three core-minutes


def state_count(case: Case) -> int:
    return sum(4 if machine.td0 > 0 else 2 for machine in case.machines)


def model_state_count(case: Case, settings: Settings) -> int:
    """With any controls' states, which before they are started is an estimate."""
    records = case.detail.records if case.detail and settings.model.controls else ()
    return state_count(case) + STATES_PER_CONTROL * sum(r.model in MODELS for r in records)


def reduced_state_count(case: Case, settings: Settings) -> int:
    """Of the modes, in which the modal filter and ``expected_error`` hold their covariances."""
    return covariance_states(state_count(case), model_state_count(case, settings))


def needs(settings: Settings, what: str) -> bool:
    return any(METHODS[name].needs == what for name in settings.methods)


def has_gramians(case: Case, settings: Settings, points: int) -> bool:
    """Whether placements get their measures: if a method needs them, or if they come cheap.

    They are of a known network, and so say little of a filter that has to find the event.
    """
    is_cheap = points * state_count(case) ** 2 <= CHEAP_GRAMIANS
    return needs(settings, "gramians") or (
        is_cheap and not filter_of(settings.estimator).finds_event
    )


def working_bytes(case: Case, settings: Settings) -> float:
    """What a filter run or the simulation of a fault needs, with what is kept between runs."""
    points = case.buses if settings.sites.kind == "bus" else case.machines
    return _matrix_bytes(case, settings) + filter_of(settings.estimator).kept_bytes(len(points))


def _matrix_bytes(case: Case, settings: Settings) -> float:
    states = state_count(case), model_state_count(case, settings)
    held = filter_of(settings.estimator).covariance_states(*states)
    squares = 136.0 * state_count(case) ** 2 + 64.0 * held**2
    return squares + 32.0 * len(case.buses) * len(case.machines)


def perturbation_bytes(n_states: int, points: int) -> float:
    """What one Gramian task needs."""
    return 8.0 * points * n_states * (BLOCK_ROWS + min(n_states, RANK))


def factor_bytes(n_states: int, points: int) -> float:
    return points * n_states**2 * (4.4 if is_large(n_states) else 8.0)


def search_bytes(case: Case, settings: Settings, n_factors: int) -> float:
    """What a search needs beside the factors. On a small grid it forms their Gramians."""
    n = state_count(case)
    matrices = min(n_factors, KEPT_SUMS) if is_large(n) else n_factors
    if needs(settings, "design"):
        n = reduced_state_count(case, settings)
        matrices = max(matrices, 2 * settings.expected_error.steps(settings.simulation))
    channels = (settings.sites.kind == "bus") * (2 * len(case.buses) + 4 * len(case.branches))
    return working_bytes(case, settings) + 8.0 * n * (n * matrices + 4 * channels)


def memory_needed(
    case: Case, settings: Settings, n_factors: int, searches: int = 1, runs: int = 1
) -> float:
    """Peak bytes on the machine that runs the command, if so many searches and runs are to do."""
    n, engine = state_count(case), settings.engine
    driver = PROCESS_BYTES + _matrix_bytes(case, settings) + factor_bytes(n, n_factors)
    stages = [
        (perturbation_bytes(n, n_factors), len(settings.gramian.perturbations)),
        (search_bytes(case, settings, n_factors), searches),
        (working_bytes(case, settings), runs),
    ]
    if engine.kind == "serial":
        return driver + max(size for size, _ in stages)
    workers = local_workers(engine)
    if engine.kind == "threads":
        most = room(engine)
        return driver + max(max(size, min(size * min(workers + 1, k), most)) for size, k in stages)
    driver += RAY_BYTES + stages[0][0]  # a part that is being merged, and one that waits
    if engine.kind == "cluster":
        return driver
    return driver + workers * PROCESS_BYTES + max(size * min(workers, k) for size, k in stages)


def check_memory(case: Case, settings: Settings, n_factors: int) -> None:
    needed, limit = memory_needed(case, settings, n_factors), memory_limit()
    if needed <= limit:
        return
    alone = settings.model_copy(
        update={"engine": settings.engine.model_copy(update={"kind": "serial"})}
    )
    if (serial := memory_needed(case, alone, n_factors)) <= limit:
        remedy = f"Lower engine.workers, or use engine=serial, which needs {serial / 1e9:.1f} GB."
    elif memory_needed(case, alone, 0) <= limit:
        remedy = "Use a larger machine, or methods=expected_error, which needs no Gramians."
    else:
        remedy = "Use a larger machine, or an equivalent of the case with fewer generators."
    raise InputError(
        f"{case.name} has {len(case.machines)} generators and {state_count(case)} states, "
        f"which need about {needed / 1e9:.1f} GB. This machine has {limit / 1e9:.1f} GB. {remedy}"
    )
