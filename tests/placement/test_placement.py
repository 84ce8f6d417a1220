import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.cases import load_case
from sweep.observability.measures import Measures, measure
from sweep.placement.gramian.adaptive import choose_measure
from sweep.placement.gramian.log_det import LogDet
from sweep.placement.gramian.log_det_bounds import submodular_bound
from sweep.placement.gramian.relaxation import log_det_bound
from sweep.placement.gramian.search import MEASURES, GramianSearch
from sweep.placement.random import random_placement
from sweep.placement.search.problem import Candidates
from tests.readings import terminal_factors


def merit(name, value):
    """Larger is better, on a log scale."""
    return {"det": value, "cond": -np.log(abs(value))}.get(name, np.log(abs(value)))


def enumerate_all(factors):
    """Every subset with its merit under each measure, by NumPy's own QR and SVD."""
    table = {}

    def visit(chosen, factor):
        for site in range(chosen[-1] + 1 if chosen else 0, len(factors)):
            stacked = np.linalg.qr(np.vstack([factor, factors[site]]), mode="r")
            logs = 2 * np.log(np.linalg.svd(stacked, compute_uv=False))
            merits = (logs.sum(), np.logaddexp.reduce(logs), logs[-1], logs[-1] - logs[0])
            table[(*chosen, site)] = dict(zip(MEASURES, merits, strict=True))
            visit((*chosen, site), stacked)

    visit((), factors[0][:0])
    return table


def check_against(table, factors, candidates, options, *, must_prove):
    search = GramianSearch(factors, candidates, options)
    allowed, installed = {*candidates.installed, *candidates.free}, set(candidates.installed)
    feasible = [sites for sites in table if installed <= set(sites) <= allowed]
    unproved = 0
    for count, group in itertools.groupby(sorted(feasible, key=len), len):
        group = list(group)
        for name in MEASURES:
            best, found = max(table[s][name] for s in group), search.solve(name, count)
            assert found.sites in group
            assert merit(name, found.bound) >= best - 1e-5, (name, count)
            assert found.proved_optimal or not must_prove, (name, count)
            if found.proved_optimal:
                assert table[found.sites][name] == pytest.approx(best, abs=1e-5), (name, count)
            unproved += not found.proved_optimal
    return unproved


@pytest.fixture(scope="module")
def fourteen(shared, defaults):
    factors = terminal_factors(load_case(shared / "cases/data16m.m"), defaults)[:14]
    return enumerate_all(factors), factors


SITES = [
    Candidates((), tuple(range(14))),
    Candidates((3, 11), tuple(sorted(set(range(14)) - {3, 11, 0, 8, 12}))),
]


@pytest.mark.parametrize("candidates", SITES)
def test_search_equals_enumeration_on_fourteen_machines(fourteen, defaults, candidates):
    check_against(*fourteen, candidates, defaults.search, must_prove=True)


@pytest.mark.parametrize("candidates", SITES)
def test_bounds_hold_when_the_budget_is_too_small_for_proofs(fourteen, defaults, candidates):
    lean = defaults.search.model_copy(
        update={"proof_evaluations": 20, "proof_nodes": 40, "moves": 300}
    )
    assert check_against(*fourteen, candidates, lean, must_prove=False) > 10


def test_each_log_det_bound_holds_by_itself(fourteen):
    table, factors = fourteen
    objective = LogDet(factors, SITES[0])
    for count in range(1, 14):
        best = max(merits["det"] for sites, merits in table.items() if len(sites) == count)
        relaxed = log_det_bound(objective, count)
        for bound in (relaxed, submodular_bound(objective, count)):
            assert best - 1e-6 <= bound < np.inf


