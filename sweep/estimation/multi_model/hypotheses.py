"""What may have happened to a grid, each as a change of low rank in its intact network.

Whatever opens or trips can be left in place, if currents that cancel its own are injected at its
nodes. Those currents are linear in a few of the intact network's phasors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sweep.arrays import Bools, Complexes, Floats, Ints
from sweep.estimation.multi_model.faults import fault_pushes
from sweep.estimation.multi_model.turning import Turning
from sweep.events.event import Event
from sweep.events.networks import postfault_network
from sweep.events.ranking import branch_faults, generator_trips
from sweep.grid.grid import Grid

# Of an opened branch's admittance. A bus that it alone fed then keeps a definite voltage.
LEFT = 1e-7
COLUMNS = 256


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The first is that nothing happened. Arrays are by hypothesis, and padded to one rank r."""

    grid: Grid
    events: list[Event | None]
    taps: Ints  # (hypotheses, r) positions in ``Grid.phasors``
    nodes: Ints  # (hypotheses, r) where currents are injected
    injection: Complexes  # (hypotheses, r, r) those currents, from the intact network's taps
    phasor_map: Complexes  # (phasors, generators) the intact network's phasors, from the sources
    fixed_phasors: Complexes  # (phasors,) what infinite buses add to those
    current_map: Complexes  # (nodes, generators) the machines' currents, from injected ones
    pushes: np.ndarray  # (2 nodes, n) as ``fault_pushes``

    @classmethod
    def of(cls, grid: Grid) -> "Hypotheses":
        losses = [replace(fault, kind="line_loss") for fault in branch_faults(grid)]
        node_of = grid.network.network.node_of_bus
        buses = {node_of[bus.number]: bus.number for bus in grid.case.buses if not bus.hidden}
        faults = [Event("bus_fault", f"bus {bus}", 0, bus) for bus in buses.values()]
        events: list[Event | None] = [None, *losses, *generator_trips(grid), *faults]
        network, g = grid.network, grid.model.n_generators
        voltages, at, y = network.voltage_map(), network.source_nodes, network.source_admittance
        fixed = network.fixed_voltages()
        terminals = sparse.csr_array((-y, (np.arange(g), at)), (g, len(fixed)))
        ends = [_nodes(grid, event) for event in events]
        r = max(map(len, ends))
        nodes = np.array([np.resize(each, r) for each in ends], np.int64)
        among, own = _impedances(network.impedance_columns, len(fixed), nodes)
        taps, injection = _compensations(grid, events, ends, nodes, among)
        current_map, pushes = network.response(terminals).T.copy(), []
        for part in in_blocks(len(fixed)):
            bolted = (
                voltages[part] / -own[part, None],
                fixed[part] / -own[part],
                current_map[part],
            )
            pushes.append(fault_pushes(grid.model, *bolted).astype(np.float32))
        return cls(
            grid=grid,
            events=events,
            taps=taps,
            nodes=nodes,
            injection=injection,
            phasor_map=np.vstack([voltages, voltages[at], grid.model.admittance]),
            fixed_phasors=np.r_[fixed, fixed[at], grid.model.fixed_current],
            current_map=current_map,
            pushes=np.vstack(pushes).reshape(-1, grid.model.n_states),
        )

    def idle(self, hypothesis: int, watched: Ints) -> Bools:
        """The machines that it trips, or cuts off from the grid and from PMUs at those nodes.

        No reading could check such a machine's flight, which would ruin the estimate were the
        hypothesis wrong.
        """
        event, network = self.events[hypothesis], self.grid.network
        if not (event and event.branches):
            return np.arange(len(network.source_nodes)) == (event and event.generator)
        if hypothesis not in self._islands:
            self._islands[hypothesis] = postfault_network(self.grid, event).network.islands()
        islands = self._islands[hypothesis]
        is_seen = np.arange(islands.max() + 1) == np.bincount(islands).argmax()
        is_seen[islands[watched]] = True
        return ~is_seen[islands[network.source_nodes]]

    @cached_property
    def _islands(self) -> dict[int, Ints]:
        return {}

    def turning(self, nodes: Ints) -> Turning:
        return Turning.at(nodes, self.phasor_map, self.fixed_phasors)

    @cached_property
    def log_prior(self) -> Floats:
        """The kinds are equally likely, as are the events of a kind."""
        kinds = [event and event.kind for event in self.events]
        _, kind, counts = np.unique(list(map(str, kinds)), return_inverse=True, return_counts=True)
        return -np.log(counts[kind])

    @cached_property
    def own_pushes(self) -> Ints:
        """(hypotheses, 2 r) the ``pushes`` of faults at its nodes."""
        return (2 * self.nodes[..., None] + np.arange(2)).reshape(len(self.nodes), -1)

    @cached_property
    def may_push(self) -> Bools:
        """Which of ``own_pushes`` are no padding."""
        distinct = np.diff(self.nodes, axis=1, prepend=-1) > 0
        distinct[0] = False
        return np.repeat(np.logical_and.accumulate(distinct, axis=1), 2, axis=1)

    @cached_property
    def at_rest(self) -> Complexes:
        """(hypotheses, r) the currents injected in the first instant after a change from rest."""
        return np.einsum("hij,hj->hi", self.injection, self.grid.phasors[self.taps])


def _compensations(
    grid: Grid, events: list[Event | None], ends: list[Ints], nodes: Ints, impedance: Complexes
) -> tuple[Ints, Complexes]:
    """The ``taps`` and the ``injection``."""
    network, branches = grid.network, grid.network.network
    size, g, r = branches.n_nodes, grid.model.n_generators, nodes.shape[1]
    taps, injection = nodes.copy(), np.zeros((len(events), r, r), dtype=complex)
    for i, event in enumerate(events):
        if event and event.generator is not None:
            # The machine's current I changes by −y Z u, and the injection u is −I.
            y = network.source_admittance[event.generator]
            taps[i] = size + g + event.generator
            injection[i, 0, 0] = -1 / (1 - y * impedance[i, 0, 0])
        elif event:
            # The injection is Y V, for the opened branches' Y and V = V0 + Z u.
            opened = np.zeros((r, r), dtype=complex)
            for branch in event.branches:
                places = np.searchsorted(ends[i], branches.ends[branch])
                np.add.at(opened, np.ix_(places, places), (1 - LEFT) * branches.two_ports[branch])
            injection[i] = np.linalg.solve(np.eye(r) - opened @ impedance[i], opened)
    return taps, injection


def _nodes(grid: Grid, event: Event | None) -> Ints:
    if event and event.generator is not None:
        return grid.network.source_nodes[[event.generator]]
    if event and not event.branches:
        return grid.network.network.nodes([event.near_bus])
    return np.unique(grid.network.network.ends[list(event.branches if event else ())])


def in_blocks(size: int) -> list[Ints]:
    """Positions, so many at a time that a large grid needs little memory."""
    return np.split(np.arange(size), np.arange(COLUMNS, size, COLUMNS))


def _impedances(
    columns: Callable[[Ints], Complexes], size: int, nodes: Ints
) -> tuple[Complexes, Complexes]:
    """The impedance matrix (hypotheses, r, r) among each row of ``nodes``, and its diagonal."""
    among, own = np.zeros((*nodes.shape, nodes.shape[1]), dtype=complex), np.zeros(size, complex)
    for part in in_blocks(size):
        block, (row, place) = columns(part), np.nonzero(np.isin(nodes, part))
        among[row, :, place] = block[nodes[row], nodes[row, place, None] - part[0]]
        own[part] = block[part, part - part[0]]
    return among, own
