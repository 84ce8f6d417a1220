"""A user's YAML as nodes that know their lines.

The nodes are built from the parser's events, so that no tag constructs anything and a limit stops
the reading at once. Scalars follow YAML 1.2: by PyYAML's 1.1, ``010`` is 8, ``no`` is false and
``1e-3`` is text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from sweep.cases.text import Place, quoted
from sweep.settings.keys import MAX_JOBS, MAX_NESTING

MAX_VALUES = 300_000  # with aliases written out; enough for the settings of MAX_JOBS studies
MAX_TEXT = 4096  # characters in one value; the longest path on Linux

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + name for name in ("str", "int", "float", "bool", "null", "seq", "map")}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")


@dataclass(frozen=True, slots=True)
class Node:
    content: "str | list[Node] | dict[str, Node]"
    place: Place  # of its key, if it has one
    is_bare: bool = False  # a scalar without quotes, which may be null, true or false

    def value(self) -> Any:
        """A number in quotes is a number too, as in Hydra's typed settings."""
        content = self.content
        if isinstance(content, list):
            return [item.value() for item in content]
        if isinstance(content, dict):
            return {key: item.value() for key, item in content.items()}
        if _INTEGER.fullmatch(content):
            return int(content)
        if _FLOAT.fullmatch(content):
            return float(content)
        return _WORDS.get(content.lower(), content) if self.is_bare else content

    @property
    def is_null(self) -> bool:
        return self.is_bare and self.value() is None


def read_documents(text: str, file: str) -> list[Node]:
    """The documents that are not empty."""
    text = _without_tabs(text, file)
    try:
        return list(_Builder(yaml.parse(text, _PARSER), file).documents())
    except yaml.MarkedYAMLError as error:
        # A missing bracket, quote or colon shows only later; the context is where it began.
        began_earlier = "block" not in (error.context or "block")
        mark = error.context_mark if began_earlier else error.problem_mark
        raise Place(file, mark.line + 1 if mark else 0).error(
            f"this is not YAML ({error.problem}). Write `key: value`, indent a section's keys "
            "alike, and put text that has special characters in single quotes."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        raise Place(file, line).error("this line has a control character. Remove it.") from None


def _without_tabs(text: str, file: str) -> str:
    """YAML forbids indenting with tabs, but their meaning is plain unless spaces are used too."""
    if "\t" not in text:
        return text
    lines, used = text.split("\n"), set[str]()
    for i, line in enumerate(lines):
        rest = line.lstrip(" \t")
        indent = line[: len(line) - len(rest)] if rest and rest[0] != "#" else ""
        used.update(indent)
        if len(used) > 1:
            raise Place(file, i + 1).error("both tabs and spaces indent this file. Use spaces.")
        lines[i] = indent.replace("\t", "  ") + re.sub(r"^-\t", "- ", rest)
    return "\n".join(lines)


class _Builder:
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file, self.count, self.deepest = events, file, 0, 0
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # with its count and its depth

    def documents(self) -> Iterator[Node]:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        for number, _ in enumerate(starts):
            node = self.node(next(self.events), 0)
            if number > MAX_JOBS:
                raise node.place.error(f"a file holds at most {MAX_JOBS} studies. Split it.")
            if not node.is_null:
                yield node

    def node(self, event: Any, depth: int) -> Node:
        place = Place(self.file, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise place.error(
                    f"{quoted('*' + event.anchor)} names no finished &anchor above. Add one, or "
                    "put the text in quotes."
                )
            node, count, height = self.anchors[event.anchor]
            self.charge(count, depth + height, place)
            return node
        if event.tag not in (None, *_PLAIN_TAGS):
            tag = quoted(event.tag.replace(_TAG, "!!"))
            raise place.error(f"the tag {tag} is not read. Write a plain value.")
        count, deepest, self.deepest = self.count, self.deepest, 0
        self.charge(1, depth, place)
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, place)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(list(self.children(depth)), place)
        else:
            node = Node(self.mapping(depth), place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - count, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return node

    def charge(self, count: int, depth: int, place: Place) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if depth > MAX_NESTING:
            raise place.error(f"this nests deeper than {MAX_NESTING}. Use a flat list.")
        if self.count > MAX_VALUES:
            raise place.error(
                f"the file has more than {MAX_VALUES:,} values, counting those that its aliases "
                "repeat. Check that it is the right file."
            )

    def scalar(self, event: Any, place: Place) -> Node:
        if len(event.value) > MAX_TEXT:
            raise place.error(f"this text is longer than {MAX_TEXT} characters. Shorten it.")
        self.charge(len(event.value) // 16, 0, place)  # an alias repeats long text, too
        if not event.style and event.value.startswith(tuple("“”„‘’")):
            raise place.error(f"{quoted(event.value)} has curly quotes. Type straight ones.")
        return Node(event.value, place, not event.style and event.tag != _TAG + "str")

    def children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield self.node(event, depth + 1)

    def mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        children = self.children(depth)
        for key, node in zip(children, children, strict=True):
            if not isinstance(name := key.content, str):
                raise key.place.error("a key must be a name. Write `key: value`.")
            if name in own:
                raise key.place.error(
                    f"{quoted(name)} is also given on line {own[name].place.line}. Keep one."
                )
            own[name] = Node(node.content, key.place, node.is_bare)
        if merge := own.pop("<<", None):
            for other in merge.content if isinstance(merge.content, list) else [merge]:
                if not isinstance(other.content, dict):
                    raise merge.place.error("<< merges keys. Give it the alias of a section.")
                own = other.content | own
        return own
