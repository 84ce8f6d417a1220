"""A PSS/E RAW file split into its sections of records."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from sweep.cases.psse.header import Header
from sweep.cases.psse.records import Record, records
from sweep.cases.text import Place, parse_number

# In file order, each with the words by which the comment of a terminator announces it.
_SECTIONS = {
    "bus": "BUS",
    "load": "LOAD(?! TYPE)",
    "fixed shunt": "FIXED (BUS )?SHUNT",
    "voltage droop": "VOLTAGE DROOP",
    "generator": "GENERATOR",
    "rating set": "SWITCHING DEVICE RATING",
    "branch": "(NON ?TRANSFORMER )?BRANCH",
    "switching device": "(SYSTEM )?SWITCHING DEVICE DATA",
    "transformer": "TRANSFORMER (DATA|BRANCH)",
    "area": "AREA",
    "two-terminal DC": "(TWO|2) TERMINAL",
    "VSC DC": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI ?TERMINAL",
    "multi-section line": "MULTI ?SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER ?AREA",
    "owner": "OWNER",
    "FACTS": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "load type": "LOAD TYPE",
    "interface": "INTERFACE(?! ELEMENT)",
    "interface element": "INTERFACE ELEMENT",
    "substation": "SUBSTATION",
}
_SYSTEM_WIDE = {"GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING", "SWDRATNAM"}
_EMPTY = re.compile(r"[\s,]*+(?:$|/(?!/))")

# The versions that have each section, where not all do.
_SINCE = {"fixed shunt": 31, "GNE": 32, "induction machine": 32, "substation": 32}
_SINCE |= {"switching device": 34, "voltage droop": 36, "rating set": 36, "load type": 36}
_SINCE |= {"interface": 36, "interface element": 36}
DEFAULT_ZERO_IMPEDANCE = 1e-4  # p.u.; PSS/E's THRSHZ

# Which lines with nothing in their fields count within a record of several lines.
EmptyLines = Literal["with commas", "none", "all"]


@dataclass
class RawFile:
    header: Header
    zero_impedance: float = DEFAULT_ZERO_IMPEDANCE
    # An item is the one or more lines that describe a piece of equipment.
    items: defaultdict[str, list[list[Record]]] = field(default_factory=lambda: defaultdict(list))
    ends_before: str | None = None  # the first section that is absent with no Q to say so

    @property
    def version(self) -> int:
        return self.header.version

    def lines(self, section: str) -> list[Record]:
        return [item[0] for item in self.items[section]]


class _Cursor:
    def __init__(self, source: Iterator[Record], place: Place, counted: EmptyLines) -> None:
        self._source, self._counted = source, counted
        self._empty: deque[Record] = deque()  # those before ``next`` that may count
        self.next = self._advance()
        self.place = place  # of the last line taken

    def take(self, section: str) -> Record:
        if self.next is None:
            raise self.place.error(
                f"the file is cut off in its {section} data. Copy or export it again, or "
                "complete the section and end it with a line that holds 0."
            )
        record = self.next
        self.next = None if _is_quit(record) else self._advance()
        self.place = record.place
        return record

    def take_within(self, section: str) -> Record:
        """A later line of an item, all of whose fields may be left at their defaults."""
        return self._empty.popleft() if self._empty else self.take(section)

    def _advance(self) -> Record | None:
        self._empty.clear()
        for record in self._source:
            if any(record.fields):
                return record
            if self._counted == "all" or (self._counted == "with commas" and record.fields):
                self._empty.append(record)
        return None


def empty_line_rules(body: list[str]) -> list[EmptyLines]:
    """The readings to try, likeliest first.

    To PSS/E an empty line of a record is a line of defaults. But editors add blank lines, and
    spreadsheets rows of commas. The wrong reading puts the records out of step, and fails.
    """
    empty = [line for line in "\n".join(body).rstrip().split("\n") if _EMPTY.match(line)]
    rules: list[EmptyLines] = ["with commas"]
    if any("," in line for line in empty):
        rules.append("none")
    if empty:
        rules.append("all")
    return rules


def split_raw(lines: list[str], header: Header, counted: EmptyLines) -> RawFile:
    raw = RawFile(header)
    source = records(lines, header.place.file, header.body, with_blank=True)
    cursor = _Cursor(source, header.place, counted)
    while cursor.next and cursor.next.text(0).upper() in _SYSTEM_WIDE:
        settings = " ".join(cursor.take("system-wide").fields).upper()
        if given := re.search(r"THRSHZ ?= ?(\S+)", settings):
            raw.zero_impedance = parse_number(given[1]) or 0.0
    if cursor.next and _is_terminator(cursor.next):
        cursor.take("system-wide")

    order = _order(raw.version)
    waiting = order.copy()
    done: list[str] = []
    while waiting:
        section = waiting.pop(0)
        if cursor.next is None and "branch" in done:
            raw.ends_before = section if "switched shunt" not in done else None
            break
        if section == "substation":  # nested tables, of which nothing is needed
            if cursor.next and not _is_terminator(cursor.next) and not _is_quit(cursor.next):
                raw.items[section].append([cursor.next])
            break
        while not _is_terminator(record := cursor.take(section)):
            if _is_quit(record):
                return raw
            raw.items[section].append(_item(section, record, cursor, raw.version))
        done.append(section)
        # Some exporters leave out sections that they never fill, and say so in the comment.
        announced = _announced(record)
        if announced in order and announced not in done:
            waiting = [name for name in order[order.index(announced) :] if name not in done]
        elif announced == "switching device" and announced not in done:
            waiting.insert(0, announced)
        elif announced == section and _starts_again(raw.lines(section), cursor.next):
            waiting.insert(0, section)
    return raw


def _order(version: int) -> list[str]:
    order = [name for name in _SECTIONS if version >= _SINCE.get(name, 0)]
    if version <= 30:
        order.remove("switched shunt")
        order.insert(order.index("VSC DC") + 1, "switched shunt")
    return order


def _starts_again(section: list[Record], following: Record | None) -> bool:
    """Whether a section was pasted in twice, heading and all."""
    return bool(section and following and following.fields == section[0].fields)


def _is_terminator(record: Record) -> bool:
    if record.text(0) != "0":
        return False
    return record.text(1).upper() == "END" or all(f in ("", "0") for f in record.fields)


def _is_quit(record: Record) -> bool:
    return record.text(0).upper() == "Q" and not any(record.fields[1:])


def _announced(terminator: Record) -> str | None:
    words = " ".join(re.findall(r"[A-Z0-9]+", (terminator.comment or "").upper()))
    following = words.partition("BEGIN ")[2]
    return next((name for name, start in _SECTIONS.items() if re.match(start, following)), None)


def _item(section: str, first: Record, cursor: _Cursor, version: int) -> list[Record]:
    """Later lines of an item may start with 0, so they are counted and not searched."""
    item = [first]
    more = 0
    if section == "transformer":
        more = 4 if first.integer(2, "the third bus K", 0) else 3
    elif section in ("two-terminal DC", "VSC DC"):
        more = 2
    elif section == "multi-terminal DC":
        more = sum(first.integer(i, name) for i, name in enumerate(("NCONV", "NDCBS", "NDCLN"), 1))
    elif section == "GNE":
        counts = 3 + first.code(2, "NTERM", range(1, 100))
        more = 1 + sum(
            -(-first.integer(counts + i, "a count of values", 0) // 10) for i in range(3)
        )
    elif section == "impedance correction" and version >= 34:
        # Six points fill a line, and a point of zeros ends the table.
        while len(item[-1].fields) >= 18 and any(map(parse_number, item[-1].fields[-3:])):
            item.append(cursor.take(section))
    elif section == "induction machine":
        if version >= 36 and parse_number(first.text(8)) is None:
            del first.fields[8:9]  # a name, which earlier versions lack
        while cursor.next and "." in cursor.next.text(0):
            item.append(cursor.take(section))
    for _ in range(more):
        item.append(cursor.take_within(section))
        if _is_quit(item[-1]) or "END OF" in (item[-1].comment or "").upper():
            raise first.place.error(
                f"this {section} record needs {more + 1} lines, but its section ends on line "
                f"{item[-1].place.line}. Complete the record."
            )
    return item
