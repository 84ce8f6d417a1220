"""Tables as people read them, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from storage.schema import METHODS

Row = dict[Any, Any]
METRIC_NAMES = {
    "capped_rmse": "capped angle error, rad",
    "converged_angles": "convergent angles",
    "lost": "share of runs lost",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value:.{digits}g}"


def interval(value: float, low: float, high: float) -> str:
    return number(value) + ("" if math.isnan(low) else f" ({number(low)} to {number(high)})")


def listed(items: Iterable[Any]) -> str:
    return ", ".join(map(str, items))


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "�" for c in text)


def lead_method(methods: list[str]) -> str:
    """The method whose answer comes first."""
    return next(
        (m for m in ("adaptive", "expected_error", *METHODS[:4]) if m in methods), methods[0]
    )


def tabulate(
    title: str, frame: pd.DataFrame, columns: dict[str, Callable[[Row], Any]], note: str = ""
) -> Table:
    """The settings of joined stores, which stand before ``method``, lead each row."""
    names = list(frame.columns)
    settings = names[: names.index("method")] if "method" in names else []
    rows = [
        [str(row[name]) for name in settings] + [str(cell(row)) for cell in columns.values()]
        for row in frame.to_dict("records")
    ]
    return Table(title, settings + list(columns), rows, note)


def summary_table(summary: pd.DataFrame) -> Table:
    def runs(row: Row) -> str:
        missing = [f"{row[state]} {state}" for state in ("pending", "failed") if row[state]]
        return str(row["runs"]) + (f" (+{listed(missing)})" if missing else "")

    columns: dict[str, Callable[[Row], Any]] = {
        "PMUs": lambda r: r["n_pmus"],
        "Method": lambda r: r["method"],
        "Runs": runs,
        "Lost": lambda r: f"{r['lost']} ({r['lost_share']:.0%})" if r["lost"] else 0,
        "Median error": lambda r: number(r["median_rmse"]),
        "Mean error": lambda r: number(r["mean_rmse"]),
        "Convergent angles": lambda r: interval(
            r["converged_angles"], r["converged_angles_low"], r["converged_angles_high"]
        ),
    }
    note = (
        "Errors are rotor-angle RMSE in rad: the median over all runs, the mean over those that "
        "kept track. Brackets are 95% intervals."
    )
    return tabulate("Estimation by method", summary, columns, note)


def comparison_table(comparison: pd.DataFrame) -> Table:
    if comparison.empty:
        return Table("Comparison", [], [], "The two methods have no runs in common.")
    first = comparison.iloc[0]
    columns: dict[str, Callable[[Row], Any]] = {
        "PMUs": lambda r: r.get("n_pmus", "all"),
        "Against": lambda r: r["baseline"],
        "Pairs": lambda r: (
            r["pairs"] if r["pairs"] == r["requested"] else f"{r['pairs']} of {r['requested']}"
        ),
        "Lost": lambda r: f"{r['method_lost']}:{r['baseline_lost']}",
        "Difference": lambda r: interval(r["difference"], r["low"], r["high"]),
        "Verdict": lambda r: r["verdict"],
    }
    note = (
        f"{first['method']} minus the other, on the same faults and noise, with a 95% interval. "
        f"Lost counts the runs that lost track, {first['method']} first."
    )
    if first["metric"] == "capped_rmse":
        note += " The capped error counts a lost run at the threshold of losing track."
    title = f"{first['method']} compared: {METRIC_NAMES[first['metric']]}"
    return tabulate(title, comparison, columns, note)


def needed_table(needed: pd.DataFrame) -> Table:
    def count(row: Row, column: str) -> str:
        return f"over {row['most_tried']}" if math.isinf(row[column]) else number(row[column])

    columns: dict[str, Callable[[Row], Any]] = {
        "Method": lambda r: r["method"],
        "PMUs needed": lambda r: count(r, "n_pmus"),
        "95% interval": lambda r: " to ".join(dict.fromkeys([count(r, "low"), count(r, "high")])),
        "Runs": lambda r: r["runs"],
    }
    return tabulate("Fewest PMUs that meet the target", needed, columns, "Among the stored counts.")


def site_names(row: Row) -> list[str]:
    """Each PMU of a placement as generator number (bus:machine id)."""
    sites = zip(row["generators"], row["buses"], row["machine_ids"], strict=True)
    return [f"{generator}({bus}:{name})" for generator, bus, name in sites]


def _method(row: Row) -> str:
    return row["method"] + (f" → {row['chosen_measure']}" if row["chosen_measure"] else "")


def sites_table(placements: pd.DataFrame) -> Table:
    def weakest(row: Row) -> str:
        return f"{row['critical_generator']} ({number(-row['log_det_loss'])})"

    columns: dict[str, Callable[[Row], Any]] = {
        "PMUs": lambda r: r["n_pmus"],
        "Method": _method,
        "Generators (bus:id)": lambda r: listed(site_names(r)),
        "Critical PMU": weakest,
    }
    note = "The critical PMU is the one whose failure lowers log det most, by the amount shown."
    return tabulate("Where the PMUs go", _by_count(placements), columns, note)


def measures_table(placements: pd.DataFrame) -> Table:
    def flagged(column: str, digits: int = 3) -> Callable[[Row], str]:
        return lambda row: number(row[column], digits) + ("" if row["resolved"] else "?")

    columns: dict[str, Callable[[Row], Any]] = {
        "PMUs": lambda r: r["n_pmus"],
        "Method": _method,
        "log det": flagged("log_det", 5),
        "Trace": lambda r: number(r["trace"]),
        "Min eig.": flagged("min_eigenvalue"),
        "Cond.": flagged("condition_number"),
        "Bound": lambda r: "optimal" if r["proved_optimal"] else number(r["bound"], 4),
    }
    note = "No placement beats the bound on the measure that the method optimises."
    if not placements.empty and not placements["resolved"].all():
        note += " A ? marks a value below what double precision resolves."
    for row in placements.to_dict("records"):
        if not math.isnan(row["predicted_error"]):
            columns["Predicted, rad"] = lambda r: number(r["predicted_error"])
    return tabulate("Observability", _by_count(placements), columns, note)


def _by_count(placements: pd.DataFrame) -> pd.DataFrame:
    return placements.sort_values("n_pmus", kind="stable")
