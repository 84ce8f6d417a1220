"""An expression's tokens as a tree.

A run of operators is one node, so that only brackets, whose nesting is limited, make a tree deep.
"""

from collections.abc import Callable
from typing import NamedTuple

from sweep.cases.matlab.tokens import Token
from sweep.cases.matlab.values import Text, UnsupportedError, Value, matrix
from sweep.cases.text import quoted

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")  # loosest first
_PRECEDENCE = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_END = Token("symbol", "the end of the statement", 0)


class Constant(NamedTuple):
    value: Value


class Name(NamedTuple):
    """A variable or a function, with what follows it in parentheses. None is a lone colon."""

    text: str
    line: int
    arguments: "list[Node | None] | None" = None


class Prefixed(NamedTuple):
    signs: list[str]
    operand: "Node"


class Chain(NamedTuple):
    """Operators of one precedence, from left to right. A transpose has no operand."""

    first: "Node"
    rest: "list[tuple[str, Node | None]]"


class Brackets(NamedTuple):
    """A matrix or a cell array: the line and the parts of each row."""

    rows: "list[tuple[int, list[Node]]]"
    cell: bool


Node = Constant | Name | Prefixed | Chain | Brackets


def parse(tokens: list[Token]) -> Node:
    parser = _Parser(tokens)
    node = parser.expression(in_row=False)
    parser.expect(_END.text)
    return node


class _Parser:
    """``in_row`` is set directly between brackets, where a space can separate two values."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens, self._position = tokens, 0

    def expression(self, in_row: bool, loosest: int = 0) -> Node:
        node = self._prefixed(self._power, in_row)
        while (level := self._level(in_row)) >= loosest:
            node = Chain(node, [])
            while self._level(in_row) == level:
                node.rest.append((self._take().text, self.expression(in_row, level + 1)))
        return node

    def expect(self, text: str) -> None:
        token = self._take()
        if token.text != text:
            raise _unexpected(token)

    def _peek(self, ahead: int = 0) -> Token:
        position = self._position + ahead
        return self._tokens[position] if position < len(self._tokens) else _END

    def _take(self) -> Token:
        self._position += 1
        return self._peek(-1)

    def _level(self, in_row: bool) -> int:
        """The precedence of the operator that comes next, or -1 if none does."""
        token = self._peek()
        if in_row and token.text in ("+", "-") and token.spaced and not self._peek(1).spaced:
            return -1  # [1 -2] has two elements
        return _PRECEDENCE.get(token.text, -1)

    def _prefixed(self, operand: Callable[[bool], Node], in_row: bool) -> Node:
        signs = []
        while self._peek().text in ("+", "-", "~", "!"):
            signs.append(self._take().text)
        return Prefixed(signs, operand(in_row)) if signs else operand(in_row)

    def _power(self, in_row: bool) -> Node:
        chain = Chain(self._primary(in_row), [])
        while self._peek().text in ("^", ".^", "'", ".'"):
            sign = self._take().text
            operand = self._prefixed(self._primary, in_row) if sign.endswith("^") else None
            chain.rest.append((sign, operand))
        return chain if chain.rest else chain.first

    def _primary(self, in_row: bool) -> Node:
        token = self._take()
        if token.kind == "number":
            return Constant(matrix(float(token.text.lower().replace("d", "e"))))
        if token.kind == "row":
            return Constant(matrix(token.values))
        if token.kind == "string":
            quote = token.text[0]
            return Constant(Text(token.text[1:-1].replace(2 * quote, quote), quote == '"'))
        if token.kind == "name":
            called = self._peek().text == "(" and not (in_row and self._peek().spaced)
            return Name(token.text, token.line, self._arguments() if called else None)
        if token.text in ("[", "{"):
            return self._brackets("]" if token.text == "[" else "}")
        if token.text != "(":
            raise _unexpected(token)
        node = self.expression(in_row=False)
        self.expect(")")
        return node

    def _arguments(self) -> list[Node | None]:
        self.expect("(")
        arguments: list[Node | None] = []
        while self._peek().text != ")":
            if arguments:
                self.expect(",")
            if self._peek().text == ":":
                self._take()
                arguments.append(None)
            else:
                arguments.append(self.expression(in_row=False))
        self._take()
        return arguments

    def _brackets(self, closer: str) -> Node:
        rows = []
        while (first := self._peek()).text != closer:
            if first.text == ";":
                self._take()
            else:
                rows.append((first.line, self._row(closer)))
        self._take()
        return Brackets(rows, cell=closer == "}")

    def _row(self, closer: str) -> list[Node]:
        parts = []
        while self._peek().text not in (";", closer):
            parts.append(self.expression(in_row=True))
            following = self._peek()
            if following.text == ",":
                self._take()
            elif following.text not in (";", closer) and not following.spaced:
                raise _unexpected(following)
        return parts


def _unexpected(token: Token) -> UnsupportedError:
    if token is _END:
        return UnsupportedError("the statement ends too early")
    return UnsupportedError(f"{quoted(token.text)} is not supported here", token.line)
