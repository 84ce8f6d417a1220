"""Placements alone, in this process and with no store."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from storage.schema import GENERATOR_SITES
from sweep.arrays import Floats
from sweep.cases import load_network
from sweep.cases.case import Case
from sweep.engines.protocol import Failure
from sweep.engines.serial import SerialEngine
from sweep.engines.threads import one_thread
from sweep.errors import InputError
from sweep.settings.schema import Settings
from sweep.sites.catalogue import Points, build_catalogue
from sweep.study.gramians import compute_factors
from sweep.study.placed import extent, store_layout
from sweep.study.placements import compute_placements, cover
from sweep.study.progress import Progress, silent
from sweep.study.siting import UNSIZED, Key, Siting, is_fewest
from sweep.study.study import Study, prepare


def siting_of(settings: Settings, case: Case | None = None) -> Siting:
    """A whole study, unless only coverage is asked for, which needs nothing but the network."""
    if set(settings.methods) != {"coverage"} or settings.placements:
        return prepare(settings, case)
    case = case or load_network(settings.case, settings.dynamics)
    if case.machines or settings.sites.kind == "bus":
        return Siting(settings, case, build_catalogue(case, settings.sites))
    catalogue = build_catalogue(case, settings.sites.model_copy(update={"kind": "bus"}))
    warning = f"{case.name} has no machine data, so its sites are buses, as with sites.kind=bus."
    return Siting(settings, case, replace(catalogue, warnings=(warning, *catalogue.warnings)))


def factors_of(study: Study, progress: Progress = silent) -> Floats:
    every, n = np.arange(len(study.catalogue.points)), study.grid.model.n_states
    factors = np.empty((len(every), n, n))
    with one_thread():
        for points, block in compute_factors(study, SerialEngine(1), every, progress):
            if isinstance(block, Failure):
                raise InputError(f"The Gramians cannot be computed. {block.reason}")
            factors[points] = block
    return factors


def placements_of(
    siting: Siting, factors: Floats | None = None, progress: Progress = silent
) -> pd.DataFrame:
    """The columns are those of ``storage.queries.placement_table``, as far as they apply."""
    wanted = [_unsized_if_fewest(siting, key) for key in siting.wanted]
    if not isinstance(siting, Study):
        found = [cover(siting.coverage, count, siting.settings.budget) for _, count in wanted]
        return pd.DataFrame(
            _row(siting, "coverage", siting.catalogue.points_of(best.sites))
            | {"bound": best.bound, "proved_optimal": best.proved_optimal}
            for best in found
        )
    factors = factors_of(siting, progress) if factors is None else factors
    with one_thread():
        results = dict(compute_placements(siting, SerialEngine(1), factors, wanted, {}, progress))
    rows = []
    for method, count in wanted:
        placed = results[method, count]
        if isinstance(placed, Failure):
            size = f" of {count} PMUs" * (count != UNSIZED)
            raise InputError(f"The {method} placement{size} failed. {placed.reason}")
        chosen = {"chosen_measure": placed.choice.measure if placed.choice else ""}
        rows.append(_row(siting, method, placed.points) | chosen | placed.figures(siting))
    return pd.DataFrame(rows)


def _unsized_if_fewest(siting: Siting, key: Key) -> Key:
    """So that the bound and the proof are of the count or the cost, not of the buses observed."""
    if key[0] == "coverage" and "coverage" not in siting.own and is_fewest(siting.settings.pmus):
        return (key[0], UNSIZED) if key[1] == len(siting.coverage.fewest().sites) else key
    return key


def _row(siting: Siting, method: str, positions: Points) -> dict[str, Any]:
    catalogue, settings = siting.catalogue, siting.settings
    numbers, buses, names = map(list, zip(*(catalogue.points[i] for i in positions), strict=True))
    row = {"method": method, "n_pmus": len(catalogue.sites_of(positions))}
    if store_layout(catalogue) is not GENERATOR_SITES:
        return row | {"buses": buses} | extent(siting, positions)
    row |= {"generators": numbers, "buses": buses, "machine_ids": names}
    if catalogue.costs is not None or "coverage" in settings.methods or settings.coverage.required:
        row |= extent(siting, positions)
    return row
