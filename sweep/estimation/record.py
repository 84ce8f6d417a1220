"""What a study needs to know of a filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep.dynamics.model import Model
from sweep.estimation.modal.basis import Modes, modes_of
from sweep.estimation.problem import Estimate, FilterProblem
from sweep.estimation.tuning import DesignRun, Tuning, design_tuning, model_errors
from sweep.grid.grid import Grid
from sweep.sites.readings import Meters


class GridModel(NamedTuple):
    """What a filter is told of the grid before any event."""

    grid: Grid
    meters: Meters
    interval: float  # s between frames
    tuning: Tuning | None  # the design's; None if each event brings its own

    def modes(self) -> Modes:
        return modes_of(self.grid, self.interval, self.tuning is not None)


@dataclass(frozen=True)
class Filter:
    """A state estimator."""

    run: Callable[[FilterProblem], Estimate]
    flop: Callable[[Model, float, int], float]  # of a frame, with so many rows and sub-steps
    frame_seconds: float = 0.0  # further, in the interpreter, which no BLAS speeds up
    further_states: int = 0  # at most, that it estimates beside the model's
    gains_flop: Callable[[Model, float], float] = lambda model, rows: 0.0  # once for a placement
    kept_bytes: Callable[[int], float] = lambda points: 0.0  # between runs, in one process
    # What all its runs on one grid share, such as modes.
    prepare: Callable[[GridModel], Any] = lambda told: None
    # Its linear model at rest, from which ``expected_error`` predicts its error.
    modes: Callable[[GridModel], Modes] = GridModel.modes
    # The size of its covariance, from the numbers of the machines' states and of all states.
    covariance_states: Callable[[int, int], int] = lambda of_machines, every: every
    # Its tuning: what it takes from one design event, and what it makes of all those.
    learn: Callable[[DesignRun], Any] = model_errors
    tune: Callable[[Sequence[Any]], Tuning] = design_tuning
    calibrates: bool = False  # on the quiet time, so that wrong data need no more noise in R
    finds_event: bool = False  # it is never told the event, and names the likeliest
    # A search tries its placements by running it. Beyond a covariance of this size the trials
    # thin out with its cube, down to the fewest.
    full_trial_states: int = 400
    fewest_trials: int = 0

    def trial_count(self, model: Model, asked: int) -> int:
        """The most design events that a placement is tried on."""
        states = self.covariance_states(model.n_machine_states, model.n_states)
        affordable = int(asked * (self.full_trial_states / states) ** 3)
        return min(asked, max(affordable, self.fewest_trials))