@given(seed=st.integers(0, 2**32 - 1), budget=st.sampled_from([0, 12, 40_000]))
def test_bounds_and_proofs_hold_on_random_gramians(defaults, seed, budget):
    random = np.random.default_rng(seed)
    factors = np.linalg.qr(random.normal(size=(7, 5, 5)) * random.lognormal(0, 2, (7, 1, 5)))[1]
    order = random.permutation(7).tolist()
    installed = random.integers(3)
    candidates = Candidates(tuple(order[:installed]), tuple(sorted(order[installed + seed % 2 :])))
    budgets = {"proof_evaluations": budget, "proof_nodes": budget, "moves": 60}
    options = defaults.search.model_copy(update=budgets)
    check_against(enumerate_all(factors), factors, candidates, options, must_prove=budget > 12)


@pytest.fixture(scope="module")
def search(npcc_factors, defaults):
    return GramianSearch(npcc_factors, Candidates((), tuple(range(48))), defaults.search)


@pytest.mark.parametrize(
    ("name", "count", "known", "generators"),
    [
        ("det", 4, -250.37, [16, 27, 32, 44]),
        ("det", 8, 11.97, [3, 6, 16, 18, 27, 32, 33, 44]),
        ("det", 24, 342.54, None),
        ("min_eig", 4, -14.18, None),
        ("min_eig", 8, -10.88, None),
        ("cond", 4, -23.79, None),
        ("cond", 12, -18.72, None),
    ],
)
def test_search_reaches_the_best_known_values(search, name, count, known, generators):
    sites = search.solve(name, count).sites
    assert merit(name, getattr(measure(search.factors, sites), MEASURES[name])) >= known - 0.005
    assert generators in (None, [site + 1 for site in sites])
    assert 15 in sites or 16 not in sites  # of the identical 16 and 17, the lower number wins


@pytest.mark.parametrize("count", [1, 2, 3, 4, 44, 45, 46, 47, 48])
def test_log_det_is_proved_at_both_ends(search, count):
    assert search.solve("det", count).proved_optimal


def test_an_answer_does_not_depend_on_earlier_ones(search):
    fresh = GramianSearch(search.factors, search.candidates, search.options)
    search.solve("det", 9)
    assert fresh.solve("det", 5) == search.solve("det", 5)


def test_unobservable_sites_do_not_stop_a_search(defaults):
    factors = np.array([np.diag(row) for row in [[1.0, 0, 0], [0, 2, 0], [0, 0, 3], [4, 0, 0]]])
    search = GramianSearch(factors, Candidates((), (0, 1, 2, 3)), defaults.search)
    for name in ("det", "min_eig", "cond"):
        assert not measure(factors, search.solve(name, 2).sites).resolved
        assert measure(factors, search.solve(name, 3).sites).resolved


@pytest.mark.parametrize(
    ("log_det", "least", "condition", "epsilon", "expected"),
    [
        (0.0, 1e3, 1.0, 1.0, "det"),  # the threshold itself is enough
        (-0.1, 2.0, 25.0, 1.0, "cond"),
        (-0.1, 4.0, 25.0, 1.0, "cond"),  # equal ratios
        (-0.1, 5.0, 25.0, 1.0, "min_eig"),
        (-0.1, 5.0, 25.0, 0.5, "det"),
    ],
)
def test_each_branch_of_the_adaptive_rule(log_det, least, condition, epsilon, expected):
    det = Measures(log_det, 1, 1.0, 100.0, True)
    min_eig, cond = Measures(-9, 1, least, 777, True), Measures(-9, 1, 0.7, condition, True)
    choice = choose_measure(det, min_eig, cond, epsilon)
    assert (choice.measure, choice.cond_ratio, choice.min_eig_ratio) == (
        expected,
        100 / condition,
        least,
    )


def test_random_placements_are_uniform_over_the_allowed_ones():
    random = np.random.default_rng(0)
    seen = Counter(random_placement(Candidates((4,), (0, 2, 5, 6)), 3, random) for _ in range(3000))
    assert set(seen) == {
        tuple(sorted((4, *pair))) for pair in itertools.combinations((0, 2, 5, 6), 2)
    }
    assert all(abs(times - 500) < 80 for times in seen.values())
