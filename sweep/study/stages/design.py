"""The design events as tasks, and what they give: a filter's tuning, and ``expected_error``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sweep.arrays import Bools, Floats
from sweep.engines.protocol import Engine, Failure, Task
from sweep.engines.threads import one_thread
from sweep.estimation.problem import initial_std
from sweep.estimation.record import GridModel
from sweep.estimation.scores import about_centre
from sweep.estimation.tuning import Covariance, DesignRun, ModelErrors, Tuning
from sweep.events.design import design_events
from sweep.events.event import Event, FaultOptions
from sweep.events.networks import postfault_network
from sweep.events.simulation import SimulationOptions
from sweep.grid.grid import Grid
from sweep.placement.expected_error.objective import ExpectedError, linear_filter
from sweep.placement.expected_error.prediction import Prediction
from sweep.placement.expected_error.removal import rises_without_each
from sweep.placement.expected_error.trials import TrialSearch
from sweep.placement.search.problem import Sites
from sweep.sites.catalogue import Catalogue, Points
from sweep.sites.kinds import KINDS
from sweep.sites.readings import Meters
from sweep.study.memory import working_bytes
from sweep.study.progress import Progress, Stage
from sweep.study.stages.runs import Preparation, RunSetup, run_one
from sweep.study.stages.scenarios import Scenario
from sweep.study.study import Study
from sweep.truth.paper import draw_states, simulate_paper, state_at_clearing
from sweep.truth.trajectory import Trajectory, frames_in_step, loses_synchronism, slipping

SEED = "design"  # no sweep's, and the same for all, so that a design ignores the seed


class Slip(NamedTuple):
    """A design event that loses synchronism, on which placements can be tried."""

    scenario: Scenario
    trajectory: Trajectory | None
    machines: Bools


class DesignEvent(NamedTuple):
    errors: Any  # as the filter's ``learn`` gives them
    slip: Slip | None


class _Trials(NamedTuple):
    """The real filter's runs in one case."""

    setups: list[RunSetup]
    shared: Preparation
    members: list[Points]  # by site, its points that are in service in this case


class _Part(NamedTuple):
    prediction: Prediction
    slipping: Bools  # (trials, generators that count)
    trials: _Trials
    events: int


