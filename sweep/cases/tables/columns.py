"""What a kind of table looks like, and the headings that name its columns."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from sweep.cases.tables.files import Cell
from sweep.cases.text import Place

MAX_HEADING = 100  # characters

_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Layout:
    """A kind of table. Its header is the first row that ``is_header`` accepts."""

    title: str
    needs: str  # the columns that it must have, in words
    column_named: Callable[[str], str | None]  # from a heading after ``bare``
    is_header: Callable[[set[str]], bool]
    is_complete: Callable[[set[str]], bool]
    check_header: Callable[[dict[str, str], Place], None]  # given each column's heading
    is_units_row: Callable[[dict[str, Cell], Place], bool]
    numeric: tuple[str, ...]
    spanning: tuple[str, ...] = ()  # a merged cell in these holds for every row that it spans

    def column_of(self, heading: Cell) -> str | None:
        if not isinstance(heading, str) or len(heading) > MAX_HEADING:
            return None
        return self.column_named(bare(heading))

    def positions(self, header: list[Cell], place: Place) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, heading in enumerate(header):
            column = self.column_of(heading)
            if column is None:
                continue
            if column in positions and column != "name":
                raise place.error(
                    f"columns {positions[column] + 1} and {position + 1} both give {column}. "
                    "Remove or rename one."
                )
            positions[column] = position
        self.check_header({column: str(header[i]) for column, i in positions.items()}, place)
        return positions


def by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {word: column for column, words in spellings.items() for word in words.split()}


def units_in(heading: str) -> list[str]:
    return _UNIT.findall(heading)


def bare(heading: str) -> str:
    return simplified(_UNIT.sub("", heading))


def simplified(heading: str) -> str:
    primed = re.sub("[′’‘´`]", "'", heading)
    return re.sub(r"[\s_.#*:·-]", "", unicodedata.normalize("NFKC", primed).casefold())
