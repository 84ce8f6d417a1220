"""A study with its scenarios and its store: the last place where bad input is refused."""

from dataclasses import dataclass

import numpy as np

from storage.location import Location
from storage.reader import open_results
from storage.schema import StoreError
from storage.writer import check_writable
from sweep.errors import InputError
from sweep.grid.faults import select_faults
from sweep.grid.scenario import Scenario
from sweep.study.identity import RESULTS, default_location, fixed_settings
from sweep.study.study import Study

MAX_RUNS = 200_000_000  # the driver keeps a few bytes for each


@dataclass(frozen=True)
class Job:
    """A study that is ready to run: nothing about it can be refused any more but the lock."""

    study: Study
    scenarios: list[Scenario]
    location: Location


def make_job(study: Study, *, one_of_many: bool = False) -> Job:
    """Check the store and simulate the faults. With ``one_of_many``, ``store=`` is a folder."""
    settings = study.settings
    if settings.budget is not None:
        raise InputError(
            "budget is for `pmu-sweep place`, which prints the override that scores its answer "
            "here. Remove it."
        )
    faults = select_faults(study.grid, settings.faults)
    if len(study.wanted) * len(faults) * settings.repeats > MAX_RUNS:
        raise InputError(f"A store holds at most {MAX_RUNS:,} runs. Lower repeats, or vary seed.")
    if settings.store and not one_of_many:
        location = Location.parse(settings.store)
    else:
        folder = settings.store or RESULTS
        location = default_location(study, folder)
        if _redefined(study, location):
            location = default_location(study, folder, with_own=True)
    check_writable(location, fixed_settings(study))
    check_own_placements(study, location)
    return Job(study, [study.scenario(fault) for fault in faults], location)


def _redefined(study: Study, location: Location) -> str | None:
    """The name of a user's placement that the store holds with other sites, or as a method's."""
    keys = [key for key in study.wanted if key[0] in (*study.own, "coverage")]
    if not keys or "sizes" not in (location.attributes() or {}):
        return None
    results = open_results(location.url)
    for name, count in keys:
        if name in results["method"] and count in results["n_pmus"]:
            stored = results.sel({"method": name, "n_pmus": count})
            # Only a method's placement has a bound.
            points = (
                tuple(np.flatnonzero(stored["placement"])) if stored["bound"].isnull() else None
            )
            if stored["placed"] and points != study.own.get(name):
                return name
    return None


def check_own_placements(study: Study, location: Location) -> None:
    if name := _redefined(study, location):
        raise StoreError(
            f"{location.url} holds placements.{name} with other sites. Give this one a new "
            "name, or use another store=."
        )
