"""The variables of a file. A field has its dotted name, such as ``mpc.bus``."""

from dataclasses import dataclass
from itertools import accumulate

from sweep.cases.matlab.values import UnsupportedError, Value
from sweep.cases.text import quoted

MAX_HELD = 50_000_000  # elements in all variables together


@dataclass(frozen=True)
class Spoiled:
    """Stands for a value that cannot be worked out, or for one that is cleared."""

    reason: str
    line: int
    cleared: bool = False
    size = 0


class Workspace:
    def __init__(self) -> None:
        self.variables: dict[str, Value | Spoiled] = {}
        self.lines: dict[str, int] = {}  # where each variable was last set
        self.outside: set[str] = set()  # global variables, which another file may have set
        self._fields: dict[str, set[str]] = {}  # of each struct, at any depth
        self._structs: set[str] = set()  # those that are certain to exist
        self._held = 0

    def get(self, name: str) -> Value | None:
        """None if the name is not set. Raises if it is, or may be, but has no known value."""
        value = self.variables.get(name)
        if value is not None and not isinstance(value, Spoiled):
            return value
        if name in self._fields and value is None:
            raise UnsupportedError(f"the struct {quoted(name)} is used as a whole")
        for holder in (name, *reversed(_parents(name))):
            found = self.variables.get(holder)
            if isinstance(found, Spoiled) and not found.cleared:
                raise UnsupportedError(found.reason, found.line)
            if holder in self.outside:
                raise UnsupportedError(f"{quoted(holder)} is global and not set above")
        return None

    def exists(self, name: str) -> bool:
        """Raises if that depends on something unknown."""
        return name in self._structs or self.get(name) is not None

    def knows(self, name: str) -> bool:
        """Whether the file has used the name for a variable or a struct."""
        return name in self.variables or name in self._fields

    def set(self, name: str, value: Value | Spoiled, line: int) -> None:
        cleared = isinstance(value, Spoiled) and value.cleared
        for field in self._fields.pop(name, ()):
            replaced = value if cleared else Spoiled(f"{name} is replaced as a whole", line)
            self._store(field, replaced, line)
            self._structs.difference_update(_parents(field))
        for parent in _parents(name):
            self._fields.setdefault(parent, set()).add(name)
            if not isinstance(value, Spoiled):
                self._structs.add(parent)
            old = self.variables.get(parent)
            if old is None or (isinstance(old, Spoiled) and not old.cleared):
                continue
            if old.size:
                self._store(parent, Spoiled(f"{parent} is given a field", line), line)
            else:  # an empty or cleared variable becomes a struct
                del self.variables[parent]
        self._store(name, value, line)

    def _store(self, name: str, value: Value | Spoiled, line: int) -> None:
        if name in self.variables:
            self._held -= self.variables[name].size
        if self._held + value.size > MAX_HELD:
            value = Spoiled(f"the variables would hold more than {MAX_HELD:,} elements", line)
        self._held += value.size
        self.variables[name], self.lines[name] = value, line


def _parents(name: str) -> list[str]:
    return list(accumulate(name.split(".")[:-1], "{}.{}".format)) if "." in name else []
