from sweep.engines.serial import SerialEngine
from sweep.study.design import design_search
from sweep.study.progress import silent


def objective_of(study):
    return design_search(study, SerialEngine(1), silent).objective
