import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from storage.schema import RUN
from sweep.report.bootstrap import geometric_interval, mean_interval


def dataset(errors, unstable=()):
    """``errors`` is (2 methods, counts, scenarios, repeats), with NaN for a pending run."""
    errors = np.asarray(errors, dtype=float)
    status = np.where(np.isnan(errors), 0, np.where(errors > 1, 2, 1))
    return xr.Dataset(
        {
            "angle_rmse": (RUN, errors),
            "converged_angles": (RUN, 10 * (1 - np.minimum(errors, 1))),
            "status": (RUN, status),
            "requested": (RUN, np.ones(errors.shape, bool)),
        },
        {
            "method": ["adaptive", "random"],
            "n_pmus": 1 + np.arange(errors.shape[1]),
            "generator": range(10),
            "loses_synchronism": ("scenario", np.isin(range(errors.shape[2]), unstable)),
        },
        {"settings": json.dumps({"scores.lost_angle_rmse": 1.0})},
    )


@pytest.mark.parametrize(
    ("scenarios", "skewed", "least"),
    [(10, False, 0.92), (50, False, 0.93), (10, True, 0.87), (50, True, 0.91)],
)
def test_intervals_cover_the_true_mean(scenarios, skewed, least):
    random, covered = np.random.default_rng(0), []
    for _ in range(1000):
        # Repeats of one scenario go together, so resampling single runs would cover about 70%.
        effect = random.exponential(size=scenarios) - 1 if skewed else random.normal(size=scenarios)
        _, low, high = mean_interval(effect[:, None] + random.normal(0, 0.3, (scenarios, 4)))
        covered.append(low <= 0 <= high)
    assert least <= np.mean(covered) <= 0.975


@pytest.mark.parametrize(
    ("scenarios", "lost", "least"), [(10, 0, 0.92), (40, 0, 0.93), (10, 0.1, 0.8), (40, 0.1, 0.92)]
)
def test_intervals_cover_the_true_ratio(scenarios, lost, least):
    """Ours has 0.6 times the other's error, but the other also loses a share of its runs.

    A third of the studies of 10 faults see none of those losses, which no interval can make up for.
    """
    random, covered = np.random.default_rng(0), []
    truth = 0.6 * 0.02**lost  # a lost run has 1 rad, in place of typically 0.02
    for _ in range(1000):
        fault = 0.02 * random.lognormal(0, 0.5, (scenarios, 1))
        ours, theirs = fault * random.lognormal(0, 0.4, (2, scenarios, 1))
        theirs[random.random(scenarios) < lost] = 1
        _, low, high = geometric_interval(0.6 * ours / theirs)
        covered.append(low <= truth <= high)
    assert least <= np.mean(covered) <= 0.975


def test_the_ratio_agrees_with_scipy():
    errors = np.random.default_rng(2).lognormal(-3, 1.5, (2, 1, 200, 1))
    errors[0] *= 0.6
    errors[1, 0, 0] = np.inf
    ours, theirs = np.minimum(errors, 1).reshape(2, -1)
    results = dataset(errors)
    row, summary = sweep.compare(results).iloc[0], sweep.summarise(results)
    assert row.ratio == pytest.approx(stats.gmean(ours) / stats.gmean(theirs))
    assert summary.typical_rmse.tolist() == pytest.approx([stats.gmean(ours), stats.gmean(theirs)])
    student = stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval()
    assert [row.ratio_low, row.ratio_high] == pytest.approx(np.exp(student), rel=0.03)
    assert sweep.compare(results, "random", "adaptive").ratio_low[0] == pytest.approx(
        1 / row.ratio_high
    )
    assert sweep.compare(results, metric="lost").ratio[0] == row.ratio


def test_one_lost_run_decides_the_mean_but_not_the_ratio():
    errors = np.stack([np.full((1, 40, 1), 0.01), np.full((1, 40, 1), 0.02)])
    errors[0, 0, 0] = 1e30
    row = sweep.compare(dataset(errors)).iloc[0]
    assert row.difference > 0
    assert row.ratio == pytest.approx(0.5 * 100 ** (1 / 40))
    assert (row.verdict, row.ratio_verdict) == ("within noise", "better")


def test_summary_drops_no_run():
    errors = np.reshape([0.1, 0.3, 1e37, np.inf, 0.2, np.nan] * 2, (2, 1, 6, 1))
    row = sweep.summarise(dataset(errors)).iloc[0]
    assert (row.runs, row.pending, row.lost, row.lost_share) == (5, 1, 2, 0.4)
    assert (row.median_rmse, row.mean_rmse, row.capped_rmse) == pytest.approx((0.3, 0.2, 0.52))
    stable = sweep.summarise(dataset(errors, unstable=[2, 3]), stable_only=True).iloc[0]
    assert (stable.runs, stable.lost) == (3, 0)


def test_values_written_before_their_status_do_not_count():
    results = dataset(np.full((2, 1, 6, 1), 0.1))
    results.angle_rmse[0, 0, 0], results.status[0, 0, 0] = 0.9, 0
    assert sweep.summarise(results).mean_rmse[0] == pytest.approx(0.1)


def test_pairing_finds_a_small_gain_among_large_differences_between_faults():
    random = np.random.default_rng(1)
    base, noise = random.uniform(0.1, 0.9, (30, 1)), random.normal(0, 0.002, (30, 1))
    results = dataset(
        [[base - 0.01 + noise, base + 0.01, base + noise - noise.mean(), base], [base] * 4]
    )
    assert list(sweep.compare(results).verdict) == [
        "better",
        "worse",
        "within noise",
        "same scores",
    ]
    assert sweep.compare(results, metric="converged_angles").verdict[0] == "better"
    assert sweep.compare(results.isel(scenario=slice(3))).verdict[0] == "too few faults"
    assert sweep.compare(results, pooled=True).pairs.tolist() == [120]


def test_a_partial_store_uses_only_complete_pairs():
    errors = np.array([[0.1, 0.1, 5.0, np.nan, 0.9], [0.3, 0.3, 0.5, 7.0, np.nan]])
    row = sweep.compare(dataset(errors[:, None, :, None])).iloc[0]
    assert (row.pairs, row.requested, row.method_lost, row.baseline_lost) == (3, 5, 1, 0)
    assert row.difference == pytest.approx((-0.2 - 0.2 + 0.5) / 3)
    assert row.ratio == pytest.approx((1 / 3 * 1 / 3 * 2) ** (1 / 3))


def test_fewest_pmus_that_meet_a_target():
    spread = np.linspace(-0.05, 0.05, 20)[:, None]
    results = dataset(
        [[level + spread for level in row] for row in ([0.5, 0.201, 0.1], [0.6, 0.5, 0.4])]
    )
    ours, chance = sweep.pmus_needed(results, angle_rmse=0.2).to_dict("records")
    assert (ours["n_pmus"], ours["low"], ours["high"]) == (3, 2, 3)
    assert (chance["n_pmus"], chance["most_tried"]) == (np.inf, 3)
    assert sweep.pmus_needed(results, converged_share=0.55).n_pmus.tolist() == [2, 3]
