"""The variables that a MATLAB case file sets, found by reading it and never by running it.

A statement that cannot be worked out spoils the variable it assigns. That is an error only if a
reader asks for the variable, so cost tables and plotting code do no harm and no change is skipped.
"""

from dataclasses import dataclass
from typing import Literal

from sweep.cases.matlab.expressions import (
    MAX_ROWS,
    Budget,
    Matrix,
    Parser,
    UnsupportedError,
    scalar,
)
from sweep.cases.matlab.tokens import Token, statements
from sweep.cases.text import Place, finite, positive, quoted, whole

MAX_STATEMENTS = 100_000

# Commands that leave every variable as it is.
_HARMLESS = {
    "addpath", "clc", "close", "disp", "display", "echo", "figure", "format", "fprintf", "global",
    "grid", "hold", "legend", "more", "pause", "plot", "printf", "pst_var", "save", "tic", "title",
    "toc", "warning", "xlabel", "ylabel",
}  # fmt: skip
_EVALUATORS = {"assignin", "eval", "evalc", "evalin"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}


def _numbered(names: str, *first: int) -> dict[str, int]:
    words = names.split()
    return dict(zip(words, [*first, *range(1, len(words) + 1)], strict=False))


# MATPOWER's names for columns, in the order in which its index functions return them.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *range(1, 5),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
}


@dataclass(frozen=True, slots=True)
class Row:
    """A row of a table. Columns count from 1, and those past the end are zero."""

    place: Place
    table: str
    values: list[float]

    def number(self, column: int) -> float:
        value = self.values[column - 1] if column <= len(self.values) else 0.0
        return finite(value, f"column {column} of {self.table}", self.place)

    def integer(self, column: int) -> int:
        return whole(self.number(column), f"column {column} of {self.table}", self.place)

    def pair(self, column: int) -> complex:
        return complex(self.number(column), self.number(column + 1))

    def limit(self, column: int) -> float:
        """A number that may be infinite."""
        if column <= len(self.values) and abs(self.values[column - 1]) > 0:
            return self.values[column - 1]
        return self.number(column)


@dataclass(frozen=True)
class _Spoiled:
    reason: str
    line: int


