"""The arithmetic that case files use, worked out on NumPy arrays. Nothing is executed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.arrays import Floats, Ints
from sweep.cases.matlab.tokens import Token
from sweep.cases.text import quoted

MAX_ROWS = 500_000
MAX_ELEMENTS = 10_000_000  # of one matrix
MAX_WORK = 100_000_000  # elements computed in one file
LINE_COST = 5  # elements that keeping a row's line number is worth

_CONSTANTS = {
    "pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "true": 1.0, "false": 0.0,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
}  # fmt: skip
_TESTS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "&&": np.logical_and, "||": np.logical_or,
}  # fmt: skip
_LEVELS = (("||",), ("&&",), ("==", "~=", "<", "<=", ">", ">="))
_END = Token("symbol", "the end of the statement", 0)


class UnsupportedError(Exception):
    """An expression has no value that the reader can work out."""

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line


@dataclass(frozen=True)
class Matrix:
    data: Floats  # (rows, columns)
    lines: tuple[int, ...] = ()  # where each row is written, if that is known


def scalar(value: float) -> Matrix:
    return Matrix(np.array([[value]], dtype=float))


class Budget:
    """Bounds the memory and time that a short file can ask for."""

    def __init__(self) -> None:
        self.left = float(MAX_WORK)

    def spend(self, elements: float, joined_to: int = 0) -> None:
        if not elements + joined_to <= MAX_ELEMENTS:
            raise UnsupportedError(f"a matrix would exceed the limit of {MAX_ELEMENTS:,} elements")
        self.left -= elements
        if self.left < 0:
            raise UnsupportedError(f"the file computes more than {MAX_WORK:,} elements")


class Parser:
    """Recursive descent over one statement's tokens. Only brackets add to the depth."""

    def __init__(
        self, tokens: list[Token], lookup: Callable[[str], Matrix | None], budget: Budget
    ) -> None:
        self._tokens, self._lookup, self._budget = tokens, lookup, budget
        self._position = 0
        self._in_matrix = self._testing = False
        self._end: int | None = None  # what `end` stands for in an index

    def value(self) -> Matrix:
        with np.errstate(all="ignore"):
            result = self._range()
        self._expect(_END.text)
        return result

    def condition(self) -> Matrix:
        self._testing = True
        with np.errstate(all="ignore"):
            result = self._test()
        self._expect(_END.text)
        return result

    def _test(self, level: int = 0) -> Matrix:
        if level == len(_LEVELS):
            return self._range()
        result = self._test(level + 1)
        while self._peek().text in _LEVELS[level]:
            test = _TESTS[self._take().text]
            result = scalar(test(_single(result), _single(self._test(level + 1))))  # type: ignore
        return result

    def selection(self, target: Matrix) -> tuple[Ints, Ints]:
        """The rows and columns that the tokens, an index in parentheses, pick from a matrix."""
        with np.errstate(all="ignore"):
            result = self._index(target)
        self._expect(_END.text)
        return result

    def _peek(self, ahead: int = 0) -> Token:
        position = self._position + ahead
        return self._tokens[position] if position < len(self._tokens) else _END

    def _take(self) -> Token:
        self._position += 1
        return self._peek(-1)

    def _expect(self, text: str) -> None:
        token = self._take()
        if token.text != text:
            raise _unexpected(token)

    def _range(self) -> Matrix:
        parts = [self._sum()]
        while self._peek().text == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        first, *middle, last = (_single(part) for part in parts)
        step = middle[0] if middle else 1.0
        count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
        count = 0 if count < 0 else count
        self._budget.spend(count)
        return Matrix(first + step * np.arange(count, dtype=float)[None])

    def _sum(self) -> Matrix:
        result = self._product()
        while self._peek().text in ("+", "-"):
            if self._in_matrix and self._peek().spaced and not self._peek(1).spaced:
                break  # [1 -2] has two elements
            result = self._combine(result, self._take().text, self._product())
        return result

    def _product(self) -> Matrix:
        result = self._signed(self._power)
        while self._peek().text in ("*", "/", ".*", "./"):
            result = self._combine(result, self._take().text, self._signed(self._power))
        return result

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        negative = False
        while self._peek().text in ("+", "-"):
            negative ^= self._take().text == "-"
        result = operand()
        return self._combine(scalar(-1), "*", result) if negative else result

    def _power(self) -> Matrix:
        result = self._primary()
        while self._peek().text in ("^", ".^", "'", ".'"):
            operator = self._take().text
            if operator.endswith("'"):
                result = Matrix(result.data.T)
            else:
                result = self._combine(result, operator, self._signed(self._primary))
        return result

    def _combine(self, left: Matrix, operator: str, right: Matrix) -> Matrix:
        a, b = left.data, right.data
        by_element = {
            "*": a.size == 1 or b.size == 1, "/": b.size == 1, "^": a.size == b.size == 1,
        }  # fmt: skip
        if not by_element.get(operator, True):
            raise UnsupportedError(f"{operator} between matrices is not supported")
        try:
            rows, columns = np.broadcast_shapes(a.shape, b.shape)
        except ValueError:
            raise UnsupportedError(f"the two sides of {operator} differ in size") from None
        self._budget.spend(rows * columns)
        lines = next((side.lines for side in (left, right) if len(side.lines) == rows), ())
        return Matrix(_OPERATORS[operator[-1]](a, b), lines)

    def _primary(self) -> Matrix:
        token = self._take()
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "name":
            return self._named(token)
        if token.text == "~" and self._peek().text == "(" and self._testing and self._end is None:
            return scalar(not _single(self._primary()))
        if token.text == "[":
            return self._matrix()
        if token.text != "(":
            raise _unexpected(token)
        result = self._argument(self._end)
        self._expect(")")
        return result

    def _argument(self, end: int | None) -> Matrix:
        outer = self._in_matrix, self._end
        self._in_matrix, self._end = False, end
        result = self._test() if self._testing and end is None else self._range()
        self._in_matrix, self._end = outer
        return result

    def _named(self, token: Token) -> Matrix:
        name = token.text
        called = self._peek().text == "(" and not (self._in_matrix and self._peek().spaced)
        if name == "end" and self._end is not None:
            return scalar(self._end)
        variable = self._lookup(name)
        if variable is not None:
            if not called:
                return variable
            rows, columns = self._index(variable)
            lines: tuple[int, ...] = ()
            if variable.lines and len(rows) <= MAX_ROWS:
                self._budget.spend(len(rows) * LINE_COST)
                lines = tuple(variable.lines[row] for row in rows.tolist())
            return Matrix(variable.data[np.ix_(rows, columns)], lines)
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if called and name in _FUNCTIONS:
            self._take()
            argument = self._argument(self._end)
            self._expect(")")
            self._budget.spend(argument.data.size)
            return Matrix(_FUNCTIONS[name](argument.data), argument.lines)
        raise UnsupportedError(
            f"{quoted(name)} is neither a variable set above nor a supported function", token.line
        )

    def _index(self, target: Matrix) -> tuple[Ints, Ints]:
        n_rows, n_columns = target.data.shape
        self._expect("(")
        if self._has_second_index():
            rows = self._positions(n_rows)
            self._expect(",")
            columns = self._positions(n_columns)
        elif 1 in (n_rows, n_columns) and self._peek().text != ":":
            along, first = self._positions(target.data.size), np.zeros(1, dtype=np.int64)
            rows, columns = (first, along) if n_rows == 1 else (along, first)
        else:
            raise UnsupportedError("a matrix needs both a row and a column index")
        self._expect(")")
        self._budget.spend(max(len(rows), 1) * max(len(columns), 1))
        return rows, columns

    def _has_second_index(self) -> bool:
        depth = ahead = 0
        while depth >= 0 and (token := self._peek(ahead)) is not _END:
            if token.text == "," and depth == 0:
                return True
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            ahead += 1
        return False

    def _positions(self, size: int) -> Ints:
        if self._peek().text == ":":
            self._take()
            self._budget.spend(size)
            return np.arange(size)
        given = self._argument(size).data
        self._budget.spend(given.size)
        chosen = given.ravel(order="F")
        if not np.all((chosen >= 1) & (chosen <= size) & (chosen == np.floor(chosen))):
            raise UnsupportedError(f"an index is not a whole number from 1 to {size}")
        return chosen.astype(np.int64) - 1

    def _matrix(self) -> Matrix:
        outer, self._in_matrix = self._in_matrix, True
        blocks: list[Floats] = []
        lines: list[int] = []
        while (token := self._peek()).text != "]":
            if token.text == ";":
                self._take()
                continue
            block = self._row()
            if not block.data.size:
                continue
            if blocks and block.data.shape[1] != blocks[0].shape[1]:
                raise UnsupportedError(
                    f"this row has {block.data.shape[1]} values but the first row, on line "
                    f"{lines[0]}, has {blocks[0].shape[1]}",
                    token.line,
                )
            self._budget.spend(block.data.size, joined_to=len(lines) * block.data.shape[1])
            if len(lines) + len(block.data) > MAX_ROWS:
                raise UnsupportedError(f"a matrix has more than {MAX_ROWS:,} rows", token.line)
            self._budget.spend(len(block.data) * LINE_COST)
            blocks.append(block.data)
            lines.extend(block.lines or [token.line] * len(block.data))
        self._take()
        self._in_matrix = outer
        return Matrix(np.vstack(blocks), tuple(lines)) if blocks else Matrix(np.empty((0, 0)))

    def _row(self) -> Matrix:
        line = self._peek().line
        if self._peek().kind == "row":
            return Matrix(np.array([self._take().values]))
        parts, size = [], 0
        while self._peek().text not in (";", "]"):
            part = self._range()
            if part.data.size:
                parts.append(part)
                self._budget.spend(part.data.size, joined_to=size)
                size += part.data.size
            if self._peek().text == ",":
                self._take()
            elif self._peek().text not in (";", "]") and not self._peek().spaced:
                raise _unexpected(self._peek())
        if len({len(part.data) for part in parts}) > 1:
            raise UnsupportedError("the parts of this row differ in height", line)
        if not parts:
            return Matrix(np.empty((0, 0)))
        lines = parts[0].lines if len(parts[0].data) > 1 else ()
        return Matrix(np.hstack([part.data for part in parts]), lines)


def _single(value: Matrix) -> float:
    if value.data.size != 1:
        raise UnsupportedError("a range needs single numbers as its bounds")
    return float(value.data.item())


def _unexpected(token: Token) -> UnsupportedError:
    if token is _END:
        return UnsupportedError("the statement ends too early")
    return UnsupportedError(f"{quoted(token.text)} is not supported here", token.line)
