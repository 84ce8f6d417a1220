"""Positions for the buses of a network that comes with no geography."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from sweep.arrays import Floats, Ints

PIVOTS = 60
MOST_REFINED = 600  # nodes; refining takes time and memory in their square
REFINEMENTS = 150


def spread_out(n_nodes: int, ends: Ints) -> Floats:
    """Points (nodes, 2) whose distances follow the number of branches between the nodes."""
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(n_nodes, n_nodes))
    refine = n_nodes <= MOST_REFINED
    pivots = np.linspace(0, n_nodes - 1, n_nodes if refine else PIVOTS).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2  # separate islands

    # Multidimensional scaling, with a little noise to part the nodes that it puts on one spot.
    centred = hops**2 - np.mean(hops**2, axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    points = np.random.default_rng(0).normal(0, 0.05, (n_nodes, 2))
    points[:, : axes.shape[1]] += axes * hops.max() * np.sqrt(n_nodes) / 4
    if not refine or n_nodes < 3:
        return points

    # Stress majorisation: each node moves to where the others, the near ones most, would have it.
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros_like(hops))
    for _ in range(REFINEMENTS):
        offsets = points[:, None] - points
        pull = weights * hops / np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-9)
        wished = weights @ points + np.einsum("ij,ijk->ik", pull, offsets)
        points = wished / weights.sum(axis=1, keepdims=True)
    return points
