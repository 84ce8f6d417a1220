"""The Gramians as tasks: one per perturbation and block of points."""

from collections.abc import Iterator

import numpy as np

from sweep.arrays import Floats, Ints
from sweep.engines.protocol import Engine, Failure, Task
from sweep.observability.gramian import combine, merge_factors, perturbation_factors
from sweep.study.forecast import block_bytes, sites_per_block
from sweep.study.progress import Progress
from sweep.study.study import Study


def compute_factors(
    study: Study, engine: Engine, points: Ints, progress: Progress
) -> Iterator[tuple[Ints, Floats | Failure]]:
    """The factors of ``points``, block by block. No factor depends on how they are blocked."""
    if not len(points):
        return
    model, options = study.grid.model, study.settings.gramian
    size = sites_per_block(model.n_states, study.settings.engine)
    blocks = np.split(points, range(size, len(points), size))
    fixed = (engine.share(model), engine.share(study.readings), options, study.gramian_substeps)
    perturbations, memory = options.perturbations, block_bytes(model.n_states, len(blocks[0]))
    tasks = (
        Task((b, p), perturbation_factors, (*fixed, step, block), memory)
        for b, block in enumerate(blocks)
        for p, step in enumerate(perturbations)
    )
    advance = progress("Gramians", len(blocks) * len(perturbations))
    # Parts are merged in a fixed order, so that rounding does not depend on which came first.
    early: dict[tuple[int, int], Floats | Failure] = {}
    totals: dict[int, Floats | Failure] = {}
    merged = [0] * len(blocks)
    for (b, p), part in engine.run(tasks):
        early[b, p] = part
        while (b, merged[b]) in early:
            part = early.pop((b, merged[b]))
            totals[b] = _merged(totals[b], part) if b in totals else part
            merged[b] += 1
        advance(1)
        if merged[b] == len(perturbations):
            yield blocks[b], totals.pop(b)


def site_factors(study: Study, factors: Floats) -> Floats:
    """From those of the points."""
    if not study.catalogue.is_grouped:
        return factors
    return np.array([combine([factors[p] for p in points]) for points in study.catalogue.members])


def _merged(total: Floats | Failure, part: Floats | Failure) -> Floats | Failure:
    if isinstance(total, Failure):
        return total
    return part if isinstance(part, Failure) else merge_factors([total, part])
