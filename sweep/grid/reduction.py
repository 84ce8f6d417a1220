"""The network's Kron reduction to the machines' sources."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.arrays import Complexes, Ints
from sweep.cases.network import Network


@dataclass(frozen=True)
class SourcedNetwork:
    """A network with constant-admittance loads, fed by sources behind reactances."""

    network: Network
    shunts: Complexes  # (nodes,)
    source_nodes: Ints  # (generators,)
    source_admittance: Complexes  # (generators,) 1 / (j x'd)

    def reduce(self, grounded: int | None = None) -> Complexes:
        """The (generators, generators) matrix from source voltages to source currents."""
        y = self.source_admittance
        injection = np.zeros((self.network.n_nodes, len(y)), dtype=complex)
        injection[self.source_nodes, np.arange(len(y))] = y
        voltages = self._solve(injection, grounded)
        return np.diag(y) - y[:, None] * voltages[self.source_nodes]

    def thevenin_impedance(self, node: int) -> complex:
        injection = np.zeros(self.network.n_nodes, dtype=complex)
        injection[node] = 1
        return complex(self._solve(injection, None)[node])

    def _solve(self, injection: Complexes, grounded: int | None) -> Complexes:
        shunts = self.shunts.copy()
        np.add.at(shunts, self.source_nodes, self.source_admittance)
        # An island with no source has no voltage, and may have no path to ground either.
        islands = self.network.islands()
        live = np.isin(islands, islands[self.source_nodes])
        if grounded is not None:
            live[grounded] = False
        voltages = np.zeros_like(injection)
        if live.any():
            matrix = self.network.admittance(shunts)[live][:, live]
            voltages[live] = splu(sparse.csc_array(matrix)).solve(injection[live])
        return voltages
