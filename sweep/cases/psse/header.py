"""The three lines that open a PSS/E RAW file, and the version that it is written in."""

import re
from dataclasses import dataclass
from itertools import islice

from sweep.cases.psse.records import Record, is_comment, records, split_line
from sweep.cases.text import Place, parse_number, positive
from sweep.errors import InputError

VERSIONS = range(29, 37)
CONVERT = (
    f"Open the case in PSS/E or PowerWorld and save it as RAW version {VERSIONS[0]} to "
    f"{VERSIONS[-1]}, or convert it with MATPOWER's psse2mpc and give the .m file."
)
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+(?:'.*'|".*"|[^\s,]+)[\s,]+[\d.]+[\s,]+[1-4](?:[\s,]|$)""")
_END_OF_SECTION = re.compile(r"\s*0\s*/\s*END OF", re.IGNORECASE)
_BUS_TYPES = ("1", "2", "3", "4")
_SAMPLED_LINES = 100_000  # how far the first branch is looked for in a file with no version


@dataclass(frozen=True)
class Header:
    place: Place
    version: int
    base_mva: float
    frequency: float | None
    is_change: bool  # IC = 1
    titles: list[str]
    warnings: list[str]

    @property
    def body(self) -> int:
        """The index of the first line after the titles."""
        return self.place.line + 2

    def explained(self, error: InputError) -> InputError:
        """An error in the data, or its cause if that lies in the header."""
        for count, title in enumerate(self.titles):
            if _BUS_RECORD.match(title[:200]) or _END_OF_SECTION.match(title):
                return Place(self.place.file, self.place.line + 1 + count).error(
                    f"the header is too short. It has {count + 1} of its 3 lines, so this line of "
                    "data is taken for a title. Put two title lines, which may be blank, after "
                    "the first line."
                )
        if self.is_change:
            return self.place.error(
                f"IC is not 0, and the file is no whole case, so it seems only to change another. "
                f"Export the case whole. Read alone, it gives this error: {error}"
            )
        return error


def read_header(lines: list[str], file: str) -> Header:
    first = next((i for i, line in enumerate(lines) if not is_comment(line)), 0)
    place = Place(file, first + 1)
    record = split_line(lines[first], place)
    if _BUS_RECORD.match(lines[first][:200]) and parse_number(record.text(1)) is None:
        raise place.error(
            "the header is missing, and the file starts with a bus. Put a line like "
            "'0, 100.0, 33, 0, 1, 60.0' and two title lines before it."
        )
    if parse_number(record.text(0)) is None:
        raise place.error(
            "this is not the header of a RAW file, which reads like '0, 100.0, 33, 0, 1, 60.0'. "
            "Remove what comes before the header, or export the case again."
        )
    warnings = []
    named = re.search(r"PSS.{0,5}E[- ]?(\d\d)", record.comment or "", re.IGNORECASE)
    version = int(record.number(2, "the version", int(named[1]) if named else 0))
    if not version:
        version = _version_by_layout(lines, place)
        warnings.append("The file gives no RAW version, and is read in the layout of 29 and 30")
    if version not in VERSIONS:
        raise place.error(f"RAW version {version} is not supported. {CONVERT}")
    bus = next(records(lines, file, first + 3), None) if version <= 30 else None
    if bus and len(bus.fields) not in (10, 11) and "." in bus.text(7):
        raise place.error(
            f"the file says version {version}, but its buses have the fields of version 31 or "
            "later. Correct the version on this line, or export the case again."
        )
    is_change = record.code(0, "IC", range(2)) == 1
    if is_change:
        warnings.append(
            "The file is marked as a change to another case (IC = 1), but is read as a whole case"
        )
    base = positive(record.number(1, "SBASE", 100.0), "the system base SBASE", place)
    frequency = record.number(5, "BASFRQ", 0.0)
    return Header(
        place, version, base, positive(frequency, "BASFRQ", place) if frequency else None,
        is_change, lines[first + 1 : first + 3], warnings,
    )  # fmt: skip


def _version_by_layout(lines: list[str], place: Place) -> int:
    """Up to version 30 the header has no field for the version, so the records must tell."""
    sections: list[list[Record]] = [[]]
    for record in islice(records(lines, place.file, place.line + 2), _SAMPLED_LINES):
        if record.text(0) == "0":
            sections.append([])
        elif any(record.fields):
            sections[-1].append(record)
        if len(sections) > 4:
            break
    bus = sections[0][0] if sections[0] else Record(place, [])
    branches = sections[3] if len(sections) > 3 else []
    if bus.text(1) in _BUS_TYPES and len(bus.fields) >= 10 and not _is_named_by_number(bus):
        looks = "23 or older, with loads in the bus records"
    elif len(bus.fields) not in (10, 11) or "." in bus.text(7):
        raise place.error(
            "no RAW version is given, since the first line is shorter than the format's. The "
            "records do not look like those of version 29 or 30, which need none. Give the "
            "version as the third field, as in '0, 100.0, 33, 0, 1, 60.0'."
        )
    elif any(map(_has_ratio, branches)):
        looks = "24 to 27, with transformers among the branches"
    else:
        return 29
    raise place.error(
        f"no RAW version is given, and the layout looks like version {looks}. {CONVERT}"
    )


def _is_named_by_number(bus: Record) -> bool:
    """Whether a second field like a type is a name, with the type fourth and an angle tenth."""
    return bus.text(3) in _BUS_TYPES and len(bus.fields) <= 11 and "." not in bus.text(7)


def _has_ratio(branch: Record) -> bool:
    """Whether RATIO and ANGLE push GJ to where later versions have the status."""
    ratio = parse_number(branch.text(9)) or 0
    return branch.text(13, "1") not in ("0", "1") or 0.5 < ratio < 1.5
