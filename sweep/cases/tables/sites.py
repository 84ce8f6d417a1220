"""Site tables: what a PMU costs at each bus or generator, and where one is or cannot be."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace

from sweep.cases.case import Case, Machine
from sweep.cases.loading import Source, user_path
from sweep.cases.tables.columns import Layout, bare
from sweep.cases.tables.files import UNCOMPUTED
from sweep.cases.tables.numbers import split_currency
from sweep.cases.tables.rows import Row, Table, read_rows
from sweep.cases.tables.site_columns import (
    FROM_CASE,
    MARKS,
    SITE_DATA,
    SITE_TABLE,
    Kind,
    money_unit,
    resembled,
)
from sweep.cases.tables.template import write_site_template
from sweep.cases.text import Place, listing, quoted

__all__ = ["SiteGroup", "SiteRow", "group_rows", "read_site_table", "write_site_template"]

_YES = {"yes", "y", "true", "x", "✓", "✔", "1", "1.0", "1,0", "1.00", "1,00"}
_NO = {"no", "n", "false", "0", "0.0", "0,0", "0.00", "0,00", ""}
_CELL_ERRORS = {UNCOMPUTED, "#N/A", "#REF!", "#NAME?", "#VALUE!"}


@dataclass(frozen=True)
class SiteRow:
    """A bus or generator. ``cost`` is None where the table has no such column, or needs none."""

    number: int
    cost: float | None
    installed: bool
    forbidden: bool
    substation: str
    place: Place
    required: bool = False
    currency: str = field(default="", compare=False)  # the table's, with any scale such as k


@dataclass(frozen=True)
class SiteGroup:
    """One site: a substation, or with no name a single bus or generator."""

    members: tuple[int, ...]
    name: str
    cost: float | None
    installed: bool
    forbidden: bool
    required: bool = False


def read_site_table(
    path: Source,
    case: Case,
    kind: Kind,
    warn: Callable[[str], object] = lambda text: None,
    excluded: Container[int] = (),
    layout: Layout = SITE_TABLE,
) -> tuple[SiteRow, ...]:
    """A row for each bus or generator listed, by number. ``warn`` is told what is not used.

    The ``excluded`` numbers cannot have a PMU anyway, so they need no cost.
    """
    table = _read(path, kind, warn, layout)
    numbers = _numbers(table, case, kind)
    currency = _currency(table)
    sites: dict[str | Place, list[Row]] = {}
    for row in table.rows:
        sites.setdefault(_site_key(row.text("substation"), row.place), []).append(row)
    found: list[SiteRow] = []
    unused: list[int] = []
    for rows in sites.values():
        if any(numbers[row.place] for row in rows):
            found += _site(rows, numbers, excluded, has_costs="cost" in table.columns)
        else:
            unused += [row.whole("bus") for row in rows]
    if not found:
        raise table.header.error(f"no row below this header names a {kind}. Add the sites.")
    if unused:
        warn(f"Buses of the site table that have no generator are not sites: {listing(unused)}.")
    if alike := _nearly_alike(rows[0].text("substation") for rows in sites.values()):
        warn(
            f"Substations that differ only in punctuation or accents are separate sites: "
            f"{listing(alike)}. If they are one, spell it one way."
        )
    return tuple(replace(r, currency=currency) for r in sorted(found, key=lambda r: r.number))


def group_rows(rows: Iterable[SiteRow]) -> tuple[SiteGroup, ...]:
    """The sites, in the order of their lowest numbers."""
    sites: dict[str | int, list[SiteRow]] = {}
    for row in sorted(rows, key=lambda row: row.number):
        sites.setdefault(_folded(row.substation) or row.number, []).append(row)
    groups = []
    for members in sites.values():
        _check_agreement(members)
        first = members[0]
        cost = None if first.cost is None else math.fsum(row.cost or 0 for row in members)
        numbers = tuple(row.number for row in members)
        marks = first.installed, first.forbidden, any(row.required for row in members)
        groups.append(SiteGroup(numbers, first.substation, cost, *marks))
    return tuple(groups)


def _read(source: Source, kind: Kind, warn: Callable[[str], object], layout: Layout) -> Table:
    path = user_path(source)
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise Place(str(path)).error(f"{suffix} files are not read. Save it as .xlsx or .csv.")
    table = read_rows(path, layout, workbook=suffix in (".xlsx", ".xlsm"))
    for heading in table.unused:
        if (column := resembled(heading)) and column not in table.columns:
            raise table.header.error(
                f"the heading {quoted(str(heading))} is not known. If it means {column}, write "
                "that; if not, remove the column or give it another name."
            )
    remarks = [row for row in table.rows if "required" in row.cells]
    if remarks and not any(_folded(row.text("required")) in _YES | _NO for row in remarks):
        place, remark = remarks[0].place, quoted(remarks[0].text("required"))
        warn(
            f"The site table's column required holds remarks, such as {remark} on {place.unit} "
            f"{place.line}, and requires no site. To require one, write yes."
        )
        for row in remarks:
            del row.cells["required"]
    if not table.columns & set(SITE_DATA):
        raise table.header.error(f"the header has none of {', '.join(SITE_DATA)}. Add one.")
    if kind == "bus" and "bus" not in table.columns:
        raise table.header.error(
            "the table lists generators, but the sites are buses. Add a bus column, or set "
            "sites.kind=generator."
        )
    if unused := [each for each in table.unused if bare(str(each)) not in map(bare, FROM_CASE)]:
        warn(f"Columns of the site table are not used: {listing(unused)}.")
    if skipped := sorted(table.text_lines + table.hashed_lines):
        warn(f"The site table's text is skipped on {table.header.unit}s {listing(skipped)}.")
    return table


def _numbers(table: Table, case: Case, kind: Kind) -> dict[Place, list[int]]:
    """The buses or generators that each row stands for."""
    buses = {bus.number: bus for bus in case.buses}
    machines = {machine.number: machine for machine in case.machines}
    machines_at: dict[int, list[Machine]] = {}
    for machine in case.machines:
        machines_at.setdefault(machine.bus, []).append(machine)
    numbers: dict[Place, list[int]] = {}
    seen: dict[str, Place] = {}
    for row in table.rows:
        if kind == "generator" and ("generator" in row.cells or "bus" not in table.columns):
            own = [_generator(row, machines)]
        else:
            bus = row.whole("bus")
            if bus not in buses or buses[bus].hidden:
                raise row.place.error(
                    f"bus {bus} is not in the case, or is not in service. Correct the number or "
                    "remove the row."
                )
            at_bus = machines_at.get(bus, [])
            if kind == "generator" and at_bus and "id" in row.cells:
                at_bus = [row.with_id(at_bus, bus)]
            own = [bus] if kind == "bus" else [machine.number for machine in at_bus]
        for label in [f"{kind} {number}" for number in own] or [f"bus {bus}"]:
            row.check_unique(label, seen, "number")
        numbers[row.place] = own
    return numbers


def _generator(row: Row, machines: dict[int, Machine]) -> int:
    number = row.whole("generator")
    if number not in machines:
        raise row.place.error(
            f"generator {number} is not in the case. `pmu-sweep inspect` lists their numbers; "
            "bus numbers go in a column named bus."
        )
    if "bus" in row.cells and row.whole("bus") != machines[number].bus:
        raise row.place.error(
            f"generator {number} is at bus {machines[number].bus}, not {row.whole('bus')}. "
            "Correct one of the numbers."
        )
    return number


def _currency(table: Table) -> str:
    """The heading's, or else the one that all cells agree on."""
    first = ""
    for row in table.rows:
        currency = split_currency(row.text("cost"))[1]
        first = first or currency
        if currency not in ("", first):
            raise row.place.error(
                f"cost is in {currency.upper()} here but in {first.upper()} above. "
                "Give every cost in one unit."
            )
    return money_unit(table.headings.get("cost", "")) or first.upper()


