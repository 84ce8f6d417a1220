"""Confidence intervals that resample scenarios, since the runs of one scenario go together."""

from functools import cache

import numpy as np
from scipy.special import ndtr, stdtrit

from sweep.arrays import Floats

RESAMPLES = 2000
LEAST_SCENARIOS = 5  # with fewer, an interval would say more than the data can


def mean_interval(values: Floats, confidence: float = 0.95) -> tuple[float, float, float]:
    """The mean of ``values`` (scenarios, …), in which NaN is a missing run, and its interval."""
    sums, runs = _by_scenario(values)
    sums, runs = sums[runs > 0], runs[runs > 0]
    if len(sums) < LEAST_SCENARIOS:
        return float(sums.sum() / runs.sum()) if len(sums) else np.nan, np.nan, np.nan
    weights = _weights(len(sums))
    low, high = np.quantile(weights @ sums / (weights @ runs), tails(len(sums), confidence))
    return float(sums.sum() / runs.sum()), float(low), float(high)


def geometric_interval(values: Floats) -> tuple[float, float, float]:
    """As ``mean_interval``, for the geometric mean of positive ``values``."""
    mean, low, high = np.exp(mean_interval(np.log(values))).tolist()
    return mean, low, high


def resampled_means(values: Floats) -> Floats:
    """Means (resamples,) of ``values`` (scenarios, …). Equal shapes are resampled alike."""
    sums, runs = _by_scenario(values)
    weights = _weights(len(sums))
    with np.errstate(invalid="ignore"):
        return weights @ sums / (weights @ runs)


def tails(scenarios: int, confidence: float) -> tuple[float, float]:
    """The quantiles to read. Plain percentiles are too narrow for few scenarios, so these are
    widened to Student's t (Hesterberg's expanded percentile interval)."""
    t = stdtrit(scenarios - 1, (1 - confidence) / 2) * np.sqrt(scenarios / (scenarios - 1))
    return float(ndtr(t)), float(ndtr(-t))


def _by_scenario(values: Floats) -> tuple[Floats, Floats]:
    others = tuple(range(1, values.ndim))
    return np.nansum(values, axis=others), np.sum(~np.isnan(values), axis=others, dtype=float)


@cache
def _weights(scenarios: int) -> Floats:
    """How often each resample draws each scenario. Seeded, so that a report repeats."""
    random = np.random.default_rng(scenarios)
    return random.multinomial(scenarios, np.full(scenarios, 1 / scenarios), RESAMPLES).astype(float)
