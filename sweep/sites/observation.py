"""Topological observability: the buses that PMUs see, and those that equations then give.

The work is on nodes. A node is a bus, or several joined by zero-impedance ties.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from sweep.cases.case import Case
from sweep.cases.network import build_network
from sweep.options import Options

Nodes = frozenset[int]


class CoverageOptions(Options):
    zero_injection: bool
    survive_loss: bool
    required: bool


@dataclass(frozen=True)
class Observation:
    """A grid's topology. The tuples are by node."""

    node_of_bus: dict[int, int]
    buses: tuple[tuple[int, ...], ...]  # those that count: none at a transformer's star point
    reach: tuple[Nodes, ...]  # the node and its neighbours
    equations: tuple[tuple[int, ...], ...]  # the zero-injection nodes within its reach

    @cached_property
    def n_buses(self) -> int:
        return sum(map(len, self.buses))

    def view(self, buses: Iterable[int]) -> Nodes:
        """What a site with PMUs at these buses sees directly."""
        return frozenset().union(*(self.reach[self.node_of_bus[bus]] for bus in buses))


def observation_of(case: Case) -> Observation:
    network = build_network(case)
    reach = [{node} for node in range(network.n_nodes)]
    for one, other in network.ends.tolist():
        reach[one].add(other)
        reach[other].add(one)
    buses: list[list[int]] = [[] for _ in reach]
    for bus in case.buses:
        if not bus.hidden:
            buses[network.node_of_bus[bus.number]].append(bus.number)
    # A shunt's current follows from the voltage, so it leaves the equation whole.
    injecting = {network.node_of_bus[bus.number] for bus in case.buses if bus.has_injection}
    injecting |= {network.node_of_bus[machine.bus] for machine in case.machines}
    return Observation(
        network.node_of_bus,
        tuple(map(tuple, buses)),
        tuple(map(frozenset, reach)),
        tuple(tuple(sorted(nodes - injecting)) for nodes in reach),
    )


def observed(
    observation: Observation, pmus: Sequence[Sequence[int]], options: CoverageOptions
) -> int:
    """How many buses are observed. ``pmus`` holds the bus numbers of each site."""
    views = [observation.view(buses) for buses in pmus]
    return observation.n_buses - len(unobserved(observation, views, options))


def unobserved(
    observation: Observation, views: Sequence[Nodes], options: CoverageOptions
) -> list[int]:
    """The buses that a largest matching leaves out.

    With ``survive_loss``, each failure has matchings of its own. A bus stays observed only if all
    the largest ones hold it, whichever site fails.
    """
    spots = blind_spots(observation, views, options)
    lost = set(chain(*spots)) if options.survive_loss else {spot[0] for spot in spots}
    return sorted(bus for node in lost for bus in observation.buses[node])


def blind_spots(
    observation: Observation, views: Sequence[Nodes], options: CoverageOptions
) -> Iterator[list[int]]:
    """Sets of unseen nodes with too few equations. Coverage is full if there are none."""
    seen = Counter(chain.from_iterable(views))
    unseen = [node for node in range(len(observation.buses)) if node not in seen]
    matching: dict[int, int] = {}
    yield from unmatched(observation, unseen, matching, options)
    if options.survive_loss:
        for view in views:
            if alone := [node for node in view if seen[node] == 1]:
                yield from unmatched(observation, alone, dict(matching), options)


def unmatched(
    observation: Observation,
    nodes: Iterable[int],
    matching: dict[int, int],
    options: CoverageOptions,
) -> Iterator[list[int]]:
    """Extend a matching from equations to nodes, and yield a blind spot for each node left over.

    A spot is that node, then those that hold the equations it could have had.
    """
    buses = observation.buses
    if not options.zero_injection:
        yield from ([node] for node in sorted(nodes) if buses[node])
        return
    # An equation with an unknown star point in it is of use only once that has one too, so star
    # points go first. Taking the larger nodes next makes the matching the largest in buses.
    for node in sorted(nodes, key=lambda node: (bool(buses[node]), -len(buses[node]), node)):
        if spot := _augment(observation, node, matching):
            yield spot


def _augment(observation: Observation, start: int, matching: dict[int, int]) -> list[int]:
    """Free an equation for a node by moving others along. On failure, the nodes that were tried."""
    # For each node reached: the equation that it holds, and the node that wants it.
    wanted: dict[int, tuple[int, int]] = {}
    reached = [start]
    for node in reached:
        for equation in observation.equations[node]:
            holder = matching.get(equation)
            if holder is None:
                matching[equation] = node
                while node != start:
                    equation, node = wanted[node]
                    matching[equation] = node
                return []
            if holder not in wanted:
                wanted[holder] = equation, node
                reached.append(holder)
    return reached