@dataclass
class Design:
    """A study's design events, which are simulated once, when they are first needed."""

    study: Study
    engine: Callable[[], Engine]
    progress: Progress

    @cached_property
    def tuning(self) -> Tuning | Failure | None:
        """None if each scored event brings its own."""
        if not self.study.is_tuned_by_design:
            return None
        if isinstance(events := self._events, Failure):
            return events
        with one_thread():
            return self.study.filter.tune([event.errors for event in events])

    def search(self) -> TrialSearch | Failure:
        """For the study's own case and its other cases together."""
        study, settings = self.study, self.study.settings
        parts: list[_Part] = []
        for design in (self, *(replace(self, study=other) for other in study.others)):
            if isinstance(part := design._part(study.catalogue), Failure):
                return Failure(f"In {design.study.case.name}: {part.reason}") if parts else part
            parts.append(part)
        is_fast = settings.search.is_fast(study.grid.model.n_machine_states)
        return TrialSearch(
            ExpectedError([part.prediction for part in parts], settings.expected_error, is_fast),
            block_diag(*(part.slipping for part in parts)).astype(bool),
            partial(_capped_errors, [part.trials for part in parts]),
            settings.scores.lost_angle_rmse,
            sum(part.events for part in parts),
        )

    def channel_rises(self, points: Points) -> list[float]:
        """For each channel at those points, the share by which the predicted error rises without
        it, in the study's own case and with all else working. ``search`` must have succeeded."""
        rows, meters = self._rows, self.study.meters
        outputs = [rows[meters.part // 2 == channel] for channel in meters.channels_at(points)]
        return np.round(rises_without_each(self._prediction(outputs)), 6).tolist()

    def _part(self, sites: Catalogue) -> _Part | Failure:
        """What this case adds to the search among those sites, which may be another case's."""
        if isinstance(events := self._events, Failure):
            return events
        study, settings, counted = self.study, self.study.settings, self.study.counted
        assert not isinstance(self.tuning, Failure)
        here = sites.counterparts(study.catalogue)
        members = [tuple(here[i] for i in points if i in here) for points in sites.members]
        outputs, allowed = _outputs(study, self._rows, sites, members), {*sites.fixed, *sites.free}
        # Every ranking of the sites takes time for each row, so a site that is ruled out has none.
        prediction = self._prediction(
            [rows if site in allowed else 0 * rows[:1] for site, rows in enumerate(outputs)]
        )

        slips = [slip for _, slip in events if slip and slip.scenario.event.spares_any(counted)][
            : study.trial_count
        ]
        outages = {"pmu_outages": int(settings.expected_error.survive_loss)}
        setups = [
            replace(
                RunSetup.of(scenario, study, trajectory),
                seed=SEED,
                simulation=self._simulation.model_copy(update=outages),
                sites=list(filter(None, members)),
            )
            for scenario, trajectory, _ in slips
        ]
        machines = np.array([slip.machines for slip in slips], bool).reshape(-1, len(counted))
        shared = Preparation(self.tuning, study.filter.prepare(self._told) if slips else None)
        return _Part(
            prediction, machines[:, counted], _Trials(setups, shared, members), len(events)
        )

    def _prediction(self, outputs: list[Floats]) -> Prediction:
        """Of the error of the machines that count."""
        study, settings, model = self.study, self.study.settings, self.study.grid.model
        angles = np.eye(model.n_generators)
        if settings.scores.angles == "swing":
            angles = about_centre(model, angles).T
        tuning, displacements = self._errors
        options = (angles[study.counted], settings.simulation, settings.expected_error)
        modes = study.filter.modes(self._told)
        return linear_filter(modes, outputs, tuning, displacements, *options)

    @property
    def _told(self) -> GridModel:
        study, tuning = self.study, self.tuning
        assert not isinstance(tuning, Failure)
        return GridModel(study.grid, study.meters, 1 / study.settings.simulation.frame_rate, tuning)

    @property
    def _errors(self) -> tuple[Tuning, Floats]:
        """The predicted filter's tuning, and the displacements that its P0 does not hold."""
        if tuning := self._told.tuning:
            return tuning, np.empty((0, len(tuning.process_std)))
        events, study = self._events, self.study
        assert not isinstance(events, Failure)
        displacements, variances = map(np.array, zip(*(e.errors for e in events), strict=True))
        initial = Covariance.diagonal(initial_std(study.grid.model, study.settings.estimator))
        return Tuning(initial, np.sqrt(variances.mean(axis=0))), displacements

    @property
    def _rows(self) -> Floats:
        """The Jacobian of all readings over their noise."""
        readings, model = self.study.readings, self.study.grid.model.without_controls
        rows, noise = readings.jacobian(model), readings.noise
        if mismatch := self._errors[0].mismatch:
            rows = np.hstack([rows, readings.as_rows(mismatch.channels).T])
            noise = np.hypot(noise, mismatch.noise[readings.part // 2])
        return rows / noise[:, None]

    @property
    def _simulation(self) -> SimulationOptions:
        """With the file's data in the filter, and every PMU working."""
        ideal = {"parameter_error": 0.0, "pmu_outages": 0, "duration": self.study.design_duration}
        return self.study.settings.simulation.model_copy(update=ideal)

    @cached_property
    def _events(self) -> list[DesignEvent] | Failure:
        study, settings, engine = self.study, self.study.settings, self.engine()
        events = design_events(study.grid, settings.design)
        advance = self.progress(Stage.DESIGN, len(events))
        task: Callable[..., DesignEvent] = _assumed
        shared = (engine.share(study.grid), settings.faults, self._simulation)
        if study.is_tuned_by_design:
            simulate, learn = study.design_truth.simulate, study.filter.learn
            task = partial(_measured, simulate, learn, study.filter_substeps)
            shared += (engine.share(study.meters),)  # type: ignore[assignment]
        memory = working_bytes(study.case, settings)
        results = {}
        for event, result in engine.run(Task(e, task, (e, *shared), memory) for e in events):
            results[event] = result
            advance(1)
        ordered = [results[event] for event in events]
        return next((each for each in ordered if isinstance(each, Failure)), ordered)


def _assumed(
    event: Event, grid: Grid, faults: FaultOptions, options: SimulationOptions
) -> DesignEvent:
    """With the errors that the event's own tuning assumes."""
    paper = simulate_paper(grid, event, faults, options)
    assumed = ModelErrors(paper.start - grid.model.prefault_state, paper.process_std**2)
    slip = Slip(Scenario(event, False, paper), None, paper.slipping)
    return DesignEvent(assumed, slip if paper.loses_synchronism else None)


def _measured(
    simulate: Callable[..., Trajectory] | None,
    learn: Callable[[DesignRun], Any],
    substeps: int,
    event: Event,
    grid: Grid,
    faults: FaultOptions,
    options: SimulationOptions,
    meters: Meters,
) -> DesignEvent:
    """With the errors that the filter's model makes against the truth, which may be itself."""
    paper = trajectory = None
    if simulate:
        trajectory = simulate(grid, event, faults, options, SEED)
        states, start = trajectory.states, state_at_clearing(grid, event, faults, options)
    else:
        paper = simulate_paper(grid, event, faults, options)
        model = grid.model_on(postfault_network(grid, event))
        states, start = draw_states(paper, model, options, SEED, 0), paper.start
    # A slipping machine's errors would swamp those of all other events.
    kept = 1 + frames_in_step(grid, event, states)
    phasors = trajectory.phasors[:kept] if trajectory else None
    interval = 1 / options.frame_rate
    errors = learn(
        DesignRun(grid, meters, event, start, states[:kept], phasors, interval, substeps)
    )
    slip = Slip(Scenario(event, False, paper), trajectory, slipping(grid, event, states))
    return DesignEvent(errors, slip if loses_synchronism(grid, event, states) else None)


def _outputs(study: Study, rows: Floats, sites: Catalogue, members: list[Points]) -> list[Floats]:
    """Each site's part of the ``rows``. ``members`` are its points in the study's case.

    A PMU at a unit that is off still reads its bus's voltage. One at a dead bus reads nothing.
    """
    grid, model = study.grid, study.grid.model.without_controls
    outputs = [rows[study.readings.rows(points)] for points in members]
    off = set(range(len(sites.points))) - sites.counterparts(study.catalogue).keys()
    if off:
        meters = Meters.of(grid, "bus", study.settings.simulation)
        buses = meters.readings(grid.network, grid.model)
        positions = {point.bus: i for i, point in enumerate(KINDS["bus"].points(study.case))}
        for point in sorted(off):
            (site,), bus = sites.sites_of([point]), sites.points[point].bus
            voltage = np.zeros((2, rows.shape[1]))
            if bus in positions:  # a bus's first two channels are its voltage
                read = buses.at([positions[bus]])
                voltage[:, : model.n_states] = (read.jacobian(model) / read.noise[:, None])[:2]
            outputs[site] = np.vstack([outputs[site], voltage])
    return outputs


def _capped_errors(cases: list[_Trials], sites: Sites) -> Floats:
    errors = []
    for setups, shared, members in cases:
        points = tuple(sorted(point for site in sites for point in members[site]))
        for setup in setups:
            error = run_one(setup, 0, points, shared).angle_rmse if points else np.inf
            errors.append(np.minimum(error, setup.scores.lost_angle_rmse))
    return np.array(errors)
