"""The design faults of ``expected_error`` as tasks, and the objective that they give."""

from sweep.engines.protocol import Engine, Failure, Task
from sweep.grid.scenario import build_scenario
from sweep.placement.design import design_faults
from sweep.placement.expected_error import ExpectedError, linear_filter
from sweep.study.forecast import working_bytes
from sweep.study.progress import Progress
from sweep.study.study import Study


def expected_error(study: Study, engine: Engine, progress: Progress) -> ExpectedError | Failure:
    settings, model, readings = study.settings, study.grid.model, study.readings
    faults, grid = design_faults(study.grid, settings.expected_error), engine.share(study.grid)
    memory = working_bytes(study.case)
    tasks = (
        Task(fault, build_scenario, (grid, fault, settings.faults, settings.simulation), memory)
        for fault in faults
    )
    advance, scenarios = progress("Design faults", len(faults)), {}
    for fault, scenario in engine.run(tasks):
        scenarios[fault] = scenario
        advance(1)
    design = [scenarios[fault] for fault in faults]
    if failures := [each for each in design if isinstance(each, Failure)]:
        return failures[0]
    rows = readings.jacobian(model) / readings.noise[:, None]
    outputs = [rows[readings.channels(points)] for points in study.catalogue.members]
    dense = linear_filter(
        model, outputs, design, settings.simulation, settings.estimator, settings.expected_error
    )
    return ExpectedError(dense.in_modes(model.jacobian()), settings.expected_error.evaluations)
