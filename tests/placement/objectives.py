from sweep.engines.serial import SerialEngine
from sweep.study.design import expected_error
from sweep.study.progress import silent


def objective_of(study):
    return expected_error(study, SerialEngine(1), silent)
