from dataclasses import replace

import numpy as np
import pytest

from sweep.cases.case import Machine
from sweep.sites.observation import observation_of, observed
from tests.sites.graphs import RULES, by_definition, grid, random_grid, rules

PATH = [(1, 2), (2, 3), (3, 4), (4, 5)]


def counts(case, *pmus):
    """Plain, with zero injection, surviving a loss, and with both."""
    return [observed(observation_of(case), pmus, options) for options in RULES]


def test_parallel_branches_are_no_second_pmu():
    assert counts(grid([*PATH, (2, 1)]), [2]) == [3, 3, 0, 0]
    assert counts(grid(PATH), [2], [2]) == [3, 3, 3, 3]


def test_a_site_fails_as_a_whole():
    assert counts(grid(PATH), [2, 3]) == [4, 4, 0, 0]
    assert counts(grid(PATH), [2], [3]) == [4, 4, 2, 2]


def test_an_equation_serves_another_bus_after_each_failure():
    case = grid([(1, 2), (1, 3), (2, 4), (3, 5), (1, 6)], unloaded=[1])
    assert counts(case, [4], [5], [6], [6]) == [6, 6, 2, 4]


def test_tied_buses_are_one_node():
    case = grid([(1, 2), (3, 4), (4, 5)], unloaded=[2], ties=[(2, 3)])
    assert counts(case, [1])[:2] == [3, 3]  # bus 3's load spoils the equation of bus 2
    assert counts(case, [2])[0] == 4


def test_a_star_point_is_not_counted_and_needs_an_equation_if_unseen():
    case = grid([(1, 9), (2, 9), (3, 9), (1, 4), (2, 4)], stars=[9])
    assert observation_of(case).n_buses == 4
    assert counts(case, [4])[:2] == [3, 3]
    assert counts(case, [1], [4])[:2] == [3, 4]


@pytest.mark.parametrize(
    "change",
    [{"kind": "pv"}, {"generation": 1j}, {"current_load": 1j}, {"unseen_injection": True}, {}],
)
def test_any_injection_takes_the_equation_away(change):
    case = grid(PATH[:2], unloaded=[2])
    assert observed(observation_of(case), [[1]], rules(zero=True)) == 3
    buses = tuple(replace(bus, **change) for bus in case.buses)
    machines = () if change else (Machine(1, 2, "1", 100.0, 5.0, 0.0, 0.3),)
    case = replace(case, buses=buses, machines=machines)
    assert observed(observation_of(case), [[1]], rules(zero=True)) == 2


@pytest.mark.parametrize("seed", range(30))
def test_matching_agrees_with_trying_every_assignment(seed):
    random = np.random.default_rng(seed)
    case = random_grid(random, size=11)
    for count in range(7):
        pmus = random.integers(1, 12, (count, 1)).tolist()
        assert counts(case, *pmus) == [by_definition(case, pmus, options) for options in RULES]
