"""A PSS/E RAW file split into its header and its sections of records."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from sweep.cases.psse.records import Record, is_comment, records, split_line
from sweep.cases.text import Place, parse_number, positive

VERSIONS = range(32, 36)

# In file order, each with the words by which the comment of a terminator announces it.
_SECTIONS = {
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED (BUS )?SHUNT",
    "generator": "GENERATOR",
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
    "substation": "SUBSTATION",
}
_SYSTEM_WIDE = {"GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING"}


@dataclass
class RawFile:
    version: int
    base_mva: float
    frequency: float | None
    # An item is the one or more lines that describe a piece of equipment.
    items: defaultdict[str, list[list[Record]]] = field(default_factory=lambda: defaultdict(list))
    ends_before: str | None = None  # the first section that is absent with no Q to say so

    def lines(self, section: str) -> list[Record]:
        return [item[0] for item in self.items[section]]


class _Cursor:
    def __init__(self, source: Iterator[Record], place: Place) -> None:
        self._source = (record for record in source if any(record.fields))
        self.next = next(self._source, None)
        self.place = place  # of the last line taken

    def take(self, section: str) -> Record:
        if self.next is None:
            raise self.place.error(
                f"the file is cut off in its {section} data. Copy or export it again, or "
                "complete the section and end it with a line that holds 0."
            )
        record = self.next
        self.next = None if _is_quit(record) else next(self._source, None)
        self.place = record.place
        return record


def split_raw(text: str, file: str) -> RawFile:
    lines = text.split("\n")
    first = next((i for i, line in enumerate(lines) if not is_comment(line)), 0)
    header = split_line(lines[first], Place(file, first + 1))
    raw = _from_header(header)
    cursor = _Cursor(records(lines, file, first + 3), header.place)  # after two title lines
    while cursor.next and cursor.next.text(0).upper() in _SYSTEM_WIDE:
        cursor.take("system-wide")
    if cursor.next and _is_terminator(cursor.next):
        cursor.take("system-wide")

    order = [name for name in _SECTIONS if raw.version >= 34 or name != "switching device"]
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
    return raw


def _from_header(header: Record) -> RawFile:
    place = header.place
    if parse_number(header.text(0)) is None:
        raise place.error(
            "this is not the header of a RAW file, which reads like '0, 100.0, 33, 0, 1, 60.0'. "
            "Remove what comes before the header, or export the case again."
        )
    named = re.search(r"PSS.{0,5}E[- ]?(\d\d)", header.comment or "", re.IGNORECASE)
    version = int(header.number(2, "the version", int(named[1]) if named else 0))
    if version not in VERSIONS:
        found = f"RAW version {version} is not supported" if version else "no RAW version is given"
        raise place.error(
            f"{found}. Export the case as version {VERSIONS[0]} to {VERSIONS[-1]}, which is then "
            "the third field of this line."
        )
    if header.integer(0, "IC") != 0:
        raise place.error("IC is not 0, so the file only changes another case. Export it whole.")
    base = positive(header.number(1, "SBASE", 100.0), "the system base SBASE", place)
    frequency = header.number(5, "BASFRQ", 0.0)
    return RawFile(version, base, positive(frequency, "BASFRQ", place) if frequency else None)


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
        while cursor.next and "." in cursor.next.text(0):
            item.append(cursor.take(section))
    for _ in range(more):
        item.append(cursor.take(section))
        if _is_quit(item[-1]) or "END OF" in (item[-1].comment or "").upper():
            raise first.place.error(
                f"this {section} record needs {more + 1} lines, but its section ends on line "
                f"{item[-1].place.line}. Complete the record."
            )
    return item
