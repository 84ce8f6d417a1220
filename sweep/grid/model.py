"""The machines' equations on a reduced network, in plain NumPy, and their equilibrium.

States are ordered [δ, ω, e'q, e'd], with e' for fourth-order machines only. A batch of states has
shape (..., n_states). ``kernels`` holds the compiled form of the same equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sweep.arrays import Complexes, Floats, Ints
from sweep.cases.case import Case, Machine
from sweep.errors import InputError
from sweep.grid.power_flow import PowerFlow, solve_power_flow
from sweep.grid.reduction import SourcedNetwork

EQUILIBRIUM_TOLERANCE = 1e-9
UNCERTAIN = ("inertia", "xd_transient", "xd", "xq", "td0", "tq0")


@dataclass(frozen=True)
class Model:
    """Parameters by generator, per unit on the system base."""

    omega0: float  # rad/s
    inertia: Floats
    damping: Floats
    xd_transient: Floats
    mechanical_torque: Floats
    field_voltage: Floats  # for a classical machine, its constant e'q
    fourth_order: Ints  # positions of the machines that the next four describe
    xd: Floats
    xq: Floats
    td0: Floats
    tq0: Floats
    admittance: Complexes  # (generators, generators)
    fixed_current: Complexes  # (generators,) what infinite buses add to the machines' currents
    prefault_state: Floats

    @property
    def n_generators(self) -> int:
        return len(self.inertia)

    @property
    def n_states(self) -> int:
        return len(self.prefault_state)

    def on(self, network: SourcedNetwork) -> "Model":
        return replace(self, admittance=network.reduce(), fixed_current=network.fixed_currents())

    def split(self, x: Floats) -> list[Floats]:
        """Views of δ, ω, e'q and e'd."""
        g = self.n_generators
        return np.split(x, [g, 2 * g, 2 * g + len(self.fourth_order)], axis=-1)

    def derivative(self, x: Floats) -> Floats:
        delta, omega, eq, ed = self.split(x)
        psi_r, psi_i, i_r, i_i = self._sources_and_currents(x)
        k = self.fourth_order
        sin, cos = np.sin(delta[..., k]), np.cos(delta[..., k])
        i_q = i_i[..., k] * sin + i_r[..., k] * cos
        i_d = i_r[..., k] * sin - i_i[..., k] * cos
        t_e = psi_r * i_r + psi_i * i_i
        t_m, k_d, w0, xp = self.mechanical_torque, self.damping, self.omega0, self.xd_transient[k]

        d_delta = omega - w0
        d_omega = w0 / (2 * self.inertia) * (t_m - t_e - k_d / w0 * (omega - w0))
        d_eq = (self.field_voltage[k] - eq - (self.xd - xp) * i_d) / self.td0
        d_ed = (-ed + (self.xq - xp) * i_q) / self.tq0
        return np.concatenate([d_delta, d_omega, d_eq, d_ed], axis=-1)

    def step(self, x: Floats, interval: float, substeps: int = 1) -> Floats:
        """Advance by ``interval`` seconds with the modified Euler method."""
        h = interval / substeps
        for _ in range(substeps):
            slope = self.derivative(x)
            x = x + h / 2 * (slope + self.derivative(x + h * slope))
        return x

    def phasors(self, x: Floats) -> Floats:
        """(..., 4 generators): real and imaginary parts of the sources, then of their currents."""
        return np.concatenate(self._sources_and_currents(x), axis=-1)

    def jacobian(self) -> Floats:
        """∂f/∂x at the pre-fault state, (n, n)."""
        return self.derivative(self._complex_steps()).imag.T / _COMPLEX_STEP

    @cached_property
    def modes(self) -> Complexes:
        """Eigenvalues of the Jacobian at the pre-fault state, per second."""
        return np.linalg.eigvals(self.jacobian()).astype(complex)

    def phasor_jacobian(self) -> Floats:
        """∂phasors/∂x at the pre-fault state, (4 generators, n)."""
        return self.phasors(self._complex_steps()).imag.T / _COMPLEX_STEP

    def _complex_steps(self) -> Floats:
        # The equations use real arithmetic only, so a complex step differentiates them exactly.
        return self.prefault_state + 1j * _COMPLEX_STEP * np.eye(self.n_states)  # type: ignore[return-value]

    @cached_property
    def _admittance_parts(self) -> tuple[Floats, Floats]:
        return self.admittance.real.T.copy(), self.admittance.imag.T.copy()

    def _sources_and_currents(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        delta, _, eq_states, ed_states = self.split(x)
        ed = np.zeros_like(delta)
        eq = ed + self.field_voltage
        eq[..., self.fourth_order], ed[..., self.fourth_order] = eq_states, ed_states
        sin, cos = np.sin(delta), np.cos(delta)
        psi_r, psi_i = ed * sin + eq * cos, eq * sin - ed * cos
        g, b = self._admittance_parts
        i_r = psi_r @ g - psi_i @ b + self.fixed_current.real
        i_i = psi_r @ b + psi_i @ g + self.fixed_current.imag
        return psi_r, psi_i, i_r, i_i


_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class Grid:
    """A case at its operating point, with the network that faults modify and the model."""

    case: Case
    power_flow: PowerFlow
    network: SourcedNetwork
    model: Model

    @property
    def unit_powers(self) -> Complexes:
        """What the machines, then the infinite buses, give at their terminals."""
        return _unit_powers(self.case, self.power_flow)

    @property
    def phasors(self) -> Complexes:
        """At rest: node voltages, then the machines' terminal voltages, then their currents."""
        voltage = self.power_flow.voltage
        _, _, i_r, i_i = np.split(self.model.phasors(self.model.prefault_state), 4)
        return np.r_[voltage, voltage[self.network.source_nodes], i_r + 1j * i_i]


