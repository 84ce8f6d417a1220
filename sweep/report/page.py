"""The report: one self-contained page that opens with the answer, and its figures as files."""

import base64
import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from storage import queries
from storage.location import Location
from storage.reader import open_results, read_case
from sweep.errors import InputError
from sweep.report import charts, maps, style, text
from sweep.report.statistics import compare, summarise

GENERATOR = '<meta name="generator" content="pmu-sweep">'
MOST_ANSWERS = 8


@dataclass(frozen=True)
class Drawing:
    name: str
    title: str
    caption: str
    figure: Figure


def default_folder(store: Location) -> Path:
    """Beside a local store. For one on S3, under ``results``."""
    parent = Path(store.url).parent if store.is_local else Path("results")
    if store.is_local and Path(store.url).name != store.name:  # "." or ".."
        parent = Path(store.url).resolve().parent
    return parent / f"{store.name.removesuffix('.zarr')}-report"


def write_report(store: Location, folder: Path) -> Path:
    """Write ``index.html``, and each figure as PNG and SVG. Returns the page's path."""
    results = open_results(store.url)
    results["status"].load()  # first, so that a running sweep has written all that it marks
    results.load()
    tables, page = read_case(store)[1], folder / "index.html"
    summary, placements = summarise(results), queries.placement_table(results)
    lead = text.lead_method(list(placements["method"].unique())) if len(placements) else None
    featured = _featured(placements, lead, results.sizes["generator"]) if lead else None
    try:
        if page.exists() and GENERATOR.encode() not in page.read_bytes():
            raise InputError(f"{page} is not a pmu-sweep report, so it is left alone. Use --out.")
        folder.mkdir(parents=True, exist_ok=True)
        with matplotlib.rc_context(style.RC), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
            figures = [_save(d, folder) for d in _drawings(results, summary, featured, tables)]
        content = _content(results, summary, placements, featured, tables)
        page.write_text(_template().render(figures=figures, **content), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {folder}: {error.strerror}. Use `pmu-sweep report STORE "
            "--out DIR` with another folder."
        ) from error
    return page


def _featured(placements: pd.DataFrame, lead: str, generators: int) -> text.Row:
    """The placement to show first: the lead method's, at about one generator in six."""
    rows = placements[placements["method"] == lead].to_dict("records")
    return min(rows, key=lambda row: abs(row["n_pmus"] - generators / 6))


def _drawings(
    results: xr.Dataset, summary: pd.DataFrame, featured: text.Row | None, tables: dict[str, Any]
) -> Iterator[Drawing]:
    g, has_runs = results.sizes["generator"], bool(len(summary)) and summary["runs"].any()
    cap = queries.setting(results, "scores.lost_angle_rmse")
    lead = featured["method"] if featured else ""
    if featured:
        count = featured["n_pmus"]
        mask = results["placement"].sel({"method": lead, "n_pmus": count}).values
        caption = "Labels are generator numbers. Distances follow the branches, not geography."
        diagram = maps.network_diagram(tables, mask)
        yield Drawing("network", f"The {lead} placement of {_pmus(count)}", caption, diagram)
    if has_runs and lead and "random" in results["method"]:
        paired = compare(results, lead, "random", metric="converged_angles")
        if len(paired):
            caption = "More is better. A difference whose interval crosses 0 is within the noise."
            figure = charts.against_random(summary, paired, g)
            yield Drawing("against-random", f"{lead} against random", caption, figure)
    if has_runs:
        caption = f"Less is better. A lost run counts as {cap:g} rad. Intervals are 95%."
        yield Drawing("angle-error", "Angle error by method", caption, charts.angle_error(summary))
        tolerance = queries.setting(results, "scores.convergence_tolerance")
        window = queries.setting(results, "scores.convergence_window")
        caption = (
            "More is better. An angle converges if it stays within "
            f"{100 * tolerance:g}% of the truth for the "
            f"last {window:g} s. Intervals are 95%."
        )
        figure = charts.convergent_angles(summary, g)
        yield Drawing("convergent-angles", "Convergent angles by method", caption, figure)
    if featured:
        caption = f"A filled cell is a PMU of the {lead} placement."
        yield Drawing("placement-map", "Sites by count", caption, maps.placement_map(results, lead))
    if has_runs:
        caption = (
            f"Mean over the PMU counts, a lost run as {cap:g} rad. "
            "Branches are in order of flow, and blank if unfinished. A * marks loss of synchronism."
        )
        yield Drawing("faults", "Error by fault", caption, maps.fault_map(results))
    if np.isfinite(results["cond_ratio"]).any():
        caption = (
            "At or above the threshold the rule takes det's placement. Below it, the rule takes "
            "that of the measure with the larger gain. Gains set by rounding are left out."
        )
        yield Drawing("adaptive-rule", "The adaptive rule", caption, charts.adaptive_rule(results))


