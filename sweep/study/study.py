"""A request checked against its case. Every mistake in it surfaces here, before work starts."""

import re
from dataclasses import dataclass

from storage.schema import METHODS
from sweep.cases import load_case
from sweep.cases.case import Case
from sweep.engines.threads import one_thread
from sweep.errors import InputError
from sweep.grid.faults import Fault
from sweep.grid.model import Grid, build_grid
from sweep.grid.scenario import Scenario, build_scenario
from sweep.observability.gramian import checked_substeps
from sweep.placement.problem import Candidates, Sites
from sweep.settings.schema import Settings, pmu_counts
from sweep.study.forecast import check_memory


@dataclass(frozen=True)
class Study:
    settings: Settings
    grid: Grid
    candidates: Candidates
    counts: list[int]
    own: dict[str, Sites]  # the user's placements
    gramian_substeps: int

    @property
    def wanted(self) -> list[tuple[str, int]]:
        """Each method with each count, and each of the user's placements with its own."""
        methods = [method for method in METHODS if method in self.settings.methods]
        pairs = [(method, count) for method in methods for count in self.counts]
        return pairs + [(name, len(sites)) for name, sites in self.own.items()]

    def scenario(self, fault: Fault) -> Scenario:
        with one_thread():
            return build_scenario(self.grid, fault, self.settings.faults, self.settings.simulation)


def prepare(settings: Settings, case: Case | None = None, *, to_compute: bool = True) -> Study:
    """Read and solve the case, unless it is given, and check the settings against it."""
    case = case or load_case(settings.case, settings.dynamics)
    installed = site_positions(case, settings.sites.installed, "sites.installed")
    forbidden = site_positions(case, settings.sites.forbidden, "sites.forbidden")
    if both := set(settings.sites.installed) & set(settings.sites.forbidden):
        raise InputError(
            f"Generator {min(both)} is in both sites.installed and sites.forbidden. Remove it "
            "from one."
        )
    if len(forbidden) == len(case.machines):
        raise InputError("sites.forbidden leaves no generator for a PMU. Allow at least one.")
    # By number, so that the lowest number wins a tie whatever the order in the file.
    by_number = sorted(range(len(case.machines)), key=lambda i: case.machines[i].number)
    taken = {*installed, *forbidden}
    candidates = Candidates(installed, tuple(i for i in by_number if i not in taken))
    own = {name: _own_placement(case, name, settings) for name in sorted(settings.placements)}
    counts = pmu_counts(settings.pmus, len(installed), len(candidates.free))
    check_memory(case, settings.engine, gramians=to_compute and settings.needs_gramians)
    with one_thread():
        grid = build_grid(case)
        substeps = checked_substeps(
            grid.model, settings.gramian, settings.simulation.growth_tolerance
        )
    return Study(
        settings, grid, candidates, sorted({*counts, *map(len, own.values())}), own, substeps
    )


def site_positions(case: Case, numbers: tuple[int, ...], key: str) -> Sites:
    """Where the generators with these numbers stand in the case. ``key`` is for the message."""
    positions = {machine.number: i for i, machine in enumerate(case.machines)}
    for number in numbers:
        if number not in positions:
            raise InputError(
                f"{key}: {case.name} has no generator {number}. Use generator numbers, not bus "
                "numbers; `pmu-sweep inspect` lists them."
            )
        if numbers.count(number) > 1:
            raise InputError(f"{key} lists generator {number} twice. List it once.")
    return tuple(sorted(positions[number] for number in numbers))


def _own_placement(case: Case, name: str, settings: Settings) -> Sites:
    key, numbers = f"placements.{name}", settings.placements[name]
    if name in METHODS or not re.fullmatch(r"[^\W\d][\w-]*", name):
        raise InputError(f"{key}: name it with letters and digits, and unlike any method.")
    if missing := set(settings.sites.installed) - set(numbers):
        raise InputError(f"{key} lacks generator {min(missing)} of sites.installed. Add it.")
    if barred := set(settings.sites.forbidden) & set(numbers):
        raise InputError(f"{key} has generator {min(barred)} of sites.forbidden. Remove it.")
    return site_positions(case, numbers, key)