def _site(
    rows: list[Row], numbers: dict[Place, list[int]], excluded: Container[int], *, has_costs: bool
) -> list[SiteRow]:
    """The members of a substation or lone row. A row with none adds its cost to the first."""
    # A row that gives nothing but its substation follows the rest of it.
    telling = [row for row in rows if {"cost", "installed", "forbidden"} & set(row.cells)] or rows
    stated = {row.place: _stated(row) for row in telling}
    _check_agreement(list(stated.values()))
    # A rule that demands one bus of a substation demands the site.
    site = replace(stated[telling[0].place], required=any(_stated(row).required for row in rows))
    members = [(number, row.place) for row in rows for number in numbers[row.place]]
    priced = any("cost" in row.cells for row in rows)
    if has_costs and not (priced or site.installed or site.forbidden):
        if site.required:
            raise site.place.error("cost is blank, but a required site is paid for. Fill it in.")
        if not all(number in excluded for number, _ in members):
            raise site.place.error(
                "cost is blank. Fill it in, mark the site as installed or forbidden, or remove the "
                "row."
            )
        has_costs = False
    costs = dict.fromkeys((number for number, _ in members), 0.0)
    for place, each in stated.items():
        costs[(numbers[place] or members[0])[0]] += each.cost or 0
    name = site.substation
    if not name and has_costs and len(members) > 1:
        name = f"bus {rows[0].whole('bus')}"  # one price equips all of the bus's generators
    return [
        replace(site, number=n, cost=costs[n] if has_costs else None, substation=name, place=place)
        for n, place in members
    ]


