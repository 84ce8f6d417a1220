"""Machine tables: one row of dynamic data for each generator of a case."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sweep.cases.draft import Draft, Dynamics, Unit
from sweep.cases.tables.columns import (
    COLUMNS,
    REQUIRED,
    column_named,
    column_positions,
    is_units_row,
)
from sweep.cases.tables.files import Cell, Sheet, csv_readings, workbook_sheets
from sweep.cases.text import Place, finite, listing, parse_number, positive, quoted, whole

MAX_TITLE_ROWS = 100

_MACHINE_DATA = ("H", "D", "xd_transient", "xd", "xq", "Td0_transient", "Tq0_transient")
_NUMERIC = ("bus", "base_mva", *_MACHINE_DATA, "frequency")
_BLANK = {"", "-", "–", "—", "n/a", "na", "null", "none"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[., '’])\d{3}(?:(?P=mark)\d{3})*(?:[.,]\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class _Row:
    place: Place
    cells: dict[str, Cell]  # by column, without the blank ones
    decimal_mark: str | None

    def number(self, column: str, default: float | None = None) -> float:
        cell = self.cells.get(column, default)
        if cell is None:
            raise self.place.error(f"{column} is blank. Fill it in.")
        if isinstance(cell, str):
            cell = self._parse(_ordinary_width(cell), column)
        return finite(cell, column, self.place)

    def _parse(self, text: str, column: str) -> float:
        digits = text
        if _EITHER_WAY.fullmatch(text):
            if self.decimal_mark is None and column != "bus":
                raise self.place.error(
                    f"{column} is {quoted(text)}, where the mark may separate decimals or "
                    "thousands. Use one decimal mark in the whole table, and no thousands mark."
                )
            if column == "bus" or text[-4] != self.decimal_mark:
                digits = text[:-4] + text[-3:]
                if column not in ("bus", "base_mva"):
                    raise self.place.error(
                        f"{column} is {quoted(text)}, but the table's decimal mark is "
                        f"{self.decimal_mark!r}. Use that mark, and no thousands mark."
                    )
        elif grouped := _GROUPED.fullmatch(text):
            digits = text.replace(grouped["mark"], "")
        value = parse_number(digits.replace(",", "."))
        if value is None:
            raise self.place.error(
                f"{column} is {quoted(text)}, which is not a number. Write a plain number."
            )
        return value


def read_table(path: Path, draft: Draft, *, workbook: bool) -> None:
    """Give the draft's generators their machine data."""
    rows = _rows(path, draft, workbook)
    units_at: dict[int, list[Unit]] = {}
    for unit in draft.units.values():
        units_at.setdefault(unit.bus, []).append(unit)
    seen: dict[str, Place] = {}
    frequency: float | None = None
    gives_bases = any("base_mva" in row.cells for row in rows)
    for row in rows:
        unit = _unit(row, draft, units_at)
        first = seen.setdefault(unit.label, row.place)
        if first is not row.place:
            raise row.place.error(
                f"duplicate row for the generator at {unit.label}, first given on {first.unit} "
                f"{first.line}. Remove one, or correct its id."
            )
        if "frequency" in row.cells:
            stated = positive(row.number("frequency"), "frequency", row.place)
            if (frequency or draft.frequency or stated) != stated:
                raise row.place.error(
                    f"frequency is {stated:g} Hz here but {frequency or draft.frequency:g} Hz in "
                    f"{'an earlier row' if frequency else 'the case'}. Make them agree."
                )
            frequency = stated
        if unit.in_service and any(column in row.cells for column in _MACHINE_DATA):
            unit.dynamics = _dynamics(row, unit, draft, gives_bases)
    draft.frequency = frequency or draft.frequency
    if not any(unit.dynamics for unit in draft.units.values()):
        raise Place(str(path)).error(
            "no row gives data for a generator in service. Fill in H and xd_transient."
        )


def _rows(path: Path, draft: Draft, workbook: bool) -> list[_Row]:
    sheet, place, header = _find_header(path, workbook)
    positions = column_positions(header, place)
    for position, heading in enumerate(header):
        if heading != "" and position not in positions.values():
            draft.note("Columns of the machine table are not used", heading, warning=True)
    width = max(position for position, heading in enumerate(header) if heading != "") + 1
    found: list[tuple[Place, dict[str, Cell]]] = []
    shortest = width
    for place, cells in sheet.rows:
        filled = [cell for cell in cells if cell != ""]
        if not filled or cells == header or str(filled[0]).startswith("#"):
            continue
        if len(filled) == 1 and not re.match(r"[-+.]?\d", str(filled[0])):
            draft.note(f"Text below the table's header is skipped, on {place.unit}s", place.line)
            continue
        # An unquoted decimal comma in a comma-separated row shifts every later cell.
        if not workbook and any(cell != "" for cell in cells[width:]):
            raise place.error(
                f"this row has more cells than the header's {width}. Name every column, and put "
                f"quotes around cells that contain {sheet.name!r}."
            )
        if place.line == sheet.open_line and found and len(cells) < width <= shortest:
            raise place.error(
                "the last row is shorter than the others, so the file seems cut off. "
                "Complete the row, or end it with a line break."
            )
        shortest = min(shortest, len(cells))
        named = {
            column: cells[position]
            for column, position in positions.items()
            if position < len(cells)
            and str(cells[position]).casefold() not in (_BLANK if column != "id" else {""})
        }
        if named and (found or not is_units_row(named, place)):
            found.append((place, named))
    mark = _decimal_mark([cells for _, cells in found], "." if sheet.name == "," else None)
    return [_Row(place, cells, mark) for place, cells in found]


