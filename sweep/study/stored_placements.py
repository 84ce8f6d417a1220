"""Placements from a store. Those that it lacks are computed and added."""

from collections.abc import Callable, Iterable, Sequence

from sweep.engines.protocol import Engine, Failure
from sweep.study.gramians import factors_from_store
from sweep.study.ledger import Ledger
from sweep.study.placed import Placed
from sweep.study.placements import compute_placements
from sweep.study.progress import Progress
from sweep.study.siting import UNSIZED, Key
from sweep.study.study import Study


def fill_placements(
    study: Study,
    ledger: Ledger,
    wanted: Sequence[Key],
    engine: Callable[[], Engine],
    progress: Progress,
) -> dict[Key, Placed | Failure]:
    """All that the store holds, and ``wanted``. Random ones and those of no count are not kept."""
    known = ledger.stored_placements()
    results: dict[Key, Placed | Failure] = dict(known)
    missing = [
        key
        for key in wanted
        if key not in known or (study.has_gramians and not known[key].is_measured)
    ]
    if not missing:
        return results
    factors = (
        factors_from_store(study, ledger.writer, engine(), progress) if study.has_gramians else []
    )
    found: Iterable[tuple[Key, Placed | Failure]] = (
        ((key, factors) for key in missing)
        if isinstance(factors, Failure)
        else compute_placements(study, engine(), factors, missing, known, progress)
    )
    try:
        for key, result in found:
            if isinstance(result, Failure):
                results.setdefault(key, result)
                continue
            results[key] = result
            if key[0] != "random" and key[1] != UNSIZED:
                ledger.add_placement(key, result)
    finally:
        ledger.flush()
    return results