def _stated(row: Row) -> SiteRow:
    """What a row says, before it is given a number."""
    cost = row.number("cost", 0.0)
    if cost < 0:
        raise row.place.error(f"cost is {cost:g}, which is negative. Give zero or more.")
    installed, forbidden, required = (_is_yes(row, mark) for mark in MARKS)
    if forbidden and (installed or required):
        mark = "installed" if installed else "required"
        raise row.place.error(f"the site is both {mark} and forbidden. Clear one of the two.")
    return SiteRow(0, cost, installed, forbidden, row.text("substation"), row.place, required)


def _is_yes(row: Row, column: str) -> bool:
    answer = _folded(row.text(column))
    if answer not in _YES | _NO:
        raise row.place.error(
            f"{column} is {quoted(row.text(column))}. Write yes or no, or leave it blank."
        )
    return answer in _YES


def _check_agreement(rows: Sequence[SiteRow]) -> None:
    first = rows[0]
    for row in rows:
        if (row.installed, row.forbidden) != (first.installed, first.forbidden):
            raise row.place.error(
                f"substation {quoted(row.substation)} is {_state(row)} here but {_state(first)} "
                f"on {first.place.unit} {first.place.line}. It is one site: mark its rows alike, "
                "or give them different substations."
            )


def _state(row: SiteRow) -> str:
    return "installed" if row.installed else "forbidden" if row.forbidden else "a candidate"


def _site_key(substation: str, place: Place) -> str | Place:
    if substation in _CELL_ERRORS:
        raise place.error(f"substation is {quoted(substation)}. Write its name, or clear it.")
    return _folded(substation) or place


def _nearly_alike(names: Iterable[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        letters = filter(str.isalnum, unicodedata.normalize("NFKD", _folded(name)))
        spellings.setdefault("".join(letters), []).append(quoted(name))
    return [" and ".join(each) for key, each in spellings.items() if key and len(each) > 1]


def _folded(text: str) -> str:
    # UTF-8 text that was decoded as Windows-1252 spells é as Ã©, so that is undone first.
    text = re.sub("[Â-ß].", _as_utf8, text)
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _as_utf8(pair: re.Match[str]) -> str:
    try:
        return pair[0].encode("cp1252").decode("utf-8")
    except UnicodeError:
        return pair[0]
