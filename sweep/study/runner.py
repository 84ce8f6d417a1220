"""A whole sweep: Gramians, placements and filter runs, each only where the store lacks them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from storage.location import Location
from storage.reader import open_results
from storage.schema import StoreError
from storage.writer import StoreWriter, check_writable
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.grid.faults import select_faults
from sweep.grid.scenario import Scenario
from sweep.study import runs
from sweep.study.engine import Engine, Failure, Task, one_thread, start_engine
from sweep.study.gramians import compute_factors
from sweep.study.identity import RESULTS, default_location, fixed_settings
from sweep.study.ledger import Ledger
from sweep.study.placements import Key, Placed, compute_placements
from sweep.study.plan import Plan
from sweep.study.progress import Progress, silent
from sweep.study.settings import EngineOptions
from sweep.study.study import Study

MAX_RUNS = 200_000_000  # the driver keeps a few bytes for each


@dataclass(frozen=True)
class Job:
    """A study that is ready to run: nothing about it can be refused any more but the lock."""

    study: Study
    scenarios: list[Scenario]
    location: Location


@dataclass(frozen=True)
class Outcome:
    computed: int  # filter runs, a shared one counted once
    failed: int


def make_job(study: Study, *, one_of_many: bool = False) -> Job:
    """Check the store and simulate the faults. With ``one_of_many``, ``store=`` is a folder."""
    settings = study.settings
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
    _check_own_placements(study, location)
    return Job(study, [study.scenario(fault) for fault in faults], location)


@contextmanager
def engine_on_demand(options: EngineOptions) -> Iterator[Callable[[], Engine]]:
    """Starts the engine when first called, so a finished sweep never waits for Ray."""
    with ExitStack() as stack:
        engine = cache(lambda: stack.enter_context(start_engine(options)))
        if options.kind == "cluster":
            engine()  # a wrong address is bad input, to be refused before anything is written
        yield engine


def run_job(
    job: Job,
    engine: Callable[[], Engine],
    progress: Progress = silent,
    on_start: Callable[[Job], None] | None = None,
) -> Outcome:
    """``on_start`` is called once the store is ours."""
    study = job.study
    with one_thread(), _explained(job), StoreWriter(job.location, fixed_settings(study)) as writer:
        _check_own_placements(study, job.location)
        if on_start:
            on_start(job)
        ledger = Ledger(writer, study, job.scenarios)
        placements, failed = ledger.stored_placements(), 0
        for key, result in _missing_placements(study, ledger, placements, engine, progress):
            if isinstance(result, Failure):
                failed += ledger.fail_placement(key, result)
            else:
                ledger.add_placement(key, result)
                placements[key] = result
        sites = {ledger.slot(key): placed.sites for key, placed in placements.items()}
        plan = Plan(ledger.counts, ledger.scenarios, sites, study.candidates, study.settings.seed)
        ledger.copy_twins(plan.twins(ledger.missing, ledger.done), plan.sites)
        if not ledger.missing.any():
            return Outcome(0, failed)
        try:
            outcome = _run_filters(job, ledger, plan, engine(), progress)
        finally:
            ledger.flush()
        return Outcome(outcome.computed, outcome.failed + failed)


def _missing_placements(
    study: Study,
    ledger: Ledger,
    known: dict[Key, Placed],
    engine: Callable[[], Engine],
    progress: Progress,
) -> Iterator[tuple[Key, Placed | Failure]]:
    wanted = [key for key in study.wanted if key not in known and key[0] != "random"]
    if not wanted:
        return
    factors = _factors(study, ledger.writer, engine(), progress)
    if isinstance(factors, Failure):
        yield from ((key, factors) for key in wanted)
    else:
        yield from compute_placements(study, engine(), factors, wanted, known, progress)


def _factors(
    study: Study, writer: StoreWriter, engine: Engine, progress: Progress
) -> Floats | Failure:
    factors, done = writer.stored_factors(study.grid.model.n_states)
    failure = None
    for sites, block in compute_factors(study, engine, np.flatnonzero(~done), progress):
        if isinstance(block, Failure):
            failure = block
        else:
            factors[sites] = block
            writer.write_factors(sites, block)
    return failure or factors


def _run_filters(
    job: Job, ledger: Ledger, plan: Plan, engine: Engine, progress: Progress
) -> Outcome:
    settings = job.study.settings
    scenarios = {scenario.fault.label: scenario for scenario in job.scenarios}

    @cache
    def trial(position: int) -> runs.Trial:
        return engine.share(runs.Trial.of(scenarios[ledger.scenarios[position]], settings))

    attempts = settings.engine.attempts
    tasks = (
        Task(
            batch, runs.run_batch, (trial(batch.scenario), batch.repeat, batch.placements, attempts)
        )
        for batch in plan.batches(ledger.missing, settings.engine.batch)
    )
    advance = progress("Filter runs", int(ledger.missing.sum()))
    computed = failed = 0
    for batch, result in engine.run(tasks):
        outcomes: Sequence = [result] * len(batch.slots) if isinstance(result, Failure) else result
        ledger.add_runs(batch, outcomes)
        computed += len(outcomes)
        pairs = zip(batch.slots, outcomes, strict=True)
        failed += sum(len(slots) for slots, outcome in pairs if isinstance(outcome, Failure))
        advance(sum(map(len, batch.slots)))
    return Outcome(computed, failed)


def _redefined(study: Study, location: Location) -> str | None:
    """The name of a user's placement that the store holds with other generators."""
    if not study.own or "sizes" not in (location.attributes() or {}):
        return None
    results = open_results(location.url)
    for name, sites in study.own.items():
        if name in results["method"] and len(sites) in results["n_pmus"]:
            stored = results.sel({"method": name, "n_pmus": len(sites)})
            if stored["placed"] and tuple(np.flatnonzero(stored["placement"])) != sites:
                return name
    return None


def _check_own_placements(study: Study, location: Location) -> None:
    if name := _redefined(study, location):
        raise StoreError(
            f"{location.url} holds placements.{name} with other generators. Give this one a new "
            "name, or use another store=."
        )


@contextmanager
def _explained(job: Job) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write {job.location.url}: {error.strerror or error}. Results marked done are "
            "whole. Make room or fix the access, then repeat the command to resume."
        ) from error
