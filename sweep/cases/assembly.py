"""From a draft to a checked case: what is energised, and which generators are machines."""

from collections import Counter
from dataclasses import replace

import numpy as np

from sweep.cases.case import Branch, Bus, Case, Machine
from sweep.cases.draft import Draft, DraftBus, Dynamics, Unit
from sweep.cases.network import build_network
from sweep.cases.text import Place, finite, listing, positive

DEFAULT_FREQUENCY = 60.0
DEFAULT_TQ0 = 0.05  # s, a usual T''q0
TIE_IMPEDANCE = 1e-7  # p.u.; below it, rounding in 1/z would exceed the power flow's tolerance


def assemble(draft: Draft, name: str) -> Case:
    grid = _without_dead_islands(draft, network_case(draft, name))
    for bus in grid.buses:
        if not 0.1 <= bus.voltage <= 10:
            raise draft.buses[bus.number].place.error(
                f"the voltage or set point of bus {bus.number} is {bus.voltage:g}. "
                "Give it in per unit."
            )
    machines = _machines(draft, {bus.number for bus in grid.buses})
    if draft.frequency is None:
        draft.note(f"The file gives no frequency; {DEFAULT_FREQUENCY:g} Hz is assumed")
    return replace(grid, machines=machines, notes=draft.notes())


def network_case(draft: Draft, name: str) -> Case:
    """The draft's buses and branches, less those marked as isolated."""
    buses = tuple(_bus(bus) for bus in draft.buses.values() if bus.kind != "isolated")
    if not any(bus.kind == "slack" for bus in buses):
        raise Place(draft.file).error(
            "there is no slack bus. Give one generator bus the slack type "
            "(3 in PSS/E and MATPOWER, 1 in PST)."
        )
    kept = {bus.number for bus in buses}
    branches = []
    circuits: set[tuple[frozenset[int], str]] = set()
    for place, branch in draft.branches:
        if branch.from_bus in kept and branch.to_bus in kept:
            pair = frozenset((branch.from_bus, branch.to_bus))
            # A line and a transformer of one pair of buses may share an id.
            while (pair, branch.circuit) in circuits:
                branch = replace(branch, circuit=branch.circuit + "+")
            circuits.add((pair, branch.circuit))
            branches.append(_branch(place, branch))
    frequency = draft.frequency or DEFAULT_FREQUENCY
    return Case(name, draft.base_mva, frequency, buses, tuple(branches), ())


def _bus(bus: DraftBus) -> Bus:
    assert bus.kind != "isolated"
    voltage = 1.0 if bus.kind == "pq" and bus.voltage == 0 else bus.voltage
    return Bus(
        bus.number, bus.kind, voltage, bus.angle, bus.generation, bus.load, bus.current_load,
        bus.shunt, bus.q_min, bus.q_max, bus.name,
    )  # fmt: skip


def _branch(place: Place, branch: Branch) -> Branch:
    label = f"branch {branch.from_bus}-{branch.to_bus}"
    if not 0.01 <= abs(branch.tap) <= 100:
        raise place.error(
            f"the turns ratio of {label} is {abs(branch.tap):g} p.u. Check it and its units."
        )
    if finite(abs(branch.impedance), f"the impedance of {label}", place) >= TIE_IMPEDANCE:
        return branch
    if abs(branch.tap - 1) > 1e-12:
        raise place.error(
            f"{label} has a turns ratio or phase shift but zero impedance. Give its reactance."
        )
    return replace(branch, impedance=0j, tap=1 + 0j)


def _without_dead_islands(draft: Draft, case: Case) -> Case:
    for drafted in draft.buses.values():
        if drafted.kind == "isolated":
            draft.note("Isolated buses are left out, with all that is on them", drafted.number)
    network = build_network(case)
    island = network.islands()[network.nodes([bus.number for bus in case.buses])]
    sizes = np.bincount(island)
    slack = [i for i, bus in enumerate(case.buses) if bus.kind == "slack"]
    main = max(island[slack], key=lambda label: sizes[label])
    outside = [bus for bus, label in zip(case.buses, island, strict=True) if label != main]
    active = [b for b in outside if b.kind != "pq" or b.generation or b.load or b.current_load]
    if active:
        root = next(case.buses[i].number for i in slack if island[i] == main)
        raise draft.buses[active[0].number].place.error(
            f"the grid falls into {len(sizes)} islands. These buses have no path to slack bus "
            f"{root}: {listing(bus.number for bus in outside)}. Connect them, remove them, or "
            "mark them as isolated (type 4)."
        )
    dead = {bus.number for bus in outside}
    for bus in outside:
        draft.note("Unconnected buses with no load or generation are left out", bus.number)
    if len(slack) > 1:
        for i in slack:
            draft.note("Several slack buses each keep their own angle", case.buses[i].number)
    branches = tuple(branch for branch in case.branches if branch.from_bus not in dead)
    for branch in branches:
        if branch.impedance == 0:
            draft.note(
                "Zero-impedance branches join their buses into one node",
                f"{branch.from_bus}-{branch.to_bus}",
            )
    buses = tuple(bus for bus in case.buses if bus.number not in dead)
    return replace(case, buses=buses, branches=branches)


