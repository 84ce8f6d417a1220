"""A typical and the worst run of the recommended placement, run again to see them in time."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from storage.location import Location
from storage.queries import select
from sweep.arrays import Floats
from sweep.report.recommendation import Recommendation
from sweep.report.statistics import Runs
from sweep.report.style import BLUE, RED, new_figure
from sweep.study.replay import replay

MOST_GENERATORS = 120  # beyond it a run takes many seconds, and at 300 minutes
WORST_SHOWN = 1e3  # rad; a lost run's errors go on to overflow


@dataclass(frozen=True)
class Example:
    kind: str  # "typical" or "worst"
    fault: xr.DataArray  # the scenario's coordinates
    run: xr.Dataset  # as ``replay`` gives it

    @property
    def errors(self) -> Floats:
        """Estimated less true angles (frames, generators) in rad, from the first scored frame."""
        errors = (self.run["estimated_angle"] - self.run["true_angle"]).values[1:]
        return np.fmax(np.fmin(errors, WORST_SHOWN), -WORST_SHOWN)  # NaN, after a breakdown, too

    @property
    def machine_errors(self) -> Floats:
        """Each generator's RMS angle error in rad."""
        return np.sqrt(np.mean(self.errors**2, axis=0))


def replay_examples(store: Location, results: xr.Dataset, chosen: Recommendation) -> list[Example]:
    """The finished runs with the median and with the largest error."""
    errors = Runs.of(select(results, [chosen.method], [chosen.count])).angle_rmse[0, 0]
    done = ~np.isnan(errors)
    ranked, examples = np.argwhere(done)[np.argsort(errors[done])].tolist(), []
    picks = {"typical": (len(ranked) - 1) // 2, "worst": -1}
    for kind, rank in list(picks.items())[: len(ranked)]:
        scenario, repeat = ranked[rank]
        fault = results["scenario"][scenario]
        repeat = results["repeat"][repeat].item()
        run = replay(store.url, chosen.method, chosen.count, fault.item(), repeat)
        examples.append(Example(kind, fault, run))
    return examples


def angles(example: Example) -> Figure:
    """True and estimated angles of the worst and the median machine, over all machines' errors."""
    figure, run = new_figure(), example.run
    *panels, bottom = figure.subplots(3, sharex=True)
    scale, unit = (1, "rad") if abs(example.errors).max() > 2 else (1000, "mrad")
    time, errors = run["time"].values, scale * example.errors
    order = np.argsort(example.machine_errors)
    bottom.fill_between(time[1:], errors.min(axis=1), errors.max(axis=1), color="#dedede", lw=0)
    shown = (order[-1], RED, "largest"), (order[(len(order) - 1) // 2], BLUE, "median")
    for axes, (position, colour, rank) in zip(panels, shown, strict=True):
        machine = run.isel(generator=position)
        axes.margins(x=0, y=0.1)
        truth, estimate = machine["true_angle"].values, machine["estimated_angle"].values
        room = max(np.ptp(truth), 2 * np.pi)  # an estimate that runs away leaves the picture
        estimate = np.where(abs(estimate - truth) < room, estimate, np.nan)
        axes.plot(time, truth, color="black", linewidth=1, label="true")
        axes.plot(time, estimate, "--", color=colour, linewidth=1.5, label="estimated")
        pmu = "with" if machine["has_pmu"] else "no"
        axes.set_title(f"Generator {machine['generator'].item()}: {rank} error, {pmu} PMU")
        axes.set_ylabel("Angle (rad)")
        bottom.plot(time[1:], errors[:, position], color=colour, linewidth=0.9)
    panels[0].legend(
        fontsize=8.5,
        ncols=2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderpad=0,
        borderaxespad=0.4,
        columnspacing=0.8,
        handlelength=1.4,
    )
    bottom.set_title("Their errors, and the range over all machines")
    bottom.set(xlabel="Time since the fault was cleared (s)", ylabel=f"Error ({unit})")
    return figure
