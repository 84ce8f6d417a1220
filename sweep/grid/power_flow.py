"""AC power flow by sparse Newton iteration in polar coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.arrays import Complexes, Floats, Ints
from sweep.cases.case import Case
from sweep.cases.network import Network, build_network
from sweep.errors import InputError

MAX_ITERATIONS = 40
TOLERANCE = 1e-8  # p.u.; iteration goes on below it for as long as the mismatch still falls


@dataclass(frozen=True)
class PowerFlow:
    """A solved operating point. Arrays are by node, per unit on the system base."""

    network: Network
    voltage: Complexes
    scheduled: Complexes  # generation as the case gives it
    generation: Complexes  # generation as solved
    load: Complexes  # power drawn, without the shunts
    shunts: Complexes
    mismatch: float
    beyond_q_limits: tuple[int, ...]  # bus numbers

    def from_end_power(self) -> Complexes:
        """Power entering each branch at its from bus."""
        v = self.voltage[self.network.ends]
        return v[:, 0] * np.sum(self.network.two_ports[:, 0] * v, axis=1).conj()


def solve_power_flow(case: Case) -> PowerFlow:
    """Solve from the case's voltages. Reactive limits are reported, not enforced."""
    network = build_network(case)
    node = network.nodes([bus.number for bus in case.buses])

    def by_node(field: str) -> Complexes:
        total = np.zeros(network.n_nodes, dtype=complex)
        np.add.at(total, node, [getattr(bus, field) for bus in case.buses])
        return total

    # Of tied buses, the one that controls most speaks for the node.
    control = {"pq": 0, "pv": 1, "slack": 2}
    leader = {
        network.node_of_bus[bus.number]: bus
        for bus in sorted(case.buses, key=lambda bus: control[bus.kind])
    }
    leaders = [leader[i] for i in range(network.n_nodes)]
    magnitude = np.array([bus.voltage for bus in leaders], dtype=float)
    angle = np.array([bus.angle for bus in leaders], dtype=float)
    free_angle = np.flatnonzero([bus.kind != "slack" for bus in leaders])
    free_magnitude = np.flatnonzero([bus.kind == "pq" for bus in leaders])
    if len(free_angle) and np.ptp(angle[free_angle]) == 0:
        angle[free_angle] = _no_load_angles(case, network, angle, free_angle)

    scheduled, constant, per_volt = by_node("generation"), by_node("load"), by_node("current_load")
    shunts = by_node("shunt")
    admittance = network.admittance(shunts)
    best, best_voltage, worst_node = np.inf, magnitude + 0j, 0
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            voltage = magnitude * np.exp(1j * angle)
            excess = voltage * (admittance @ voltage).conj()
            excess += constant + per_volt * magnitude - scheduled
            residual = np.concatenate([excess.real[free_angle], excess.imag[free_magnitude]])
            size = np.abs(residual).max(initial=0.0)
            settled = best < TOLERANCE and size >= best / 2
            if size < best:
                best, best_voltage = size, voltage
                if size > 0:
                    worst_node = np.r_[free_angle, free_magnitude][np.abs(residual).argmax()]
            if settled or size == 0 or not np.isfinite(size):
                break
            jacobian = _jacobian(admittance, magnitude, angle, per_volt, free_angle, free_magnitude)
            try:
                step = splu(jacobian).solve(residual)
            except RuntimeError:  # singular
                break
            angle[free_angle] -= step[: len(free_angle)]
            magnitude[free_magnitude] -= step[len(free_angle) :]
    if not best < TOLERANCE:
        raise InputError(
            f"{case.name}: the power flow does not converge. At its closest the mismatch is "
            f"{best:.3g} p.u., worst at bus {leaders[worst_node].number}. Check the loads, "
            "generation and impedances near that bus, and their units, or start from a solved case."
        )

    load = constant + per_volt * np.abs(best_voltage)
    generation = best_voltage * (admittance @ best_voltage).conj() + load
    q_min, q_max = np.zeros((2, network.n_nodes))
    for i, bus in zip(node, case.buses, strict=True):
        q_min[i] += bus.generation.imag if bus.kind == "pq" else bus.q_min
        q_max[i] += bus.generation.imag if bus.kind == "pq" else bus.q_max
    beyond = (generation.imag < q_min - 1e-6) | (generation.imag > q_max + 1e-6)
    beyond_buses = tuple(leaders[i].number for i in np.flatnonzero(beyond))
    return PowerFlow(
        network, best_voltage, scheduled, generation, load, shunts, float(best), beyond_buses
    )


def _no_load_angles(case: Case, network: Network, angle: Floats, free: Ints) -> Floats:
    """The angles that the slack and the phase shifts alone would give.

    From a flat start, a shift of 60° can lead Newton's method to a low-voltage solution.
    """
    shift = np.angle([branch.tap for branch in case.branches])
    weight = np.abs(network.two_ports[:, 0, 1])
    rows = np.repeat(np.arange(len(shift)), 2)
    incidence = sparse.csc_array(
        (np.tile([1.0, -1.0], len(shift)), (rows, network.ends.ravel())),
        shape=(len(shift), network.n_nodes),
    )
    weighted = incidence[:, free].T @ sparse.diags_array(weight)
    try:
        laplacian = splu(sparse.csc_array(weighted @ incidence[:, free]))
    except RuntimeError:  # an island with no slack, which the iteration then reports
        return angle[free]
    return angle[free] + laplacian.solve(weighted @ (shift - incidence @ angle))


def _jacobian(
    admittance: sparse.csc_array,
    magnitude: Floats,
    angle: Floats,
    per_volt: Complexes,
    free_angle: Ints,
    free_magnitude: Ints,
) -> sparse.csc_array:
    diag = sparse.diags_array
    direction = np.exp(1j * angle)
    voltage = magnitude * direction
    current = admittance @ voltage
    by_angle = 1j * diag(voltage) @ (diag(current) - admittance @ diag(voltage)).conj()
    by_magnitude = diag(voltage) @ (admittance @ diag(direction)).conj()
    by_magnitude = by_magnitude + diag(current.conj() * direction + per_volt)
    columns = sparse.hstack(
        [by_angle.tocsc()[:, free_angle], by_magnitude.tocsc()[:, free_magnitude]], format="csr"
    )
    return sparse.vstack([columns[free_angle].real, columns[free_magnitude].imag], format="csc")
