"""Figures of cells: PMUs by site and count, and errors by fault and method."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from storage.queries import has_bus_sites
from sweep.report.statistics import Runs
from sweep.report.style import BLUE, ERRORS, literal, new_figure, plain_log_labels, thinned
from sweep.report.text import fault_marks

MOST_ROWS = 60


def height(rows: int) -> float:
    """In inches, of a figure with this many rows."""
    return max(2.9, 1.4 + 0.14 * min(rows, MOST_ROWS))


def site_rows(results: xr.Dataset, method: str) -> pd.DataFrame:
    """Whether each site that ``method`` ever uses has a PMU (sites, counts)."""
    chosen = results.sel({"method": method})
    chosen = chosen.isel(n_pmus=np.flatnonzero(chosen["placed"].values))
    if has_bus_sites(results):
        sites = zip(results["site"].values, results["site_name"].values, strict=True)
        labels = pd.Index([f"{bus} {name[:20]}".strip() for bus, name in sites], name="Bus")
    else:
        machines = zip(
            *(results[n].values for n in ("generator", "bus", "machine_id")), strict=True
        )
        labels = pd.Index([f"{g} ({bus}:{i})" for g, bus, i in machines], name="Generator (bus:id)")
    cells = pd.DataFrame(chosen["placement"].values.T, labels, chosen["n_pmus"].values)
    return cells[cells.any(axis=1).to_numpy()]


def placement_map(cells: pd.DataFrame, height: float) -> Figure:
    """``cells`` is from ``site_rows``."""
    figure = new_figure(height)
    axes, counts = figure.subplots(), cells.columns
    colours = ListedColormap(["#eeeeee", BLUE])
    axes.imshow(cells, cmap=colours, vmin=0, vmax=1, aspect="auto", interpolation="none")
    if max(cells.shape) <= 2 * MOST_ROWS:
        axes.hlines(np.arange(len(cells)) - 0.5, -0.5, len(counts) - 0.5, "white", lw=0.8)
        axes.vlines(np.arange(len(counts)) - 0.5, -0.5, len(cells) - 0.5, "white", lw=0.8)
    _label_rows(axes, cells.index.tolist())
    shown = thinned(len(counts), 12)
    axes.set_xticks(shown, counts[shown])
    axes.set(xlabel="Number of PMUs", ylabel=cells.index.name)
    return figure


def fault_map(results: xr.Dataset, height: float) -> Figure:
    runs = Runs.of(results)
    done = np.sum(~np.isnan(runs.capped_rmse), axis=(1, 3))
    # A fault's runs go from few PMUs to many, so one that is under way would look too bad.
    unfinished = (done < runs.requested.sum(axis=(1, 3))) & (done < done.max(axis=1, keepdims=True))
    errors = np.ma.masked_where(
        unfinished | (done == 0), 1000 * np.nansum(runs.capped_rmse, (1, 3)) / np.maximum(done, 1)
    )
    figure = new_figure(height)
    axes = figure.subplots()
    scale = LogNorm(errors.min() / 1.05, errors.max() * 1.05)
    image = axes.imshow(errors.T, cmap=ERRORS, norm=scale, aspect="auto", interpolation="none")
    one_kind = len(set(results["fault_kind"].values)) == 1
    columns = (results[name].values for name in ("scenario", "loses_synchronism", "splits_grid"))
    faults = zip(*columns, strict=True)
    _label_rows(
        axes, [(f.rsplit(" ", 1)[0] if one_kind else f) + fault_marks(*m) for f, *m in faults]
    )
    names = [literal(method) for method in runs.methods]
    axes.set_xticks(range(len(names)), names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_ylabel("Faulted branch")
    bar = figure.colorbar(image, label="Mean rotor-angle error (mrad)", aspect=35)
    plain_log_labels(bar.ax.yaxis)
    return figure


def _label_rows(axes: Any, labels: list[str]) -> None:
    shown = thinned(len(labels), MOST_ROWS)
    axes.set_yticks(shown, [literal(labels[i]) for i in shown], fontsize=8.5)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
