"""The method ``expected_error``."""

from collections.abc import Sequence

from sweep import cores
from sweep.estimation.modal.reduction import covariance_states
from sweep.placement.expected_error.trials import ROUNDS
from sweep.placement.record import Method, Problem, Workload
from sweep.placement.search.problem import Budget, Size, Solution


def _solve(problem: Problem, size: Size) -> Solution:
    return _solve_stages(problem, [size])[0]


def _solve_stages(problem: Problem, sizes: Sequence[Size]) -> list[Solution]:
    assert problem.design
    coverage = problem.coverage if problem.coverage.options.required else None
    return problem.design.solve_stages([problem.limit(size) for size in sizes], coverage)


def _flop(workload: Workload, count: int) -> float:
    options, model = workload.expected_error, workload.model
    n, g = covariance_states(model.n_machine_states, model.n_states), model.n_generators
    n += workload.further_states
    # The buses that it chooses have about twice the channels of an average one.
    channels = workload.channels * (2 if workload.catalogue.kind == "bus" else 1)
    m, steps = min(count * channels, 2 * g), options.steps(workload.simulation)
    score = steps * (n * (4 * m + 300) * (n + m + 2 * workload.displacements) + 5e6)
    if workload.search.is_fast(model.n_machine_states):
        exchanges = min(2 * count, options.evaluations * min(1, cores.LARGE / n) / 10)
        rankings = 0.7 * count + exchanges
        search = rankings * (3 * score + 25 * n**3)
    else:
        search = min(options.evaluations + 12 * count, 30 * count) * score  # the start is free
    if model.regulation:  # few faults then slip, so there are few trials and seldom a second search
        return search + workload.trials / 4 * workload.run_flop(count)
    return (search + workload.trials * workload.run_flop(count)) * (
        ROUNDS if workload.trials else 1
    )


EXPECTED_ERROR = Method(
    "minimises a Kalman filter's predicted error",
    _solve,
    needs="design",
    flop=_flop,
    sizes=(int, Budget),
    keeps_coverage=True,
    solve_stages=_solve_stages,
    preference=1,
    look=("#0072B2", "P"),
)
