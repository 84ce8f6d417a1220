"""A machine table for the user to fill in."""

import csv
import io
import re

from sweep.cases.draft import Draft, Unit
from sweep.cases.loading import Source, load_draft, user_path
from sweep.cases.tables.columns import COLUMNS
from sweep.cases.tables.files import Cell, escaped
from sweep.cases.text import Place

_GUIDE = (
    "# One row for each generator. Reactances and D are per unit on base_mva. H and T are in s.",
    "# H and xd_transient make a classical machine. The four columns after them add e'q and e'd.",
    "# A generator whose H to Tq0_transient are all blank is held at its power-flow injection.",
    "# frequency is in Hz and is needed in one row only. Without it the case's own or 60 is used.",
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\ufffe\uffff]")  # XML cannot hold them


def write_template(source: Source, path: Source) -> None:
    """Write a .csv or .xlsx table of a case's generators, with any machine data it already has."""
    target = user_path(path)
    place, suffix = Place(str(target)), target.suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise place.error("a machine table is a CSV or Excel file. End its name in .csv or .xlsx.")
    _, draft = load_draft(source)
    rows = [
        _row(draft, unit)
        for unit in draft.units.values()
        if unit.in_service and draft.buses[unit.bus].kind != "isolated"
    ]
    content = _as_csv(rows) if suffix == ".csv" else _as_workbook(rows)
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise place.error("the file exists and is not overwritten. Give another name.") from None
    except OSError as error:
        raise place.error(
            f"the file cannot be written ({error.strerror}). Give a path in a folder that exists "
            "and is writable."
        ) from None


def _row(draft: Draft, unit: Unit) -> list[Cell]:
    data = unit.dynamics
    values: list[Cell] = [unit.base_mva]
    if data:
        values = [data.base_mva, data.inertia, data.damping, data.xd_transient]
        if data.td0:
            values += [data.xd, data.xq, data.td0, data.tq0 or data.tq0_subtransient]
    name = _CONTROL_CHARACTER.sub(" ", draft.buses[unit.bus].name)
    row = [unit.bus, _CONTROL_CHARACTER.sub(" ", unit.id), name, *values]
    return row + [""] * (len(COLUMNS) - 1 - len(row)) + [draft.frequency or ""]


def _as_csv(rows: list[list[Cell]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([*([line] for line in _GUIDE), COLUMNS])
    # Quoted, so that a spreadsheet that splits at semicolons cannot start a cell inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([escaped(c) if isinstance(c, str) else c for c in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to see UTF-8


def _as_workbook(rows: list[list[Cell]]) -> bytes:
    import openpyxl  # slow to import, and most runs write no workbook

    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title = "machines"
    for row in [*([line] for line in _GUIDE), COLUMNS, *rows]:
        sheet.append([None if cell == "" else cell for cell in row])
    for cells in sheet.iter_rows():
        for cell in cells:
            if isinstance(cell.value, str):
                cell.data_type, cell.number_format = "s", "@"  # even if it starts with =
    for cell in sheet[len(_GUIDE) + 1]:
        sheet.column_dimensions[cell.column_letter].width = 15
    sheet.freeze_panes = f"A{len(_GUIDE) + 2}"
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
