"""Filter runs: what a worker does with one batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.engines.protocol import Failure, attempt
from sweep.estimation.problem import (
    EstimatorOptions,
    FilterProblem,
    ScoreOptions,
    Weights,
    initial_std,
)
from sweep.estimation.scores import Scores, score
from sweep.estimation.srukf import run_filter
from sweep.grid.scenario import Scenario, SimulationOptions, Truth, draw_truth
from sweep.placement.problem import Sites
from sweep.settings.schema import Settings


@dataclass(frozen=True, eq=False)
class Trial:
    """A scenario with the settings that its runs need."""

    scenario: Scenario
    simulation: SimulationOptions
    estimator: EstimatorOptions
    scores: ScoreOptions
    seed: int

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Trial":
        return cls(
            scenario, settings.simulation, settings.estimator, settings.scores, settings.seed
        )

    def problem(self, repeat: int, sites: Sites) -> FilterProblem:
        scenario, options = self.scenario, self.estimator
        readings = truth(self, repeat).measurements[:, :, list(sites)]
        return FilterProblem(
            model=scenario.model,
            sites=np.array(sites),
            measurements=readings.reshape(len(readings), -1),
            interval=1 / self.simulation.frame_rate,
            substeps=scenario.frame_substeps if options.substeps == "auto" else options.substeps,
            initial_std=initial_std(scenario.model, options),
            process_std=scenario.process_std,
            measurement_std=self.simulation.measurement_noise,
            weights=Weights(scenario.model.n_states, options.alpha, options.beta, options.kappa),
        )


@lru_cache(maxsize=2)
def truth(trial: Trial, repeat: int) -> Truth:
    """Batches of one scenario and repeat follow each other, so a worker simulates each once."""
    return draw_truth(trial.scenario, trial.simulation, trial.seed, repeat)


def run_one(trial: Trial, repeat: int, sites: Sites) -> Scores:
    estimates = run_filter(trial.problem(repeat, sites)).estimates
    states = truth(trial, repeat).states
    return score(trial.scenario.model, estimates, states, trial.simulation.frame_rate, trial.scores)


def run_batch(
    trial: Trial, repeat: int, placements: Sequence[Sites], attempts: int
) -> list[Scores | Failure]:
    """A run that keeps raising fails alone."""
    return [attempt(attempts, run_one, trial, repeat, sites) for sites in placements]
