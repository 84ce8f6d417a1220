"""Placements as tasks: one search per measure and count, then the adaptive rule."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from sweep.arrays import Floats
from sweep.engines.protocol import Engine, Failure, Task
from sweep.grid.scenario import labelled_generator
from sweep.observability.measures import Measures, measure, worst_failure
from sweep.placement import adaptive
from sweep.placement.expected_error import ExpectedError, design_faults
from sweep.placement.placer import Placer, random_placement
from sweep.placement.problem import Sites
from sweep.study.progress import Progress
from sweep.study.study import Study

Key = tuple[str, int]  # method and PMU count


@dataclass(frozen=True)
class Placed:
    """A placement with all that is known of it before any filter runs."""

    sites: Sites
    measures: Measures
    critical_site: int
    log_det_loss: float
    bound: float = np.nan
    proved_optimal: bool = False
    predicted_error: float = np.nan
    choice: adaptive.Choice | None = None

    def figures(self, numbers: Sequence[int]) -> dict[str, float]:
        """By the names that a store uses, given the generators' numbers."""
        return asdict(self.measures) | {
            "predicted_error": self.predicted_error,
            "bound": self.bound,
            "proved_optimal": self.proved_optimal,
            "critical_generator": numbers[self.critical_site],
            "log_det_loss": self.log_det_loss,
        }


def describe(placer: Placer, sites: Sites) -> Placed:
    return Placed(sites, measure(placer.factors, sites), *worst_failure(placer.factors, sites))


def search(placer: Placer, method: str, count: int) -> Placed:
    best = placer.solve(method, count)
    return replace(
        describe(placer, best.sites), bound=best.bound, proved_optimal=best.proved_optimal
    )


def search_expected_error(placer: Placer, objective: ExpectedError, count: int) -> Placed:
    best = objective.solve(count)
    return replace(
        describe(placer, best.sites),
        bound=best.bound,
        proved_optimal=best.proved_optimal,
        predicted_error=objective.error(best.sites),
    )


def expected_error(study: Study) -> ExpectedError:
    settings = study.settings
    faults = design_faults(study.grid, settings.expected_error)
    return ExpectedError(
        study.grid.model,
        [study.scenario(fault) for fault in faults],
        study.candidates,
        settings.simulation,
        settings.estimator,
        settings.expected_error,
    )


def compute_placements(
    study: Study,
    engine: Engine,
    factors: Floats,
    wanted: Sequence[Key],
    known: Mapping[Key, Placed],
    progress: Progress,
) -> Iterator[tuple[Key, Placed | Failure]]:
    """Each of ``wanted`` as it becomes ready. The adaptive rule reuses what is ``known``."""
    waiting = [count for method, count in wanted if method == "adaptive"]
    needed = [*wanted, *((method, count) for count in waiting for method in adaptive.MEASURES)]
    keys = [k for k in dict.fromkeys(needed) if k[0] != "adaptive" and k not in known]
    results: dict[Key, Placed | Failure] = dict(known)

    def adaptive_ready() -> Iterator[tuple[Key, Placed | Failure]]:
        for count in list(waiting):
            if all((method, count) in results for method in adaptive.MEASURES):
                waiting.remove(count)
                rivals = {method: results[method, count] for method in adaptive.MEASURES}
                yield ("adaptive", count), _adapt(rivals, study.settings.search.epsilon)

    yield from adaptive_ready()
    if not keys:
        return
    advance = progress("Placements", len(keys))
    for key, result in engine.run(_tasks(study, engine, factors, keys)):
        results[key] = result
        advance(1)
        if key in wanted:
            yield key, result
        yield from adaptive_ready()


def _tasks(study: Study, engine: Engine, factors: Floats, keys: list[Key]) -> Iterator[Task]:
    placer = engine.share(Placer(factors, study.candidates, study.settings.search))
    predicts = any(method == "expected_error" for method, _ in keys)
    objective = engine.share(expected_error(study)) if predicts else None
    for key in keys:
        method, count = key
        if method in study.own:
            yield Task(key, describe, (placer, study.own[method]))
        elif method == "random":  # one example; a sweep draws afresh for every run
            random = labelled_generator("placement", study.settings.seed, count)
            yield Task(key, describe, (placer, random_placement(study.candidates, count, random)))
        elif method == "expected_error":
            yield Task(key, search_expected_error, (placer, objective, count))
        else:
            yield Task(key, search, (placer, method, count))


def _adapt(results: Mapping[str, Placed | Failure], epsilon: float) -> Placed | Failure:
    rivals = {}
    for method, result in results.items():
        if isinstance(result, Failure):
            return result
        rivals[method] = result
    choice = adaptive.choose_measure(**{m: p.measures for m, p in rivals.items()}, epsilon=epsilon)
    return replace(rivals[choice.measure], choice=choice)
