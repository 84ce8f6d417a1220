"""A case's branches between nodes, and their nodal admittance matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sweep.arrays import Complexes, Ints
from sweep.cases.case import Case


@dataclass(frozen=True)
class Network:
    """Branches between nodes. A node is a bus, or several joined by zero-impedance ties."""

    n_nodes: int
    node_of_bus: dict[int, int]
    ends: Ints  # (branches, 2) from and to nodes
    two_ports: Complexes  # (branches, 2, 2) admittances

    def nodes(self, buses: list[int]) -> Ints:
        return np.array([self.node_of_bus[bus] for bus in buses], dtype=np.int64)

    def admittance(self, shunts: Complexes) -> sparse.csc_array:
        """The nodal matrix, with ``shunts`` (nodes,) to ground."""
        rows = np.repeat(self.ends, 2, axis=1).ravel()
        columns = np.tile(self.ends, 2).ravel()
        shape = (self.n_nodes, self.n_nodes)
        branches = sparse.coo_array((self.two_ports.ravel(), (rows, columns)), shape=shape)
        return sparse.csc_array(branches + sparse.diags_array(shunts))

    def islands(self) -> Ints:
        """The island that each node is in."""
        return _components(self.n_nodes, self.ends)


def build_network(case: Case) -> Network:
    position = {bus.number: i for i, bus in enumerate(case.buses)}
    ends = np.array(
        [(position[b.from_bus], position[b.to_bus]) for b in case.branches], dtype=np.int64
    ).reshape(-1, 2)
    is_tie = np.array([b.impedance == 0 for b in case.branches], dtype=bool)
    node = _components(len(position), ends[is_tie])

    two_ports = np.empty((len(ends), 2, 2), dtype=complex)
    for two_port, b in zip(two_ports, case.branches, strict=True):
        series = 1 / b.impedance if b.impedance else 0
        own = series + 0.5j * b.charging
        two_port[0] = own / abs(b.tap) ** 2 + b.from_shunt, -series / b.tap.conjugate()
        two_port[1] = -series / b.tap, own + b.to_shunt
    node_of_bus = {number: int(node[i]) for number, i in position.items()}
    return Network(int(node.max()) + 1, node_of_bus, node[ends], two_ports)


def _components(n_nodes: int, ends: Ints) -> Ints:
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1].astype(np.int64)
