"""The columns of a machine table, and the headings that name them."""

import re
import unicodedata

from sweep.cases.tables.files import Cell
from sweep.cases.text import Place, quoted

# Each column's heading in a template, then its other spellings after `_simplified`.
_SPELLINGS = {
    "bus": "bus busnumber busno busnum busi busid genbus ibus",
    "id": "id machineid genid generatorid unitid unit",
    "name": "name busname",
    "base_mva": "basemva mvabase mbase mva sn rating ratedmva machinebase",
    "H": "h inertia inertiaconstant inertiah",
    "D": "d kd damping dampingd",
    "xd_transient": "xdtransient x'd xd' xdp xpd xd1 xdprime",
    "xd": "xd",
    "xq": "xq",
    "Td0_transient": "td0transient td0 tdo t'd0 t'do td0' tdo' td0p tdop tpd0 tpdo td10 td0prime",
    "Tq0_transient": "tq0transient tq0 tqo t'q0 t'qo tq0' tqo' tq0p tqop tpq0 tpqo tq10 tq0prime",
    "frequency": "frequency freq fn",
}
COLUMNS = tuple(_SPELLINGS)
REQUIRED = ("bus", "H", "xd_transient")

_COLUMN_OF = {word: column for column, words in _SPELLINGS.items() for word in words.split()}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SECONDS = {"s", "sec", "secs", "seconds"}
_UNITS = {
    "base_mva": {"mva"},
    "H": _SECONDS | {"mws/mva", "mj/mva", "kws/kva", "pu"},
    "Td0_transient": _SECONDS,
    "Tq0_transient": _SECONDS,
    "frequency": {"hz"},
    **{column: {"pu", "perunit"} for column in ("D", "xd_transient", "xd", "xq")},
}


def column_named(heading: Cell) -> str | None:
    if not isinstance(heading, str) or len(heading) > 100:
        return None
    return _COLUMN_OF.get(_simplified(_UNIT.sub("", heading)))


def column_positions(header: list[Cell], place: Place) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, heading in enumerate(header):
        column = column_named(heading)
        if column is None:
            continue
        if column in positions and column != "name":
            raise place.error(
                f"columns {positions[column] + 1} and {position + 1} both give {column}. "
                "Remove or rename one."
            )
        positions[column] = position
        for unit in _UNIT.findall(str(heading)):
            _check_unit(column, unit, place)
    missing = [column for column in REQUIRED if column not in positions]
    if missing:
        raise place.error(
            f"the header has no column {' or '.join(missing)}. Add it; the columns are "
            f"{', '.join(COLUMNS)}."
        )
    return positions


def is_units_row(cells: dict[str, Cell], place: Place) -> bool:
    """Whether a row under the header gives the columns' units, which are then checked."""
    units = {column: str(cell).strip("()[]") for column, cell in cells.items()}
    if any(character.isdigit() for unit in units.values() for character in unit):
        return False
    for column, unit in units.items():
        _check_unit(column, unit, place)
    return True


def _check_unit(column: str, unit: str, place: Place) -> None:
    if column in _UNITS and _simplified(unit) not in {"", *_UNITS[column]}:
        raise place.error(
            f"{column} is in {quoted(unit)}, a unit that is not converted. Give reactances in "
            "pu, times in s and the base in MVA."
        )


def _simplified(heading: str) -> str:
    primed = re.sub("[′’‘´`]", "'", heading)
    return re.sub(r"[\s_.#*:·-]", "", unicodedata.normalize("NFKC", primed).casefold())
