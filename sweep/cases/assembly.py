"""From a draft to a checked case: what is energised, and which generators are machines."""

from dataclasses import replace

import numpy as np

from sweep.cases.case import Branch, Bus, Case
from sweep.cases.draft import Draft, DraftBus
from sweep.cases.machines import with_machines
from sweep.cases.network import build_network
from sweep.cases.text import Place, finite, listing

DEFAULT_FREQUENCY = 60.0
TIE_IMPEDANCE = 1e-7  # p.u.; below it, rounding in 1/z would exceed the power flow's tolerance


def assemble(draft: Draft, name: str, *, needs_machines: bool = True) -> Case:
    grid = _without_dead_islands(draft, network_case(draft, name))
    for bus in grid.buses:
        if not 0.1 <= bus.voltage <= 10:
            raise draft.buses[bus.number].place.error(
                f"the voltage or set point of bus {bus.number} is {bus.voltage:g}. "
                "Give it in per unit."
            )
    if needs_machines or any(unit.dynamics for unit in draft.units.values()):
        grid = with_machines(draft, grid)
        if draft.frequency is None:
            draft.note(f"The file gives no frequency; {DEFAULT_FREQUENCY:g} Hz is assumed")
    if needs_machines and not grid.machines:
        but = ", other than infinite buses (H = 0)" if grid.infinite_buses else ""
        raise Place(draft.file).error(
            f"no generator in service has a machine model{but}. Give a DYR file or a machine "
            "table with dynamics=; `pmu-sweep inspect` can write a table to fill in."
        )
    return replace(_with_unseen_injections(draft, grid), notes=draft.notes())


def _with_unseen_injections(draft: Draft, grid: Case) -> Case:
    equipped = {unit.bus for unit in draft.units.values() if unit.in_service}
    equipped |= {bus.number for bus in draft.buses.values() if bus.has_device}
    buses = tuple(
        replace(bus, unseen_injection=True)
        if bus.number in equipped and not bus.has_injection
        else bus
        for bus in grid.buses
    )
    return replace(grid, buses=buses)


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
        bus.shunt, bus.q_min, bus.q_max, bus.name, bus.hidden,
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
