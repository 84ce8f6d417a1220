"""How long a request will take, and what would be quicker.

Costs are in the FLOP that dgemm would do in the same time. The constants are fitted to the whole
runs in docs/performance.md.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from sweep.cores import is_large
from sweep.engines.machine import local_workers
from sweep.engines.speed import dgemm_rate
from sweep.estimation.modal.reduction import covariance_states
from sweep.events.design import design_event_count
from sweep.placement import METHODS
from sweep.placement.record import Method, Workload
from sweep.placement.search.problem import Budget, Size
from sweep.study.memory import memory_needed
from sweep.study.progress import Stage
from sweep.study.request import Key, with_rivals
from sweep.study.study import Study

LONG = 3600  # s; a request that takes longer is warned of
UNSHARED = 1 / 3  # of a large search, the part that other cores cannot help with
BUDGETED = 2  # a budget is spent in two manners, each of which is a search
START, START_ON_RAY = 3, 14  # s, with reading the case and writing any report


@dataclass(frozen=True)
class Work:
    """What a request has yet to compute."""

    gramians: bool
    placements: list[Key]
    faults: int
    runs: int

    @classmethod
    def of(cls, study: Study, faults: int, keys: list[Key] | None = None) -> "Work":
        """All of a study on so many faults, or with none what ``place`` does."""
        keys = keys or study.wanted
        wanted = [key for key in keys if not (faults and key.is_drawn_per_run)]
        runs = len(keys) * faults * study.settings.repeats
        return cls(bool(wanted) and study.has_gramians, wanted, faults, runs)


@dataclass(frozen=True)
class Forecast:
    core_seconds: dict[Stage, float]
    seconds: dict[Stage, float]  # on this machine's cores
    memory_bytes: float
    quicker: list[str]  # remedies, the most effective first
    start_seconds: float = 0

    @property
    def total_seconds(self) -> float:
        return self.start_seconds + sum(self.seconds.values())

    @property
    def warnings(self) -> list[str]:
        if self.total_seconds < LONG:
            return []
        hours = self.total_seconds / 3600
        return [
            f"This will take about {hours:,.1f} hours here. Quicker: {'; '.join(self.quicker)}."
        ]


def forecast(study: Study, work: Work) -> Forecast:
    settings, costs = study.settings, _Costs(study)
    methods = {
        key: None if key in study.listed else METHODS.get(key.method)
        for key in with_rivals(work.placements)
    }
    keys = {key: method for key, method in methods.items() if not (method and method.rivals)}
    is_designing = any(method and method.needs == "design" for method in keys.values())
    is_tuning = study.is_tuned_by_design and work.runs > 0
    runs = [  # a placement that is drawn for each run shares no gains
        costs.run(count := costs.count(key.size))
        + costs.gains(count) / (max(work.faults, 1) if key.is_stored else 1)
        for key in study.wanted
    ]
    searches = {key: costs.placement(method, key.size) for key, method in keys.items()}
    flop = {
        Stage.FAULTS: study.needs_paper * work.faults * costs.scenario(),
        Stage.GRAMIANS: work.gramians * costs.gramians(),
        Stage.DESIGN: (is_designing or is_tuning) * costs.design(),
        Stage.PLACEMENTS: sum(searches.values()),
        Stage.TRUTH: (work.runs > 0)
        * work.faults
        * study.truth.flop(study.case, settings.simulation),
        Stage.RUNS: work.runs * sum(runs) / len(runs),
    }
    core_seconds = {stage: each / dgemm_rate() for stage, each in flop.items()}
    kind = settings.engine.kind
    cores = 1 if kind == "serial" else local_workers(settings.engine)
    widths: dict[Stage, float] = dict.fromkeys(Stage, cores) | {Stage.RUNS: min(cores, work.runs)}
    if kind == "threads" and study.truth.holds_interpreter:
        widths[Stage.TRUTH] = 1
    side_by_side = _side_by_side(study, searches)
    if kind == "threads" and is_large(costs.n):
        side_by_side /= UNSHARED + (1 - UNSHARED) / cores
    else:
        widths[Stage.GRAMIANS] = min(cores, len(settings.gramian.perturbations))
    widths[Stage.PLACEMENTS] = min(cores, side_by_side)
    seconds = {stage: each / max(widths[stage], 1) for stage, each in core_seconds.items()}
    n_factors = len(study.catalogue.points) * (study.has_gramians and bool(keys))
    memory = memory_needed(study.case, settings, n_factors, len(keys), work.runs)
    start = START if kind in ("serial", "threads") else START_ON_RAY
    return Forecast(core_seconds, seconds, memory, _quicker(study, is_designing, seconds), start)


def _side_by_side(study: Study, searches: dict[Key, float]) -> float:
    """How many cores they keep busy until the longest task ends. A plan's stages are one task."""
    tasks: dict[object, float] = defaultdict(float)
    for key, flop in searches.items():
        tasks[key.method if study.is_staged(key.method) else key] += flop
    return sum(tasks.values()) / max([1.0, *tasks.values()])