def build_grid(case: Case) -> Grid:
    """Solve the power flow, reduce the network and put every machine at rest."""
    flow = solve_power_flow(case)
    return _at_rest(case, flow, *_sources(case, flow))


def misjudged(grid: Grid, share: float, random: np.random.Generator) -> Grid:
    """The grid as it seems with wrong inertias, reactances, time constants and loads.

    Each is multiplied by exp(``share`` z), with z standard normal. The sources follow from the true
    terminal phasors, and torques and field voltages from being at rest on the wrong network.
    """

    def wrong(machine: Machine) -> Machine:
        factors = np.exp(share * random.standard_normal(len(UNCERTAIN))).tolist()
        pairs = zip(UNCERTAIN, factors, strict=True)
        return replace(machine, **{name: getattr(machine, name) * by for name, by in pairs})

    case, flow = replace(grid.case, machines=tuple(map(wrong, grid.case.machines))), grid.power_flow
    network, psi = _sources(case, flow)
    errors = flow.load * np.expm1(share * random.standard_normal(len(flow.load)))
    shunts = network.shunts + errors.conj() / np.abs(flow.voltage) ** 2
    return _at_rest(case, flow, replace(network, shunts=shunts), psi)


def _at_rest(case: Case, flow: PowerFlow, network: SourcedNetwork, psi: Complexes) -> Grid:
    admittance, fixed_current = network.reduce(), network.fixed_currents()
    current = admittance @ psi + fixed_current

    column = partial(_column, case.machines)
    rating = column("base_mva") / case.base_mva
    xp = column("xd_transient") / rating
    k = np.flatnonzero(column("td0") > 0)
    xd, xq = (column("xd") / rating)[k], (column("xq") / rating)[k]
    q_axis = psi.copy()
    q_axis[k] += 1j * (xq - xp[k]) * current[k]
    delta = np.angle(q_axis)
    to_dq = 1j * np.exp(-1j * delta)
    e_dq, i_dq = psi * to_dq, current * to_dq
    field_voltage = e_dq.imag.copy()
    field_voltage[k] += (xd - xp[k]) * i_dq.real[k]
    omega0 = 2 * np.pi * case.frequency
    model = Model(
        omega0=omega0,
        inertia=column("inertia") * rating,
        damping=column("damping") * rating,
        xd_transient=xp,
        mechanical_torque=(psi * current.conj()).real,
        field_voltage=field_voltage,
        fourth_order=k,
        xd=xd,
        xq=xq,
        td0=column("td0")[k].astype(float),
        tq0=column("tq0")[k].astype(float),
        admittance=admittance,
        fixed_current=fixed_current,
        prefault_state=np.r_[delta, np.full(len(delta), omega0), e_dq.imag[k], e_dq.real[k]],
    )
    _check_equilibrium(case, model)
    return Grid(case, flow, network, model)


def build_model(case: Case) -> Model:
    return build_grid(case).model


def state_owners(model: Model) -> Ints:
    """The position of the generator that each state belongs to."""
    every = np.arange(model.n_generators)
    return np.r_[every, every, model.fourth_order, model.fourth_order]


def _column(machines: tuple[Machine, ...], field: str) -> Floats:
    return np.array([getattr(machine, field) for machine in machines])


def _unit_powers(case: Case, flow: PowerFlow) -> Complexes:
    column = partial(_column, (*case.machines, *case.infinite_buses))
    nodes = flow.network.nodes(column("bus").tolist())
    added = (flow.generation - flow.scheduled)[nodes]
    power = column("power")
    for share, part, unit in (("p_share", added.real, 1), ("q_share", added.imag, 1j)):
        # Tied buses each bring shares that sum to 1, but their node is balanced only once.
        total = np.bincount(nodes, column(share))[nodes]
        power = power + unit * part * column(share) / np.maximum(total, 1)
    return np.asarray(power)


def _sources(case: Case, flow: PowerFlow) -> tuple[SourcedNetwork, Complexes]:
    """The network with its loads as admittances, and the machines' voltages behind x'd."""
    units = (*case.machines, *case.infinite_buses)
    column = partial(_column, units)
    nodes = flow.network.nodes([unit.bus for unit in units])
    power = _unit_powers(case, flow)
    drawn = flow.load - flow.generation
    np.add.at(drawn, nodes, power)
    shunts = flow.shunts + drawn.conj() / np.abs(flow.voltage) ** 2

    xp = column("xd_transient") / (column("base_mva") / case.base_mva)
    psi = flow.voltage[nodes] + 1j * xp * (power / flow.voltage[nodes]).conj()
    y, g = np.asarray(1 / (1j * xp)), len(case.machines)
    injection = np.zeros_like(shunts)
    np.add.at(shunts, nodes[g:], y[g:])
    np.add.at(injection, nodes[g:], (y * psi)[g:])
    return SourcedNetwork(flow.network, shunts, nodes[:g], y[:g], injection), psi[:g]


def _check_equilibrium(case: Case, model: Model) -> None:
    drift = np.nan_to_num(np.abs(model.derivative(model.prefault_state)), nan=np.inf)
    if drift.max() >= EQUILIBRIUM_TOLERANCE:
        machine = case.machines[state_owners(model)[drift.argmax()]]
        raise InputError(
            f"{case.name}: generator {machine.number} at bus {machine.bus} does not start at rest "
            f"(a state moves at {drift.max():.2g} per second). Check its inertia, reactances and "
            "time constants, and their base."
        )
