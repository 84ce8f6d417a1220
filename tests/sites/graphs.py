"""Made-up topologies, and the rules of coverage by brute force."""

import itertools
from functools import cache

from sweep.cases.case import Branch, Bus, Case
from sweep.sites.observation import CoverageOptions


def rules(zero=False, loss=False):
    return CoverageOptions(zero_injection=zero, survive_loss=loss, required=False)


RULES = [rules(), rules(zero=True), rules(loss=True), rules(zero=True, loss=True)]


def grid(lines, unloaded=(), stars=(), ties=()):
    numbers = sorted({bus for ends in (*lines, *ties) for bus in ends})
    buses = (
        Bus(n, "pq", load=0j if n in (*unloaded, *stars) else 1 + 0j, shunt=1j, hidden=n in stars)
        for n in numbers
    )
    branches = [Branch(*ends, 0.1j) for ends in lines] + [Branch(*ends, 0j) for ends in ties]
    return Case("grid", 100.0, 60.0, tuple(buses), tuple(branches), ())


def random_grid(random, size=9):
    """A tree with two more lines, and often a tie and a three-winding transformer."""
    lines = [(int(random.integers(max(1, n - 3), n)), n) for n in range(2, size + 1)]
    lines += [tuple((1 + random.choice(size, 2, replace=False)).tolist()) for _ in range(2)]
    ties = [lines.pop(int(random.integers(size - 1)))] if random.random() < 0.5 else []
    if random.random() < 0.5:
        lines += [(99, 1 + int(n)) for n in random.choice(size, 3, replace=False)]
    unloaded = [n for n in range(1, size + 1) if random.random() < 0.4]
    return grid(lines, unloaded, [99], ties)


def by_definition(case, pmus, options):
    """The buses observed, from every way of spending the equations. It allows for one tie."""
    node = {bus.number: bus.number for bus in case.buses}
    node |= {b.to_bus: b.from_bus for b in case.branches if b.impedance == 0}
    near = {n: {n} for n in node.values()}
    for b in case.branches:
        near[node[b.from_bus]].add(node[b.to_bus])
        near[node[b.to_bus]].add(node[b.from_bus])
    loaded = {node[bus.number] for bus in case.buses if bus.load or not options.zero_injection}
    equations = tuple(frozenset(near[n]) for n in near if n not in loaded)
    stars = {bus.number for bus in case.buses if bus.hidden and options.zero_injection}

    def outcomes(sites):
        seen = {n for site in sites for bus in site for n in near[node[bus]]}
        return [seen | given for given in _spent(equations, frozenset(near) - seen)]

    def count(nodes):
        return sum(node[bus.number] in nodes for bus in case.buses if not bus.hidden)

    if not options.survive_loss:
        return max(count(nodes) for nodes in outcomes(pmus) if stars <= nodes)
    sure = set(near)
    for failed in range(len(pmus) + 1):
        ways = outcomes(pmus[:failed] + pmus[failed + 1 :])
        most = max(map(len, ways))
        sure = sure.intersection(*(nodes for nodes in ways if len(nodes) == most))
    return count(sure)


@cache
def _spent(equations, unseen):
    ways = {frozenset()}
    for nodes in equations:
        ways |= {way | {node} for way, node in itertools.product(ways, nodes & unseen)}
    return ways
