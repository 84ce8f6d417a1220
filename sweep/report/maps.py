"""Figures of where things are: PMUs by generator, PMUs on the network, and errors by fault."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from sweep.report.layout import spread_out
from sweep.report.statistics import Runs
from sweep.report.style import BLUE, GREY, RED, literal, new_figure, plain_log_labels, thinned

MOST_ROWS = 60


def placement_map(results: xr.Dataset, method: str) -> Figure:
    chosen = results.sel({"method": method})
    chosen = chosen.isel(n_pmus=np.flatnonzero(chosen["placed"].values))
    counts, cells = chosen["n_pmus"].values, chosen["placement"].values.T
    figure = new_figure(_height(len(cells)))
    axes = figure.subplots()
    edges = np.arange(len(counts) + 1) - 0.5, np.arange(len(cells) + 1) - 0.5
    colours = ListedColormap(["#eeeeee", BLUE])
    lines = 0.6 if len(cells) <= 2 * MOST_ROWS else 0
    axes.pcolormesh(*edges, cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=lines)
    sites = zip(*(results[name].values for name in ("generator", "bus", "machine_id")), strict=True)
    _label_rows(axes, [f"{number} ({bus}:{name})" for number, bus, name in sites])
    shown = thinned(len(counts), 12)
    axes.set_xticks(shown, counts[shown])
    axes.set(xlabel="Number of PMUs", ylabel="Generator (bus:id)")
    return figure


def network_diagram(tables: dict[str, dict[str, list[Any]]], has_pmu: np.ndarray) -> Figure:
    """``tables`` is the stored case, and ``has_pmu`` a mask over its machines."""
    position = {bus: i for i, bus in enumerate(tables["buses"]["number"])}
    ends = np.array(
        [[position[bus] for bus in tables["branches"][end]] for end in ("from_bus", "to_bus")], int
    ).T
    points = spread_out(len(position), ends)
    nodes = np.array([position[bus] for bus in tables["machines"]["bus"]])
    figure = new_figure(5.0)
    axes: Any = figure.subplots()
    axes.add_collection(LineCollection(list(points[ends]), colors="#bdbdbd", linewidths=0.8))
    axes.scatter(*points.T, s=7, color=GREY, zorder=2, label="bus")
    axes.scatter(*points[nodes].T, s=30, fc="white", ec=BLUE, zorder=3, label="generator")
    axes.scatter(*points[nodes[has_pmu]].T, s=65, marker="D", color=RED, zorder=4, label="PMU")
    numbers = np.array(tables["machines"]["number"])
    for node in np.unique(nodes[has_pmu]):
        label = ", ".join(map(str, numbers[has_pmu & (nodes == node)]))
        backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.8}
        axes.annotate(
            label, points[node], (6, 6), textcoords="offset points", weight="bold", bbox=backing
        )
    axes.set_axis_off()
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def fault_map(results: xr.Dataset) -> Figure:
    runs = Runs.of(results)
    done = np.sum(~np.isnan(runs.capped_rmse), axis=(1, 3))
    # A fault's runs go from few PMUs to many, so one that is under way would look too bad.
    unfinished = (done < runs.requested.sum(axis=(1, 3))) & (done < done.max(axis=1, keepdims=True))
    errors = np.ma.masked_where(
        unfinished | (done == 0), np.nansum(runs.capped_rmse, (1, 3)) / np.maximum(done, 1)
    )
    figure = new_figure(_height(errors.shape[1]) + 0.5)
    axes = figure.subplots()
    scale = LogNorm(errors.min() / 1.05, errors.max() * 1.05)
    image = axes.imshow(errors.T, cmap="cividis", norm=scale, aspect="auto", interpolation="none")
    one_kind = len(set(results["fault_kind"].values)) == 1
    faults = zip(results["scenario"].values, results["loses_synchronism"].values, strict=True)
    _label_rows(
        axes, [(f.rsplit(" ", 1)[0] if one_kind else f) + " *" * int(lost) for f, lost in faults]
    )
    names = [literal(method) for method in runs.methods]
    axes.set_xticks(range(len(names)), names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_ylabel("Faulted branch")
    bar = figure.colorbar(image, label="Mean rotor-angle error (rad)", aspect=35)
    plain_log_labels(bar.ax.yaxis)
    return figure


def _height(rows: int) -> float:
    return max(2.4, 0.9 + 0.14 * min(rows, MOST_ROWS))


def _label_rows(axes: Any, labels: list[str]) -> None:
    shown = thinned(len(labels), MOST_ROWS)
    axes.set_yticks(shown, [literal(labels[i]) for i in shown], fontsize=8.5)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
