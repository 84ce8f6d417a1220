"""The columns of a machine table."""

from sweep.cases.tables.columns import Layout, by_spelling, simplified, units_in
from sweep.cases.tables.files import Cell
from sweep.cases.text import Place, quoted

# Each column's heading in a template, then its other spellings after `bare`.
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
MACHINE_DATA = ("H", "D", "xd_transient", "xd", "xq", "Td0_transient", "Tq0_transient")

_SECONDS = {"s", "sec", "secs", "seconds"}
_UNITS = {
    "base_mva": {"mva"},
    "H": _SECONDS | {"mws/mva", "mj/mva", "kws/kva", "pu"},
    "Td0_transient": _SECONDS,
    "Tq0_transient": _SECONDS,
    "frequency": {"hz"},
    **{column: {"pu", "perunit"} for column in ("D", "xd_transient", "xd", "xq")},
}


def _check_header(headings: dict[str, str], place: Place) -> None:
    for column, heading in headings.items():
        for unit in units_in(heading):
            _check_unit(column, unit, place)
    missing = [column for column in REQUIRED if column not in headings]
    if missing:
        raise place.error(
            f"the header has no column {' or '.join(missing)}. Add it; the columns are "
            f"{', '.join(COLUMNS)}."
        )


def _is_units_row(cells: dict[str, Cell], place: Place) -> bool:
    """Whether a row under the header gives the columns' units, which are then checked."""
    units = {column: str(cell).strip("()[]") for column, cell in cells.items()}
    if any(character.isdigit() for unit in units.values() for character in unit):
        return False
    for column, unit in units.items():
        _check_unit(column, unit, place)
    return True


def _check_unit(column: str, unit: str, place: Place) -> None:
    if column in _UNITS and simplified(unit) not in {"", *_UNITS[column]}:
        raise place.error(
            f"{column} is in {quoted(unit)}, a unit that is not converted. Give reactances in "
            "pu, times in s and the base in MVA."
        )


MACHINE_TABLE = Layout(
    title="machine table",
    needs=f"the columns bus, H and xd_transient, out of {', '.join(COLUMNS)}",
    column_named=by_spelling(_SPELLINGS).get,
    is_header=lambda columns: len(columns & set(REQUIRED)) >= 2,
    is_complete=lambda columns: columns >= set(REQUIRED),
    check_header=_check_header,
    is_units_row=_is_units_row,
    numeric=("bus", "base_mva", *MACHINE_DATA, "frequency"),
)
