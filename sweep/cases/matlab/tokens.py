"""MATLAB source split into statements and tokens."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from sweep.cases.text import Place

MAX_NESTING = 32
MAX_NAME = 255  # characters, with its fields
MAX_TOKENS = 2_000_000  # spaces and line ends count; a row of plain numbers counts as one

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
      | (?P<comment>[%\#][^\n]*)
      | (?P<continuation>\.\.\.[^\n]*\n?)
      | (?P<number>(?:[0-9]+(?:\.(?!\.\.(?!\.)|[*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)""",
    re.VERBOSE,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+" """.strip())
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n%\]])")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


class Token(NamedTuple):
    kind: Literal["number", "name", "symbol", "string", "row"]
    text: str
    line: int
    spaced: bool = False  # white space comes before it, which matters between brackets
    values: tuple[float, ...] = ()  # of a row of plain numbers


def statements(text: str, file: str) -> Iterator[list[Token]]:
    """Each statement's tokens. Between square brackets a line end becomes a semicolon."""
    text = _without_block_comments(text, file) + "\n"
    tokens: list[Token] = []
    opened: list[Token] = []
    position, line, count, spaced, continued = 0, 1, 0, False, False
    while position < len(text):
        count += 1
        if count > MAX_TOKENS:
            raise Place(file, line).error(
                f"the file has more than {MAX_TOKENS:,} terms. Save its tables as plain numbers."
            )
        in_matrix = bool(opened) and opened[-1].text == "["
        at_row_start = in_matrix and not spaced and tokens[-1].text in ("[", ";")
        if at_row_start and (row := _plain_row(text, position)):
            tokens.append(Token("row", "a row", line, values=row[0]))
            position, continued = row[1], False
            continue
        match = _TOKEN.match(text, position)
        assert match is not None
        kind, word, position = match.lastgroup, match[0], match.end()
        if kind == "comment" and continued:  # a comment line does not end a continued row
            position, line = position + 1, line + 1
        if kind in ("space", "comment", "continuation"):
            spaced = True
            if kind == "continuation":
                line, continued = line + 1, True
            continue

        if word in ("'", '"') and not _is_transpose(word, tokens, spaced):
            string = _STRING.match(text, match.start())
            if string is None:
                raise Place(file, line).error("a quoted text is not closed. Add the closing quote.")
            tokens.append(Token("string", string[0], line, spaced))
            position = string.end()
        elif word in ("\n", ";", ",") and not opened:
            if tokens:
                yield tokens
            tokens = []
        elif kind in ("number", "name"):
            if kind == "name" and len(word) > MAX_NAME:
                raise Place(file, line).error(f"a name has over {MAX_NAME} characters. Shorten it.")
            tokens.append(Token("name" if kind == "name" else "number", word, line, spaced))
        else:
            tokens.append(Token("symbol", ";" if word == "\n" else word, line, spaced))
            _track_brackets(tokens[-1], opened, file)
        line += word == "\n"
        spaced = continued = False
    if opened:
        raise Place(file, opened[0].line).error(
            f"the {opened[0].text} opened here is never closed, so the file seems cut off. "
            "Close it, or copy the file again."
        )
    if tokens:
        yield tokens


def _plain_row(text: str, position: int) -> tuple[tuple[float, ...], int] | None:
    """Nearly all of a case file is rows of literals, which need no expression parser."""
    match = _PLAIN_ROW.match(text, position)
    if match is None or ",," in match[0].replace(" ", ""):
        return None
    try:
        values = tuple(map(float, match[0].replace(",", " ").split()))
    except ValueError:
        return None
    return (values, match.end()) if values else None


def _is_transpose(word: str, tokens: list[Token], spaced: bool) -> bool:
    if word != "'" or spaced or not tokens:
        return False
    return tokens[-1].kind != "symbol" or tokens[-1].text in (")", "]", "}", "'", ".'")


def _track_brackets(token: Token, opened: list[Token], file: str) -> None:
    if token.text in _CLOSERS:
        opened.append(token)
        if len(opened) > MAX_NESTING:
            raise Place(file, token.line).error(
                f"brackets are nested more than {MAX_NESTING} deep. Simplify the expression."
            )
    elif token.text in (")", "]", "}") and not (
        opened and _CLOSERS[opened.pop().text] == token.text
    ):
        raise Place(file, token.line).error(
            f"this {token.text} closes nothing of its kind. Check the brackets before it."
        )


def _without_block_comments(text: str, file: str) -> str:
    """Blank out ``%{ … %}`` blocks, and keep the line numbers."""
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                parts.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("%\n" * text.count("\n", start, mark.end()) + "%")
                start = mark.end()
    if depth:
        raise Place(file, text.count("\n", 0, start) + 1).error(
            "the block comment opened here is never closed. Add a line with %}."
        )
    return "".join(parts) + text[start:]
