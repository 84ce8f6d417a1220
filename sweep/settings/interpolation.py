"""``${...}`` in settings.

OmegaConf reads the syntax, but the names are looked up here. Its own resolvers are global, so a
notebook's ``${eval:...}`` would run a file's text, and it sets no limit on how far text can grow.
"""

import itertools
import os
import re
from datetime import datetime
from functools import partial
from typing import Any

from omegaconf import grammar_parser
from omegaconf.errors import OmegaConfBaseException
from omegaconf.grammar_visitor import GrammarVisitor

from sweep.cases.text import quoted
from sweep.errors import InputError
from sweep.settings.keys import GROUPS, MAX_NESTING, Layer, is_known, unknown_key

RESOLVERS = ("oc.env", "oc.decode", "oc.select", "now")
MAX_CHARACTERS = 50_000  # read and written by all the interpolations of one study
MAX_CHAIN = 16

_OPENING = re.compile(r"(?<!\\)(\\*+)\$\{")
_REFERENCE = re.compile(r"\s*([\w.-]+?)(?:\[\d+\]|\.\d+)?\s*([:}])")


def escaped(text: str) -> str:
    """Text that interpolates to ``text``."""
    return _OPENING.sub(r"\1\1\\${", text)


def escaped_unless_known(text: str) -> str:
    """As ``escaped``, but each ``${`` that names a setting or a resolver stays in force."""

    def keep_or_escape(opening: re.Match[str]) -> str:
        name = _REFERENCE.match(text, opening.end())
        if name and (name[1] in RESOLVERS if name[2] == ":" else _is_name(name[1])):
            return opening[0]
        return escaped(opening[0])

    return _OPENING.sub(keep_or_escape, text)


def nests_too_deep(text: str) -> bool:
    depths = itertools.accumulate((c in "[({") - (c in "])}") for c in text)
    return max(depths, default=0) > MAX_NESTING


class Interpolation:
    """The values of a layer's keys. ``${experiment}`` and ``${engine}`` are the options' names."""

    def __init__(self, layer: Layer, chosen: dict[str, str], now: datetime) -> None:
        self.layer, self.now = layer, now
        self.values: dict[str, Any] = dict(chosen)
        self.referring: set[str] = set()  # keys whose values name other settings
        self.chain: list[str] = []
        self.characters = 0

    def value(self, key: str) -> Any:
        if key not in self.values:
            if key in self.chain or len(self.chain) > MAX_CHAIN:
                chain = " → ".join([*self.chain, key])
                raise self._error(f"{chain} does not come to an end. Give one of them a value.")
            self.chain.append(key)
            self.values[key] = self._filled(self.layer[key].value)
            self.chain.pop()
        return self.values[key]

    def _filled(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._filled(item) for item in value]
        if isinstance(value, str) and "${" in value:
            return self._read(value, "configValue", "DEFAULT_MODE")
        return value

    def _read(self, text: str, rule: str, mode: str) -> Any:
        self._counted(text)
        if nests_too_deep(text):
            raise self._error(f"{quoted(text)} nests deeper than {MAX_NESTING}. Simplify it.")
        visitor = GrammarVisitor(self._setting, partial(self._resolver, mode), None)  # type: ignore[arg-type]
        try:
            return visitor.visit(grammar_parser.parse(text, rule, mode))
        except (OmegaConfBaseException, RecursionError):
            raise self._error(
                f"{quoted(text)} cannot be read. Write ${{key}}, or \\${{ for the characters."
            ) from None

    def _setting(self, name: str, _memo: Any = None) -> Any:
        key, index = self._key(name)
        if not self._has(key):
            raise self._error(unknown_key(key) if not is_known(key) else f"{key} has no one value.")
        self.referring.add(self.chain[-1])
        value = self.value(key)
        if index is not None:
            if not isinstance(value, list) or index >= len(value):
                raise self._error(f"{key} has no item {index}. Items count from 0.")
            value = value[index]
        return self._counted(value)

    def _key(self, name: str) -> tuple[str, int | None]:
        """The dotted key and list position in a name, which after a dot is relative."""
        path = name.lstrip(".")
        if dots := len(name) - len(path):
            path = ".".join([*self.chain[-1].split(".")[:-dots], path])
        item = re.fullmatch(r"(.*)(?:\.(\d{1,9})|\[(\d{1,9})\])", path)
        return (item[1], int(item[2] or item[3])) if item else (path, None)

    def _has(self, key: str) -> bool:
        return key in self.layer or key in self.values

    def _resolver(self, mode: str, name: str, args: tuple[Any, ...], args_str: Any) -> Any:
        match name, args:
            case "oc.env", (str(variable), *default) if len(default) < 2:
                if variable not in os.environ and not default:
                    raise self._error(f"the environment variable {variable} is not set. Set it.")
                value = os.environ.get(variable, *default)
                return self._counted(value if value is None else str(value))
            case "oc.decode", (text,) if mode == "DEFAULT_MODE":  # not in text that it decodes
                is_text = isinstance(text, str)
                return self._read(text, "singleElement", "VALUE_MODE") if is_text else text
            case "oc.select", (str(key), *default) if len(default) < 2:
                return self._setting(key) if self._has(self._key(key)[0]) else [*default, None][0]
            case "now", (str(pattern),):
                return self._counted(self.now.strftime(pattern))
        call = quoted(f"${{{name}:{','.join(args_str)}}}")
        raise self._error(
            f"{call} is not read. Use ${{key}}, ${{oc.env:NAME,DEFAULT}}, ${{oc.decode:TEXT}}, "
            "${oc.select:KEY,DEFAULT} or ${now:FORMAT}."
        )

    def _counted(self, value: Any) -> Any:
        self.characters += len(str(value))
        if self.characters > MAX_CHARACTERS:
            raise self._error(
                f"interpolations make more than {MAX_CHARACTERS:,} characters. Write values out."
            )
        return value

    def _error(self, message: str) -> InputError:
        key = self.chain[-1]
        return self.layer[key].error(f"{key}: {message}")


def _is_name(name: str) -> bool:
    return is_known(name) or name in GROUPS
