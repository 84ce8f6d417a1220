"""Lines of PSS/E's free format, shared by RAW and DYR files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sweep.cases.text import Place, finite, parse_number, quoted, whole

_COMMENT_LINE = ("@!", "//", "#", "%", "!")
_REST = r"""|(?P<comment>/|@!|[!\#%](?=\s))|(?P<comma>,)|(?P<bare>[^\s,/'"]+)|(?P<stray>\S)"""
# Names hold apostrophes, as in 'O'HARE' and 'KINGS' X', so what follows a quote decides whether it
# closes the name. The first rule that leaves no quote over is taken.
_FIELD_RULES = [
    re.compile(rf"""(?P<quote>['"])(?P<text>.*?)(?P=quote){after}{_REST}""")
    for after in (r"(?=[\s,/]|$)", r"(?=\s*+(?:[,/]|$))", r"(?=\s*+(?:,\s*+[-+.\d]|$))", "")
]


@dataclass(slots=True)
class Record:
    """Fields count from 0. One that is empty or left off the end takes its default."""

    place: Place
    fields: list[str]
    comment: str | None = None  # what follows the slash, if there is one

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, index: int, name: str, default: float | None = None) -> float:
        text = self.text(index)
        if not text:
            if default is None:
                raise self.place.error(
                    f"{name} (field {index + 1}) is missing. Complete the record."
                )
            return default
        value = parse_number(text)
        if value is None:
            raise self.place.error(
                f"{name} (field {index + 1}) is {quoted(text)}, which is not a number. "
                "Correct it, or check for a missing or extra field before it."
            )
        return finite(value, name, self.place)

    def integer(self, index: int, name: str, default: int | None = None) -> int:
        return whole(self.number(index, name, default), name, self.place)

    def pair(self, index: int, real: str, imaginary: str) -> complex:
        return complex(self.number(index, real, 0.0), self.number(index + 1, imaginary, 0.0))

    def code(self, index: int, name: str, allowed: range, default: int = 1) -> int:
        value = self.number(index, name, default)
        if value != int(value) or int(value) not in allowed:
            raise self.place.error(
                f"{name} (field {index + 1}) is {value:g}, but must be from {allowed[0]} to "
                f"{allowed[-1]}. Correct it, or check the version on the file's first line."
            )
        return int(value)

    def in_service(self, index: int) -> bool:
        return self.code(index, "the status", range(2)) == 1


def is_comment(line: str) -> bool:
    """Whether a line is blank or all comment."""
    return not line.strip() or line.lstrip().startswith(_COMMENT_LINE)


def records(
    lines: list[str], file: str, start: int = 0, *, with_blank: bool = False
) -> Iterator[Record]:
    """One record for each line from ``start`` on that is not a comment."""
    for index in range(start, len(lines)):
        if not is_comment(lines[index]) or (with_blank and not lines[index].strip()):
            yield split_line(lines[index], Place(file, index + 1))


def split_line(line: str, place: Place) -> Record:
    for rule in _FIELD_RULES:
        fields: list[str] = []
        after_field = False
        for match in rule.finditer(line):
            kind = match.lastgroup
            if kind == "stray":
                break
            if kind == "comment":
                return Record(place, fields, line[match.end() :] if match[0] == "/" else None)
            if kind != "comma":
                fields.append(match[0] if kind == "bare" else match["text"].strip())
            elif not after_field:
                fields.append("")
            after_field = kind != "comma"
        else:
            return Record(place, fields)
    raise place.error(
        "a quoted name is not closed. Add the closing quote, or copy the file again if it was "
        "cut off."
    )
