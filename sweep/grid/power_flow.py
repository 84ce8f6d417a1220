"""The AC power flow of a case whose reader has settled which buses hold their voltage."""

from dataclasses import dataclass

import numpy as np

from sweep.cases.case import Case
from sweep.cases.newton import Solution, flat_start, newton
from sweep.cases.stored import SAME_MVAR
from sweep.errors import InputError


@dataclass(frozen=True)
class PowerFlow(Solution):
    """A solved operating point."""

    beyond_q_limits: tuple[int, ...]  # bus numbers


def solve_power_flow(case: Case) -> PowerFlow:
    """Solve from the case's voltages, or failing that from a flat start.

    Limits and collapsed solutions are left to ``cases.operating_point``, so that a store's case
    always solves to the point at which its runs were made.
    """
    flow = newton(case)
    if not flow.converged:
        flow = min(flow, newton(flat_start(case)), key=lambda attempt: attempt.mismatch)
    if not flow.converged:
        raise InputError(
            f"{case.name}: the power flow does not converge. At its closest the mismatch is "
            f"{flow.mismatch:.3g} p.u., worst at bus {flow.worst_bus}. Check the loads, "
            "generation and impedances near that bus, and their units, or start from a solved case."
        )
    q_min, q_max = np.zeros((2, flow.network.n_nodes))
    for bus in case.buses:
        node = flow.network.node_of_bus[bus.number]
        q_min[node] += bus.generation.imag if bus.kind == "pq" else bus.q_min
        q_max[node] += bus.generation.imag if bus.kind == "pq" else bus.q_max
    excess = np.maximum(q_min - flow.generation.imag, flow.generation.imag - q_max)
    beyond = np.flatnonzero(excess * case.base_mva > SAME_MVAR)
    return PowerFlow(**vars(flow), beyond_q_limits=tuple(flow.leaders[i].number for i in beyond))
