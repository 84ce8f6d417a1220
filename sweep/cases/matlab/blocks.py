"""A file's statements, grouped into if, switch, for, while and try blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from sweep.cases.matlab.syntax import Node, parse
from sweep.cases.matlab.tokens import MAX_NESTING, Token, statements
from sweep.cases.text import Place

MAX_STATEMENTS = 100_000
EVALUATORS = {"assignin", "eval", "evalc", "evalin"}
LOOPS = {"for", "parfor", "while"}

# The words that open a block, and those that start its further clauses.
_CLAUSES = {
    "if": ("elseif", "else"), "switch": ("case", "otherwise"), "try": ("catch",),
    **dict.fromkeys(LOOPS, ()),
}  # fmt: skip
_HEADED = {"if", "elseif", "switch", "case", *LOOPS}  # an expression follows these
_ENDS = {
    "end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "endfunction", "end_try_catch",
}  # fmt: skip
_BARE = {"else", "otherwise", "try", "catch", "break", "continue", "return", *_ENDS}
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


@dataclass
class Statement:
    """A statement, or what follows a keyword. Its parts are parsed once, when first needed."""

    tokens: list[Token]
    line: int

    @cached_property
    def names(self) -> set[str]:
        return {token.text for token in self.tokens if token.kind == "name"}

    @cached_property
    def sides(self) -> list[list[Token]]:
        """The tokens around each equals sign. Only Octave allows several."""
        signs = [i for i, token, depth in _depths(self.tokens) if token.text == "=" and not depth]
        return [self.tokens[a + 1 : b] for a, b in pairwise([-1, *signs, len(self.tokens)])]

    @cached_property
    def targets(self) -> list[str]:
        """The variables that the statement sets, with ~ for a result that is dropped."""
        return [
            token.text
            for side in self.sides[:-1]
            for i, token, depth in _depths(side)
            if depth == (side[0].text == "[") and (token.kind == "name" or token.text == "~")
            if not (i and side[i - 1].text == ".")  # areas(1).bus sets areas, not bus
        ]

    @cached_property
    def target(self) -> Node:
        return parse(self.sides[0])

    @cached_property
    def source(self) -> Node:
        return parse(self.sides[-1])


@dataclass
class Clause:
    word: str
    head: Statement
    body: "list[Statement | Block]" = field(default_factory=list)


Block = list[Clause]


@dataclass
class Program:
    body: list[Statement | Block] = field(default_factory=list)
    is_function: bool = False
    outputs: list[str] = field(default_factory=list)  # of the file's function
    functions: set[str] = field(default_factory=set)  # the other functions in the file
    meddlers: set[str] = field(default_factory=EVALUATORS.copy)  # can set a caller's variables
    assigned: set[str] = field(default_factory=set)  # anywhere in the body


def walk(items: list[Statement | Block]) -> Iterator[Statement]:
    """Every statement and head, at any depth."""
    for item in items:
        if isinstance(item, Statement):
            yield item
        else:
            for clause in item:
                yield clause.head
                yield from walk(clause.body)


def read_program(text: str, file: str) -> Program:
    program = Program()
    opened: list[Block] = []
    source = _single_statements(text, file)
    for count, tokens in enumerate(source):
        word, place = tokens[0].text, Place(file, tokens[0].line)
        body = opened[-1][-1].body if opened else program.body
        if word == "function" and count == 0:
            program.is_function = True
            program.outputs = Statement(tokens[1:], place.line).targets
        elif word == "function":
            _skip_function(tokens, source, program)
        elif word in _CLAUSES:
            opened.append([_clause(tokens)])
            body.append(opened[-1])
            if len(opened) > MAX_NESTING:
                raise place.error(
                    f"blocks are nested more than {MAX_NESTING} deep. "
                    "Write the tables as plain numbers."
                )
        elif opened and word in _CLAUSES[opened[-1][0].word]:
            opened[-1].append(_clause(tokens))
        elif word in _ENDS and opened:
            opened.pop()
        elif word in _ENDS:  # the functions above were nested, and share the file's variables
            program.meddlers |= program.functions
        elif word == "return" and not opened:
            break
        elif opened and opened[-1][-1].word == "switch":
            raise place.error("this statement comes before the first case. Move it.")
        else:
            body.append(Statement(tokens, place.line))
    if opened:
        raise place.error(
            "the file ends inside an if or a loop, so it seems cut off. Add the missing end."
        )
    program.assigned = {name for statement in walk(program.body) for name in statement.targets}
    return program


def too_many_statements(place: Place) -> Exception:
    return place.error(
        f"the file has over {MAX_STATEMENTS:,} statements and assignments. "
        "Write each table as one matrix."
    )


def _clause(tokens: list[Token]) -> Clause:
    word, head = tokens[0].text, tokens[1:]
    if word in ("for", "parfor") and head and (head[0].text, head[-1].text) == ("(", ")"):
        head = head[1:-1]
    return Clause(word, Statement(head, tokens[0].line))


def _skip_function(header: list[Token], source: Iterator[list[Token]], program: Program) -> None:
    """Pass over a function. If functions have no ``end``, that takes the rest of the file."""
    name, depth, tokens = "", 0, header
    while tokens:
        word = tokens[0].text
        if word == "function":
            signature = Statement(tokens[1:], tokens[0].line).sides[-1]
            name = signature[0].text if signature else ""
            program.functions.add(name)
        if word == "global" or any(token.text in ("assignin", "evalin") for token in tokens):
            program.meddlers.add(name)
        declares = word == "arguments" and all(token.text != "=" for token in tokens)
        depth += (word in _CLAUSES or word == "function" or declares) - (word in _ENDS)
        tokens = next(source, []) if depth else []


def _single_statements(text: str, file: str) -> Iterator[list[Token]]:
    pieces = (piece for tokens in statements(text, file) for piece in _split(tokens))
    for count, piece in enumerate(pieces):
        if count >= MAX_STATEMENTS:
            raise too_many_statements(Place(file, piece[0].line))
        yield piece


def _split(tokens: list[Token]) -> Iterator[list[Token]]:
    """A keyword needs no comma beside it, as in ``if heavy load = 2 end``."""
    start = 0
    for i, token, depth in _depths(tokens):
        if depth or i == start:
            continue
        word, second, last = tokens[start].text, tokens[start + 1], tokens[i - 1]
        if word in _BARE:
            ends = not (word == "catch" and token.kind == "name" and len(tokens) == i + 1)
        elif word in _HEADED:  # the expression is over where two values meet
            after_value = last.kind != "symbol" or last.text in (")", "]", "}", "'", ".'")
            ends = i > start + 1 and after_value and (token.kind != "symbol" or token.text == "[")
        else:  # the words of a command, such as `disp the end`, are only text
            ends = second.kind == "symbol" and token.text in ("else", "elseif", *_ENDS)
        if ends:
            yield tokens[start:i]
            start = i
    yield tokens[start:]


def _depths(tokens: list[Token]) -> Iterator[tuple[int, Token, int]]:
    """Each token, with its position and the number of brackets that are open before it."""
    depth = 0
    for position, token in enumerate(tokens):
        yield position, token, depth
        depth += _DEPTH.get(token.text, 0)