def _machines(draft: Draft, energised: set[int]) -> tuple[Machine, ...]:
    modelled: list[tuple[Unit, Dynamics]] = []
    for unit in draft.units.values():
        if not unit.in_service or unit.bus not in energised:
            draft.note("Out-of-service generators are left out", unit.label)
        elif unit.dynamics is None:
            kind = f"{unit.held_as} are held at their power-flow injection"
            draft.note(kind, unit.label, warning=True)
        else:
            modelled.append((unit, _reduced(draft, unit, unit.dynamics)))
    if not modelled:
        raise Place(draft.file).error(
            "no generator in service has a machine model. Give a DYR file or a machine table "
            "with dynamics=; `pmu-sweep inspect` can write a table to fill in."
        )

    # Shares follow the scheduled power, so that a change of machine base changes nothing.
    count = Counter(unit.bus for unit, _ in modelled)
    total = dict.fromkeys(count, 0.0)
    for unit, _ in modelled:
        total[unit.bus] += abs(unit.power.real)
    numbered = all(unit.number is not None for unit, _ in modelled)
    machines = []
    for position, (unit, data) in enumerate(modelled, start=1):
        share = abs(unit.power.real) / total[unit.bus] if total[unit.bus] else 1 / count[unit.bus]
        p_share, q_share = unit.shares or (share, share)
        number = unit.number if numbered and unit.number is not None else position
        machine = Machine(
            number, unit.bus, unit.id, data.base_mva, data.inertia, data.damping,
            data.xd_transient, data.xd, data.xq, data.td0, data.tq0,
            unit.power, p_share, q_share, data.model,
        )  # fmt: skip
        machines.append(machine)
    return tuple(machines)


def _reduced(draft: Draft, unit: Unit, data: Dynamics) -> Dynamics:
    """Check a machine's parameters and fit them to the classical or the fourth-order model."""
    place, of = data.place, f"of the machine at {unit.label}"
    positive(data.base_mva, f"the MVA base {of}", place)
    if not finite(data.inertia, f"the inertia H {of}", place) > 0:
        raise place.error(
            f"the inertia H {of} is {data.inertia:g}. Give a value above zero; "
            "for an infinite bus, a large one."
        )
    positive(data.xd_transient, f"x'd {of}", place)
    if finite(data.damping, f"the damping {of}", place) < 0:
        draft.note("Machines have negative damping", unit.label, warning=True)
    for symbol, value in (("T'd0", data.td0), ("T'q0", data.tq0)):
        if finite(value, f"{symbol} {of}", place) < 0:
            raise place.error(f"{symbol} {of} is {value:g}. Give zero or more seconds.")

    if data.td0 == 0:
        data = replace(data, xd=0.0, xq=0.0, tq0=0.0)
    else:
        positive(data.xq, f"xq {of}", place)
        if finite(data.xd, f"xd {of}", place) < data.xd_transient:
            raise place.error(
                f"xd {of} is {data.xd:g}, below its x'd of {data.xd_transient:g}. "
                "Check the order of the values."
            )
        if data.tq0 == 0:
            given = finite(data.tq0_subtransient, f"T''q0 {of}", place) > 0
            data = replace(data, tq0=data.tq0_subtransient if given else DEFAULT_TQ0)
            stand_in = "their T''q0" if given else f"{DEFAULT_TQ0:g} s"
            draft.note(f"Machines with no T'q0 take {stand_in} for it", unit.label)

    if unit.step_up_reactance:
        draft.note("Step-up reactances of generator records are added to the machine", unit.label)
        extra = unit.step_up_reactance * data.base_mva / unit.base_mva
        names = ("xd_transient", "xd", "xq") if data.td0 else ("xd_transient",)
        for name in names:
            seen_from_bus = (getattr(data, name) + extra) * unit.step_up_ratio**2
            positive(seen_from_bus, f"the reactance {of} with its step-up", unit.place)
            data = replace(data, **{name: seen_from_bus})  # type: ignore[arg-type]
    return data
