"""Results go to stdout, as a table, CSV or JSON. Everything else goes to stderr."""

import csv
import json
import math
import sys
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sweep.report.text import Table, printable

PIPE_WIDTH = 120


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def say(message: str) -> None:
    print(_encodable(message))


def print_table(table: Table) -> None:
    console = Console(
        width=None if sys.stdout.isatty() else max(PIPE_WIDTH, 16 * len(table.header))
    )
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in table.header:
        grid.add_column(Text(_encodable(name)), overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(_encodable(cell)) for cell in row))
    console.print(Text(_encodable(table.title), "bold"))
    if table.rows:
        console.print(grid)
    if table.note:
        console.print(Text(_encodable(table.note), "dim"))
    console.print()


def print_json(value: Any) -> None:
    print(json.dumps(_finite(value), indent=2, allow_nan=False))


def print_csv(frame: pd.DataFrame) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(frame.columns)
    writer.writerows(map(_csv_cell, row) for row in frame.itertuples(index=False))


def placement_records(placements: pd.DataFrame) -> list[dict[Any, Any]]:
    """Rows without the fields that do not apply to their method."""
    records = placements.to_dict("records")
    for record in records:
        if not record["chosen_measure"]:
            del record["chosen_measure"]
        if math.isnan(record["predicted_error"]):
            del record["predicted_error"]
        if math.isnan(record["bound"]):
            del record["bound"], record["proved_optimal"]
    return records


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so both become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
        return _encodable(f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "replace").decode(encoding)
