"""The bank of filters as a study sees it."""

from sweep.dynamics.model import Model
from sweep.estimation.modal.reduction import covariance_states
from sweep.estimation.multi_model import mismatch
from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.kept import MOST_BYTES
from sweep.estimation.multi_model.linear import Linear
from sweep.estimation.multi_model.weighing import run_bank
from sweep.estimation.problem import Estimate, FilterProblem
from sweep.estimation.record import Filter


def _run(problem: FilterProblem) -> Estimate:
    return run_bank(problem.prepared, problem.record, problem.substeps).estimate


def _frame_flop(model: Model, m: float, substeps: int) -> float:
    return 40 * substeps * model.derivative_flop + 40 * m * (m + model.n_states)


def _gains_flop(model: Model, m: float) -> float:
    """With those of the calm filters, which about a third of the events call for."""
    r = covariance_states(model.n_machine_states, model.n_states) + mismatch.COMPONENTS
    signatures = 20 * model.n_generators
    recursion = 90 * (r * (r + m) * (6 * m + 100) + m**3)
    return 1.3 * (1.5e9 + recursion + 30 * signatures * (r + m) * (2 * m + 150))


MULTI_MODEL = Filter(
    _run,
    _frame_flop,
    frame_seconds=8e-4,
    further_states=mismatch.COMPONENTS,
    gains_flop=_gains_flop,
    kept_bytes=lambda points: min(1e4 * points**2, 1.5 * MOST_BYTES),
    prepare=Bank.of,
    modes=lambda told: Linear.of(told).modes,
    covariance_states=covariance_states,
    learn=mismatch.learn,
    tune=mismatch.tune,
    calibrates=True,
    finds_event=True,
)
