"""Summaries and paired comparisons of a dataset, as pandas tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from storage import schema
from storage.queries import by_setting, select, setting
from storage.schema import Status
from sweep.arrays import Bools, Floats
from sweep.errors import InputError
from sweep.report.bootstrap import (
    LEAST_SCENARIOS,
    geometric_interval,
    mean_interval,
    resampled_means,
    tails,
)

# What can be compared, and whether more of it is better.
METRICS = {"capped_rmse": False, "converged_angles": True, "lost": False}
LEAST_ERROR = 1e-16  # rad; rounding, so that an error of exactly 0 has a logarithm


@dataclass(frozen=True)
class Runs:
    """Arrays (method, n_pmus, scenario, repeat) that are NaN where a run is not done."""

    methods: list[str]
    counts: list[int]
    requested: Bools
    failed: Bools
    angle_rmse: Floats
    capped_rmse: Floats  # a lost run counts at the error that marks it as lost
    converged_angles: Floats
    lost: Floats

    @classmethod
    def of(cls, results: xr.Dataset, stable_only: bool = False) -> "Runs":
        kept = ~results["loses_synchronism"].values if stable_only else slice(None)

        def load(name: str) -> Any:
            return results[name].compute().transpose(*schema.RUN).values[:, :, kept]

        status = load("status")  # first: a running sweep writes it after the values
        done = np.isin(status, schema.DONE)
        error = np.where(done, load("angle_rmse"), np.nan)
        return cls(
            methods=results["method"].values.tolist(),
            counts=results["n_pmus"].values.tolist(),
            requested=load("requested"),
            failed=status == Status.FAILED,
            angle_rmse=error,
            capped_rmse=np.clip(error, LEAST_ERROR, setting(results, "scores.lost_angle_rmse")),
            converged_angles=np.where(done, load("converged_angles"), np.nan),
            lost=np.where(done, status == Status.LOST_TRACK, np.nan),
        )


def summarise(results: xr.Dataset, *, stable_only: bool = False) -> pd.DataFrame:
    """One row per method and PMU count, with 95% intervals in the ``_low`` and ``_high`` columns.

    ``median_rmse`` is over all finished runs, and ``mean_rmse`` over those that kept track.
    ``capped_rmse`` is the mean over all, with a lost run counted at ``scores.lost_angle_rmse``,
    and ``typical_rmse`` the geometric mean of the same values. ``stable_only`` leaves out the
    scenarios that lose synchronism.
    """

    def table(results: xr.Dataset) -> pd.DataFrame:
        runs, rows = Runs.of(results, stable_only), []
        for count, method in np.argwhere(runs.requested.any(axis=(2, 3)).T):
            at = (method, count)
            error, lost = runs.angle_rmse[at], runs.lost[at]
            done, failed = ~np.isnan(lost), int(runs.failed[at].sum())
            rows.append(
                {
                    "method": runs.methods[method],
                    "n_pmus": runs.counts[count],
                    "runs": int(done.sum()),
                    "pending": int((runs.requested[at] & ~done).sum()) - failed,
                    "failed": failed,
                    "lost": int(np.nansum(lost)),
                    "lost_share": lost[done].mean() if done.any() else np.nan,
                    "median_rmse": np.median(error[done]) if done.any() else np.nan,
                    "mean_rmse": error[lost == 0].mean() if (lost == 0).any() else np.nan,
                    **_named("capped_rmse", mean_interval(runs.capped_rmse[at])),
                    **_named("converged_angles", mean_interval(runs.converged_angles[at])),
                    **_named("typical_rmse", geometric_interval(runs.capped_rmse[at])),
                }
            )
        return pd.DataFrame(rows)

    return by_setting(results, table)


def compare(
    results: xr.Dataset,
    method: str = "adaptive",
    baseline: str = "random",
    *,
    metric: str = "capped_rmse",
    stable_only: bool = False,
    pooled: bool = False,
) -> pd.DataFrame:
    """``method`` against ``baseline`` on the same scenarios and noise, with 95% intervals.

    There is one row per PMU count or, if ``pooled``, one for all counts together. Only runs that
    both have finished count, as ``pairs`` of the ``requested``.

    ``ratio`` is of the geometric means of the capped error, which no single lost run decides, and
    ``ratio_verdict`` reads its interval. ``difference`` is ``method`` less ``baseline`` in the mean
    of ``metric`` (``capped_rmse``, ``converged_angles`` or ``lost``), and ``verdict`` reads that.
    """
    if metric not in METRICS:
        raise InputError(f"There is no metric {metric!r}. Choose from {', '.join(METRICS)}.")

    def table(results: xr.Dataset) -> pd.DataFrame:
        runs = Runs.of(select(results, [method, baseline]), stable_only)
        ours, theirs = runs.methods.index(method), runs.methods.index(baseline)
        requested = runs.requested[ours] & runs.requested[theirs]
        values, rows = getattr(runs, metric), []
        asked = np.flatnonzero(requested.any(axis=(1, 2))).tolist()
        for group in [asked] if pooled else [[count] for count in asked]:
            a, b = values[ours, group], values[theirs, group]
            paired = ~np.isnan(a - b)
            difference, low, high = mean_interval(np.moveaxis(a - b, 1, 0))
            ratios = runs.capped_rmse[ours, group] / runs.capped_rmse[theirs, group]
            ratio = geometric_interval(np.moveaxis(ratios, 1, 0))
            rows.append(
                {
                    "method": method,
                    "baseline": baseline,
                    **({} if pooled else {"n_pmus": runs.counts[group[0]]}),
                    "metric": metric,
                    "pairs": int(paired.sum()),
                    "requested": int(requested[group].sum()),
                    "method_lost": int(runs.lost[ours, group][paired].sum()),
                    "baseline_lost": int(runs.lost[theirs, group][paired].sum()),
                    "method_mean": a[paired].mean() if paired.any() else np.nan,
                    "baseline_mean": b[paired].mean() if paired.any() else np.nan,
                    "difference": difference,
                    "low": low,
                    "high": high,
                    "verdict": _verdict((a - b)[paired], low, high, METRICS[metric]),
                    **_named("ratio", ratio),
                    "ratio_verdict": _verdict(
                        ratios[paired] - 1, ratio[1] - 1, ratio[2] - 1, more_is_better=False
                    ),
                }
            )
        return pd.DataFrame(rows)

    return by_setting(results, table)


def pmus_needed(
    results: xr.Dataset,
    *,
    angle_rmse: float | None = None,
    converged_share: float | None = None,
    stable_only: bool = False,
) -> pd.DataFrame:
    """For each method, the fewest PMUs among the stored counts that meet the targets given.

    ``angle_rmse`` (rad) bounds the mean capped error, and ``converged_share`` is the least mean
    share of convergent angles. ``low`` and ``high`` bound the count with 95% confidence. A count
    is infinite if none up to ``most_tried`` is enough.
    """
    if angle_rmse is None and converged_share is None:
        raise InputError("Give a target: an angle error, a share of convergent angles, or both.")
    if angle_rmse is not None and not angle_rmse > 0:
        raise InputError(f"The target error is {angle_rmse}. Give a positive one, in radians.")
    if converged_share is not None and not 0 < converged_share <= 1:
        raise InputError(f"The target share is {converged_share}. Write 90% as 0.9.")

    def table(results: xr.Dataset) -> pd.DataFrame:
        runs, rows = Runs.of(results, stable_only), []
        for method, name in enumerate(runs.methods):
            done = ~np.isnan(runs.lost[method])
            tried, scenarios = np.flatnonzero(done.any(axis=(1, 2))), done.any(axis=(0, 2))
            fewest = np.inf  # of the data, then of each resample
            for count in tried[::-1]:
                at = (method, count, scenarios)
                error, converged = (
                    np.r_[np.nanmean(values[at]), resampled_means(values[at])]
                    for values in (runs.capped_rmse, runs.converged_angles)
                )
                meets = error <= (angle_rmse or np.inf)
                meets &= converged / results.sizes["generator"] >= (converged_share or 0)
                fewest = np.where(meets, runs.counts[count], fewest)  # type: ignore[assignment]
            if len(tried):
                estimate, *resampled = np.asarray(fewest)
                low, high = _count_interval(np.array(resampled), int(scenarios.sum()))
                rows.append(
                    {"method": name, "n_pmus": estimate, "low": low, "high": high}
                    | {"most_tried": runs.counts[tried[-1]], "runs": int(done.sum())}
                )
        return pd.DataFrame(rows)

    return by_setting(results, table)


def _named(name: str, interval: tuple[float, float, float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))


def _count_interval(counts: Floats, scenarios: int) -> tuple[float, float]:
    if scenarios < LEAST_SCENARIOS:
        return np.nan, np.nan
    low, high = np.quantile(counts, tails(scenarios, 0.95), method="inverted_cdf")
    return low, high


def _verdict(differences: Floats, low: float, high: float, more_is_better: bool) -> str:
    if len(differences) and not differences.any():
        return "same scores"
    if np.isnan(low):
        return "too few faults"
    if low <= 0 <= high:
        return "within noise"
    return "better" if (low > 0) == more_is_better else "worse"