class Script:
    """The variables at the end of a file. A field has its dotted name, such as ``mpc.bus``."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.outputs: list[str] = []  # of the file's function, if it is one
        self.variables: dict[str, Matrix | _Spoiled] = {}
        self._lines: dict[str, int] = {}
        self._fields: dict[str, set[str]] = {}
        self._budget = Budget()
        self._blocks: list[Literal["taken", "waiting", "over", "unknown"]] = []
        self._steps = 0  # statements and assignments, of which one statement can make many
        for count, tokens in enumerate(statements(text, file)):
            self._steps += 1
            if self._steps > MAX_STATEMENTS:
                raise Place(file, tokens[0].line).error(
                    f"the file has over {MAX_STATEMENTS:,} statements and assignments. "
                    "Write each table as one matrix."
                )
            if not self._read(tokens, first=count == 0):
                return
        if self._blocks:
            raise Place(file, tokens[-1].line).error(
                "the file ends inside an if or a loop, so it seems cut off. Add the missing end."
            )

    def has(self, name: str) -> bool:
        """Whether the variable is set to anything but an empty matrix."""
        value = self.variables.get(name)
        return value is not None and (isinstance(value, _Spoiled) or value.data.size > 0)

    def count(self, name: str) -> str:
        """The name of a table that is not read, with its number of rows where that is known."""
        value = self.variables[name]
        return f"{name} ({len(value.data)})" if isinstance(value, Matrix) else name

    def rows(self, name: str, min_columns: int) -> list[Row]:
        matrix = self._required(name)
        if len(matrix.data) > MAX_ROWS:
            raise Place(self.file, self._lines[name]).error(
                f"{name} has more than {MAX_ROWS:,} rows. Give a smaller part of the grid."
            )
        lines = matrix.lines or (self._lines[name],) * len(matrix.data)
        if matrix.data.size and matrix.data.shape[1] < min_columns:
            raise Place(self.file, lines[0]).error(
                f"{name} has {matrix.data.shape[1]} columns. Give at least {min_columns}."
            )
        return [
            Row(Place(self.file, line), name, values)
            for line, values in zip(lines, matrix.data.tolist(), strict=True)
        ]

    def positive_number(self, name: str) -> float:
        matrix, place = self._required(name), Place(self.file, self._lines.get(name, 0))
        if matrix.data.size != 1:
            raise place.error(f"{name} has {matrix.data.size} values. Give one number.")
        return positive(float(matrix.data.item()), name, place)

    def _required(self, name: str) -> Matrix:
        try:
            matrix = self._lookup(name)
        except UnsupportedError as error:
            raise Place(self.file, error.line).error(
                f"{name} cannot be read, because {error.reason}. The file is parsed and never "
                "run: correct this line, or write its result as plain numbers."
            ) from None
        if matrix is None:
            raise Place(self.file).error(
                f"{name} is missing. Add it, or copy the file again if it was cut off."
            )
        return matrix

    def _lookup(self, name: str) -> Matrix | None:
        value = self.variables.get(name)
        if value is None and isinstance(parent := self.variables.get(name.split(".")[0]), _Spoiled):
            value = parent
        if isinstance(value, _Spoiled):
            raise UnsupportedError(value.reason, value.line)
        return value

    def _set(self, name: str, value: Matrix | _Spoiled, line: int) -> None:
        self._steps += 1
        if "unknown" in self._blocks:
            value = _Spoiled(f"{name} is set in a loop or under a condition", line)
        for field in self._fields.pop(name, ()):
            self.variables[field] = _Spoiled(f"{name} is replaced as a whole", line)
        if "." in name:
            self._fields.setdefault(name.split(".")[0], set()).add(name)
        self.variables[name] = value
        self._lines[name] = line

    def _read(self, tokens: list[Token], first: bool) -> bool:
        """Take in one statement. False ends the file."""
        word, place = tokens[0].text, Place(self.file, tokens[0].line)
        equals = _assignment_sign(tokens)
        if word == "function":
            if first:
                self.outputs = [t.text for t in tokens[1 : equals or 1] if t.kind == "name"]
            return first  # the rest are local functions
        if self._follow_blocks(tokens) or {"waiting", "over"} & set(self._blocks):
            return True
        if word == "return" and "unknown" not in self._blocks:
            return False
        evaluates = any(token.text in _EVALUATORS for token in tokens)
        if equals and not evaluates:
            self._assign(tokens[:equals], tokens[equals + 1 :], place)
        elif word in ("clear", "clearvars"):
            self._clear(tokens)
        elif word == "define_constants":
            for columns in _INDEX_FUNCTIONS.values():
                for name, column in columns.items():
                    self._set(name, scalar(column), place.line)
        elif evaluates or not (word in _HARMLESS or self._only_shows(tokens)):
            raise place.error(
                f"the statement that starts with {quoted(word)} might change the case, and the "
                "file is parsed and never run. Remove it, or write its result as plain numbers."
            )
        return True

    def _only_shows(self, tokens: list[Token]) -> bool:
        """Whether a statement prints a variable. Octave's ``bus++`` does more."""
        known = tokens[0].text in self.variables or tokens[0].text in self._fields
        return known and tokens[-1].text not in ("+", "-")

    def _clear(self, tokens: list[Token]) -> None:
        names = [token.text.strip("'\"") for token in tokens[1:] if token.text not in "(),"]
        if not names or "all" in names or not all(name.isidentifier() for name in names):
            names = list(self.variables)
        for name in names:
            if name in self.variables or name in self._fields:
                self._set(name, _Spoiled(f"{name} is cleared", tokens[0].line), tokens[0].line)

    def _follow_blocks(self, tokens: list[Token]) -> bool:
        """Track if, for and their like. True if the statement is one of their keywords."""
        word, blocks = tokens[0].text, self._blocks
        if word in ("if", "for", "parfor", "while", "switch", "try"):
            blocks.append(self._condition(tokens[1:]) if word == "if" else "unknown")
            if len(blocks) > 32:
                raise Place(self.file, tokens[0].line).error(
                    "blocks are nested more than 32 deep. Write the tables as plain numbers."
                )
        elif word in ("else", "elseif") and blocks:
            if word == "else" and len(tokens) > 1:
                blocks[-1] = "unknown"
            elif blocks[-1] == "waiting":
                blocks[-1] = self._condition(tokens[1:]) if word == "elseif" else "taken"
            elif blocks[-1] == "taken":
                blocks[-1] = "over"
        elif word in _BLOCK_ENDS:
            del blocks[-1:]
        elif not (blocks and word in ("case", "otherwise", "catch", "break", "continue")):
            return False
        # A statement may follow on the same line with no comma, and a loop sets its counter.
        words = [token.text for token in tokens]
        if {"return", *_EVALUATORS}.intersection(words):
            raise Place(self.file, tokens[0].line).error(
                "this line might change the case, and the file is parsed and never run. Remove it."
            )
        last_sign = max((i for i, text in enumerate(words) if text == "="), default=0)
        for token in tokens[1:last_sign]:
            if token.kind == "name":
                reason = f"{token.text} may be set in a loop or under a condition"
                self._set(token.text, _Spoiled(reason, token.line), token.line)
        return True

    def _condition(self, tokens: list[Token]) -> Literal["taken", "waiting", "unknown"]:
        try:
            data = Parser(tokens, self._lookup, self._budget).condition().data
            self._budget.spend(data.size)
        except UnsupportedError:
            return "unknown"
        return "taken" if data.size and data.all() else "waiting"

    def _assign(self, target: list[Token], source: list[Token], place: Place) -> None:
        if target[0].text == "[":
            self._assign_several(target, source, place.line)
            return
        if target[0].kind != "name" or (len(target) > 1 and target[1].kind != "symbol"):
            raise place.error("this is not a MATLAB statement. Make it a comment with %.")
        name = target[0].text
        value: Matrix | _Spoiled
        try:
            value = Parser(source, self._lookup, self._budget).value()
            if len(target) > 1:
                value = self._with_part(name, target[1:], value)
        except UnsupportedError as error:
            value = _Spoiled(error.reason, error.line or place.line)
        self._set(name, value, place.line)

    def _assign_several(self, target: list[Token], source: list[Token], line: int) -> None:
        names = [token.text for token in target if token.kind == "name" or token.text == "~"]
        call = "".join(token.text for token in source).removesuffix("()")
        columns = list(_INDEX_FUNCTIONS.get(call, {}).values())
        spoiled = _Spoiled("assignment to a list of variables is not supported", line)
        for i, name in enumerate(names):
            self._set(name, scalar(columns[i]) if i < len(columns) else spoiled, line)

    def _with_part(self, name: str, index: list[Token], part: Matrix) -> Matrix:
        old = self._lookup(name)
        if old is None:
            raise UnsupportedError(f"a part of {name} is set before the whole")
        rows, columns = Parser(index, self._lookup, self._budget).selection(old)
        shape = (len(rows), len(columns))
        new = part.data.T if 1 in shape and part.data.shape == shape[::-1] else part.data
        if new.size != 1 and new.shape != shape:
            raise UnsupportedError("the statement deletes rows, or its two sides differ in size")
        self._budget.spend(old.data.size / 10)  # a copy is cheap beside arithmetic
        data = old.data.copy()
        data[rows[:, None], columns] = new
        return Matrix(data, old.lines)


def _assignment_sign(tokens: list[Token]) -> int | None:
    depth = 0
    for position, token in enumerate(tokens):
        if token.text == "=" and depth == 0:
            return position
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
    return None