def _find_header(path: Path, workbook: bool) -> tuple[Sheet, Place, list[Cell]]:
    """The header is the first row that names two of the required columns."""
    found = []
    for sheet in workbook_sheets(path) if workbook else csv_readings(path):
        for place, cells in islice(sheet.rows, MAX_TITLE_ROWS + 1):
            columns = {column_named(cell) for cell in cells[:1000]}
            if len(columns & set(REQUIRED)) >= 2:
                found.append((sheet, place, cells, columns >= set(REQUIRED)))
                break
        if found and found[-1][3] and not workbook:
            break
    complete = [entry for entry in found if entry[3]]
    if len(complete) > 1:
        raise Place(str(path)).error(
            f"sheets {listing(entry[0].name for entry in complete)} each hold a machine table. "
            "Keep one of them."
        )
    if not found:
        raise Place(str(path)).error(
            f"no header is found in the first {MAX_TITLE_ROWS} rows. A machine table needs the "
            f"columns bus, H and xd_transient, out of {', '.join(COLUMNS)}."
        )
    return (complete or found)[0][:3]


def _decimal_mark(rows: list[dict[str, Cell]], default: str | None) -> str | None:
    """The mark of those numbers that can be read only one way, if they agree on it."""
    marks: set[str] = set()
    for cells in rows:
        for cell in (cells.get(column) for column in _NUMERIC):
            if isinstance(cell, str) and not _GROUPED.fullmatch(text := _ordinary_width(cell)):
                marks.update(mark for mark in ".," if mark in text)
    return default if not marks else marks.pop() if len(marks) == 1 else None


def _ordinary_width(text: str) -> str:
    """East Asian keyboards type digits and points of full width."""
    return re.sub("[\\uff01-\\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)


def _unit(row: _Row, draft: Draft, units_at: dict[int, list[Unit]]) -> Unit:
    bus = draft.bus(whole(row.number("bus"), "bus", row.place), "this machine", row.place).number
    units = units_at.get(bus, [])
    if not units:
        raise row.place.error(
            f"the case has no generator at bus {bus}. Correct the bus or remove the row."
        )
    given = row.cells.get("id")
    if given is None:
        matches = [unit for unit in units if unit.in_service] or units
    else:
        name = f"{given:g}" if isinstance(given, float) else given
        # A spreadsheet turns the id 01 into the number 1.
        number = parse_number(name.replace(",", "."))
        matches = [unit for unit in units if unit.id.upper() == name.upper()] or [
            unit for unit in units if number is not None and parse_number(unit.id) == number
        ]
    if len(matches) != 1:
        fault = "gives no id" if given is None else f"gives the id {quoted(name)}"
        raise row.place.error(
            f"this row {fault}, and the generators at bus {bus} have the ids "
            f"{listing(unit.id for unit in units)}. Put one of them in the id column."
        )
    return matches[0]


def _dynamics(row: _Row, unit: Unit, draft: Draft, gives_bases: bool) -> Dynamics:
    base = row.number("base_mva") if gives_bases else unit.base_mva
    if not gives_bases:
        draft.note(
            "The machine table has no base_mva, so its values are taken to be on the generators' "
            "MVA bases in the case",
            f"{unit.label} ({base:g} MVA)",
            warning=True,
        )
    if "D" not in row.cells:
        draft.note("Machines with no D in the table have no damping", unit.label)
    td0 = row.number("Td0_transient", 0.0)
    synchronous = [row.number(column, None if td0 else 0.0) for column in ("xd", "xq")]
    tq0 = row.number("Tq0_transient", 0.0)
    if "Td0_transient" not in row.cells and (any(synchronous) or tq0):
        draft.note(
            "Machines with no Td0_transient are classical, so their xd, xq and T'q0 are not used",
            unit.label,
            warning=True,
        )
    return Dynamics(
        row.place, "transient" if td0 else "classical", base,
        row.number("H"), row.number("D", 0.0), row.number("xd_transient"),
        xd=synchronous[0], xq=synchronous[1], td0=td0, tq0=tq0,
    )  # fmt: skip