def _quicker(study: Study, is_designing: bool, seconds: dict[Stage, float]) -> list[str]:
    """Remedies for the stages that take a tenth of the time or more."""
    kind = study.settings.engine.kind
    remedies = {
        Stage.FAULTS: "a lower faults.count",
        Stage.GRAMIANS: "methods=expected_error, which needs no Gramians on a large grid",
        Stage.DESIGN: "fewer design.faults",
        Stage.PLACEMENTS: "fewer counts in pmus, or fewer "
        + ("expected_error.evaluations" if is_designing else "search.evaluations"),
        Stage.TRUTH: "simulation.truth=model",
        Stage.RUNS: "fewer methods, pmus, faults or repeats, or `place`, which runs no filter",
    }
    slow = [stage for stage in Stage if 10 * seconds[stage] >= sum(seconds.values())]
    engines = {"serial": ["engine=local"], "cluster": []}.get(kind, ["engine=cluster"])
    return [remedies[stage] for stage in sorted(slow, key=lambda each: -seconds[each])] + engines


class _Costs:
    def __init__(self, study: Study) -> None:
        self._study, self._settings, model = study, study.settings, study.grid.model
        self.g, self.n = model.n_generators, model.n_machine_states
        self._sites = len(study.catalogue.members)
        self._channels = len(study.meters.noise) / self._sites
        self._derivative = model.derivative_flop
        self._design_faults = design_event_count(self.g, study.settings.design)

    def count(self, size: Size) -> int:
        """The number of PMUs, which for a budget is a guess."""
        if isinstance(size, int):
            return size
        sites = self._study.catalogue
        assert isinstance(size, Budget) and sites.costs is not None
        price = sites.costs[list(sites.free)].sum() / max(len(sites.free), 1)
        return len(sites.fixed) + math.ceil(min(len(sites.free), size.amount / max(price, 1e-100)))

    def scenario(self) -> float:
        simulation, buses = self._settings.simulation, len(self._study.case.buses)
        steps = simulation.steps * self._study.gramian_substeps
        return 1e9 + 1e4 * buses * self.g + 8 * steps * self._derivative

    def gramians(self) -> float:
        options, n = self._settings.gramian, self.n
        simulation = 2 * self._study.gramian_substeps * self._derivative * n
        rows = self._sites * self._channels
        condensing = rows * (4000 * n if is_large(n) else 6 * n * n)
        return len(options.perturbations) * options.samples * (simulation + condensing)

    def design(self) -> float:
        study, fault = self._study, self.scenario()
        if study.is_tuned_by_design:
            shorter = self._settings.simulation.model_copy(
                update={"duration": study.design_duration}
            )
            fault += study.design_truth.flop(study.case, shorter)
        modes = 130.0 * covariance_states(self.n, study.grid.model.n_states) ** 3
        return self._design_faults * fault + modes + 1e9 * self._settings.expected_error.stride

    def placement(self, method: Method | None, size: Size) -> float:
        """Finding it, unless it is the user's, and measuring its Gramian."""
        study, s, count = self._study, self._settings, self.count(size)
        measuring = study.has_gramians * 1.1 * self.n**3 * (10 + count * math.log2(8 * count + 1))
        options = (s.simulation, s.search, s.expected_error, self.run, study.trial_count)
        carried = (
            self._design_faults * (not study.is_tuned_by_design),
            study.filter.further_states,
        )
        workload = Workload(study.grid.model, study.catalogue, self._channels, *options, *carried)
        search = method.flop(workload, count) if method else 0
        return measuring + search * (BUDGETED if isinstance(size, Budget) else 1)

    def gains(self, count: int) -> float:
        return self._study.filter.gains_flop(self._study.grid.model, count * self._channels)

    def run(self, count: int) -> float:
        model = self._study.grid.model
        frame = self._study.filter.flop(model, count * self._channels, self._study.filter_substeps)
        frame += self._study.filter.frame_seconds * dgemm_rate()
        return self._settings.simulation.frames * frame
