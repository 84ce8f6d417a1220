"""Filter runs: what a worker does with one batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sweep.arrays import Floats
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
from sweep.grid.scenario import Scenario, SimulationOptions, draw_states, labelled_generator
from sweep.sites.catalogue import Points
from sweep.sites.readings import Meters, Readings
from sweep.study.study import Study


class Truth(NamedTuple):
    """One noisy course of a scenario, at every frame from clearing on."""

    states: Floats  # (frames + 1, n)
    readings: Readings  # of a PMU at every point
    measurements: Floats  # (frames + 1, channels)


@dataclass(frozen=True, eq=False)
class Trial:
    """A scenario with the settings that its runs need."""

    scenario: Scenario
    meters: Meters
    simulation: SimulationOptions
    estimator: EstimatorOptions
    scores: ScoreOptions
    seed: int | str

    @classmethod
    def of(cls, scenario: Scenario, study: Study) -> "Trial":
        s = study.settings
        return cls(scenario, study.meters, s.simulation, s.estimator, s.scores, s.seed)

    def problem(self, repeat: int, points: Points) -> FilterProblem:
        scenario, options = self.scenario, self.estimator
        _, readings, measurements = truth(self, repeat)
        return FilterProblem(
            model=scenario.model,
            readings=readings.at(points),
            measurements=measurements[:, readings.channels(points)],
            interval=1 / self.simulation.frame_rate,
            substeps=scenario.frame_substeps if options.substeps == "auto" else options.substeps,
            initial_std=initial_std(scenario.model, options),
            process_std=scenario.process_std,
            weights=Weights(scenario.model.n_states, options.alpha, options.beta, options.kappa),
        )


@lru_cache(maxsize=2)
def truth(trial: Trial, repeat: int) -> Truth:
    """Batches of one scenario and repeat follow each other, so a worker simulates each once.

    Noise is drawn for every point, so that all placements see the same data.
    """
    scenario = trial.scenario
    states = draw_states(scenario, trial.simulation, trial.seed, repeat)
    readings = trial.meters.readings(scenario.network, scenario.model)
    exact = readings.of(scenario.model, states)
    meter = labelled_generator("measurement", trial.seed, scenario.fault.label, repeat)
    return Truth(states, readings, exact + readings.noise * meter.standard_normal(exact.shape))


def run_one(trial: Trial, repeat: int, points: Points) -> Scores:
    estimates = run_filter(trial.problem(repeat, points)).estimates
    states = truth(trial, repeat).states
    return score(trial.scenario.model, estimates, states, trial.simulation.frame_rate, trial.scores)


def run_batch(
    trial: Trial, repeat: int, placements: Sequence[Points], attempts: int
) -> list[Scores | Failure]:
    """A run that keeps raising fails alone."""
    return [attempt(attempts, run_one, trial, repeat, points) for points in placements]
