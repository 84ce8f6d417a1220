"""The plan for one area against the plan for the whole grid, from the same sites and money.

On wecc240 it is the job of docs/planning.md. On another case each area in turn is the focus of six
PMUs, which may go to any generator.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.timing import report
from sweep.cases.case import Case
from sweep.grid.focus import FocusOptions, areas_with_machines, counted_machines
from sweep.report.runs import Runs

Plans = dict[int | None, list[list[int]]]  # by the area in focus, each stage's sites


def main(case: str) -> None:
    grid = sweep.load_case("npcc" if case.endswith("datanp48.m") else case)  # which has no areas
    with tempfile.TemporaryDirectory() as folder:
        request: dict[str, Any] = {"experiment": "field"}
        size: dict[str, Any] = {"pmus": 6}
        areas = areas_with_machines(grid, np.ones(len(grid.machines), dtype=bool))
        if "wecc240" in case:
            request |= {"sites": utilitys_sites(grid, folder), "faults": {"areas": [2]}}
            size, areas = {"budget": [420_000, 840_000], "expected_error": {"nested": True}}, [2]
        plans: Plans = {}
        for area in (None, *areas):
            focus = {"areas": [area] if area else []}
            table = sweep.place(grid, methods=["expected_error"], focus=focus, **request, **size)
            plans[area] = table["buses" if "sites" in request else "generators"].tolist()
        compare(grid, plans, request | {"store": str(Path(folder, "store"))})


def utilitys_sites(grid: Case, folder: str) -> dict[str, Any]:
    prices = {b.number: 140_000 if b.base_kv > 300 else 90_000 for b in grid.buses if not b.hidden}
    table = Path(folder, "sites.csv")
    table.write_text("bus,cost\n" + "".join(f"{bus},{cost}\n" for bus, cost in prices.items()))
    limits = {"areas": [2], "min_kv": 230, "installed": [3903, 3803, 2404]}
    return {"kind": "bus", "table": str(table), **limits}


def compare(grid: Case, plans: Plans, request: dict[str, Any]) -> None:
    """One sweep scores all plans, since it keeps each machine's error."""
    names = {(area, i): f"plan_{area}_{i}" for area in plans for i in range(len(plans[area]))}
    own = {name: plans[area][i] for (area, i), name in names.items()}
    results = sweep.run_study(grid, methods=[], placements=own, **request)
    runs = Runs.of(results)

    def errors(name: str, area: int) -> Any:
        counted = counted_machines(grid, FocusOptions(areas=(area,), generators=()))
        each = results["machine_rmse"].sel({"method": name, "n_pmus": len(own[name])})
        return runs.capped(np.sqrt((each.isel(generator=counted) ** 2).mean("generator")).values)

    for (area, i), name in names.items():
        if area:
            ours, theirs = errors(name, area), errors(names[None, i], area)
            for title, sites, each in (
                (f"area {area}, stage {i + 1}: focused", own[name], ours),
                ("  for the whole grid", plans[None][i], theirs),
            ):
                typical = 1000 * runs.bootstrap.geometric_mean(each).estimate
                report(title, f"{typical:.1f} mrad at {sites}")
            ratio, low, high = runs.bootstrap.geometric_mean(ours / theirs)
            report("  ratio, with its 95% interval", f"{ratio:.2f} ({low:.2f}, {high:.2f})")
