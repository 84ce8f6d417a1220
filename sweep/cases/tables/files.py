"""CSV and Excel files as sheets of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep.cases.text import Place, plain, read_bytes, read_text
from sweep.errors import InputError

MAX_TABLE_BYTES = 16 * 2**20  # of a CSV file, and of a workbook both packed and unpacked
MAX_CELLS = 2_000_000

Cell = str | float  # a blank cell is ""

# A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
_LIKE_FORMULA = re.compile(r"'*[-=+@\t\r]")
UNCOMPUTED = "a formula with no saved result"
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")


@dataclass(frozen=True)
class Sheet:
    name: str  # of a workbook's sheet; for a CSV file, the delimiter
    rows: Iterator[tuple[Place, list[Cell]]]
    open_line: int = 0  # the last line, if it has no line end
    # The last row of each merged cell, by its first row and its position in that row.
    merged: dict[tuple[int, int], int] = field(default_factory=dict)


def escaped(text: str) -> str:
    return "'" + text if _LIKE_FORMULA.match(text) else text


def _unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _LIKE_FORMULA.match(text) else text


def csv_readings(path: Path) -> list[Sheet]:
    """The file as each delimiter would split it. The header then shows which is right."""
    text = read_text(path, MAX_TABLE_BYTES)
    open_line = 0 if text.endswith("\n") else text.count("\n") + 1
    return [Sheet(mark, _csv_rows(text, str(path), mark), open_line) for mark in ",;\t| "]


def _csv_rows(text: str, file: str, delimiter: str) -> Iterator[tuple[Place, list[Cell]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, odd_quotes = 1, text.count('"') % 2
    try:
        for cells in reader:
            if odd_quotes and reader.line_num > line:
                raise csv.Error("a quote is never closed")
            yield Place(file, line), [_unescaped(cell.strip()) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise Place(file, line).error(
            f"this row cannot be split into cells ({error}). Check its quotes."
        ) from None


def workbook_sheets(path: Path) -> list[Sheet]:
    place = Place(str(path))
    data = read_bytes(path, MAX_TABLE_BYTES)
    import openpyxl  # slow to import, and most runs read no workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_TABLE_BYTES:
            raise place.error(
                f"the workbook unpacks to {unpacked / 2**20:.0f} MiB and the limit is "
                f"{MAX_TABLE_BYTES // 2**20} MiB. Copy the table to a workbook of its own."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return _sheets(results.worksheets, formulas.worksheets, place)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as a dozen kinds, from zip, zlib and XML code
        raise place.error(
            f"this is not a readable .xlsx workbook ({type(error).__name__}). It may be damaged or "
            "have a password. Save it again as .xlsx or .csv."
        ) from None


def _sheets(results: list[Any], formulas: list[Any], file: Place) -> list[Sheet]:
    sheets, cells = [], 0
    for computed, written in zip(results, formulas, strict=True):
        computed.reset_dimensions()  # some writers state the wrong size
        written.reset_dimensions()
        name = f"{file.file}, sheet {computed.title}"
        rows = []
        pairs = zip(computed.iter_rows(), written.values, strict=True)
        for number, (row, sources) in enumerate(pairs, start=1):
            cells += len(row) or 1
            if cells > MAX_CELLS:
                raise file.error(
                    f"the workbook has more than {MAX_CELLS:,} cells. "
                    "Copy the table to a workbook of its own."
                )
            if row:
                values = [_cell(cell, source) for cell, source in zip(row, sources, strict=True)]
                rows.append((Place(name, number, "row"), values))
        sheets.append(Sheet(computed.title, iter(rows), merged=_merged(computed)))
    return sheets


def _merged(sheet: Any) -> dict[tuple[int, int], int]:
    """openpyxl lists merged cells only in its other mode, which builds every cell they span."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        return {
            (int(first), column_index_from_string(column.decode()) - 1): int(last)
            for column, first, last in _MERGED.findall(source.read())
        }


def _cell(cell: Any, source: object) -> Cell:
    if cell.value is None:
        return "" if source is None or cell.data_type == "str" else UNCOMPUTED
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        return float(cell.value)
    return plain(str(cell.value)).strip()