def _save(drawing: Drawing, folder: Path) -> dict[str, str]:
    svg = folder / f"{drawing.name}.svg"
    drawing.figure.savefig(svg.with_suffix(".png"), dpi=160)
    drawing.figure.set_layout_engine("none")  # it is laid out now
    drawing.figure.savefig(svg, metadata={"Date": None})
    data = base64.b64encode(svg.read_bytes()).decode()
    return {"title": drawing.title, "caption": drawing.caption, "data": data}


def _content(
    results: xr.Dataset,
    summary: pd.DataFrame,
    placements: pd.DataFrame,
    featured: text.Row | None,
    tables: dict[str, Any],
) -> dict[str, Any]:
    details = [text.summary_table(summary)]
    if results["loses_synchronism"].any():
        stable = text.summary_table(summarise(results, stable_only=True))
        details.append(
            text.Table(
                "Without the faults that lose synchronism", stable.header, stable.rows, stable.note
            )
        )
    content: dict[str, Any] = {}
    if featured:
        lead = featured["method"]
        content = _answer(results, placements[placements["method"] == lead], featured)
        others = [method for method in results["method"].values if method != lead]
        if others:
            pooled = [compare(results, lead, other, pooled=True) for other in others]
            content["overall"] = text.comparison_table(pd.concat(pooled))
            details.append(
                text.comparison_table(pd.concat(compare(results, lead, o) for o in others))
            )
        details += [text.sites_table(placements), text.measures_table(placements)]
    settings = json.loads(results.attrs["settings"]) | json.loads(results.attrs["package_versions"])
    settings["case fingerprint"] = settings.pop("case")
    details.append(
        text.Table(
            "Settings and versions", ["Key", "Value"], [[k, str(v)] for k, v in settings.items()]
        )
    )
    if notes := tables["notes"]["text"]:
        details.append(
            text.Table("What the case reader simplified", ["Note"], [[n] for n in notes])
        )
    return content | {
        "case": results.attrs["case"],
        "sizes": {"buses": len(tables["buses"]["number"]), **results.sizes},
        "unstable": int(results["loses_synchronism"].sum()),
        "progress": queries.progress_table(results).drop(columns="method").sum().to_dict(),
        "substeps": settings["estimator.substeps"],
        "details": details,
    }


def _answer(results: xr.Dataset, placements: pd.DataFrame, featured: text.Row) -> dict[str, Any]:
    """The lead method's sites at a few counts, each with how it compares with random."""
    lead, rows = featured["method"], placements.to_dict("records")
    paired = {}
    if "random" in results["method"]:
        paired = {row["n_pmus"]: row for row in compare(results, lead, "random").to_dict("records")}
    if len(rows) > MOST_ANSWERS:
        picks = np.unique(np.geomspace(1, len(rows) / 2, MOST_ANSWERS).round().astype(int)) - 1
        rows = [
            row for i, row in enumerate(rows) if i in picks or row["n_pmus"] == featured["n_pmus"]
        ]

    def against(count: int) -> list[str]:
        row = paired.get(count)
        if not row or not row["pairs"]:
            return ["–", "–", "no paired runs"]
        return [
            text.number(row["method_mean"], 2),
            text.number(row["baseline_mean"], 2),
            row["verdict"],
        ]

    table = text.Table(
        f"The {lead} placement by count",
        ["PMUs", "Error", "Random", "Verdict", "Generators"],
        [[str(r["n_pmus"]), *against(r["n_pmus"]), text.listed(r["generators"])] for r in rows],
        "Mean rotor-angle error in rad, of this placement and of random ones. The verdict is from "
        "the 95% interval of their paired difference.",
    )
    return {
        "lead": lead,
        "pmus": _pmus(featured["n_pmus"]),
        "sites": list(
            zip(featured["generators"], featured["buses"], featured["machine_ids"], strict=True)
        ),
        "pair": paired.get(featured["n_pmus"]),
        "cap": queries.setting(results, "scores.lost_angle_rmse"),
        "answers": table,
    }


def _pmus(count: int) -> str:
    return f"{count} PMU{'s' * (count != 1)}"


def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["number"] = text.number
    return environment.get_template("page.html")
