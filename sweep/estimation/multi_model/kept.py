"""The gains that a process keeps, so that a placement's serve all its events."""

import threading
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.gains import Gains, Level, gains_of
from sweep.sites.channels import Channel

MOST_BYTES = 800e6
MOST_NEW = 8  # that were asked for only once, as most random placements are


@dataclass
class _Kept:
    gains: dict[object, Gains] = field(default_factory=dict)  # the last used comes last
    asked: set[int] = field(default_factory=set)
    recurring: set[object] = field(default_factory=set)

    def add(self, key: object, gains: Gains) -> None:
        self.recurring |= {key} if hash(key) in self.asked else set()
        self.asked.add(hash(key))
        self.gains.pop(key, None)
        self.gains[key] = gains
        while len(self.gains) > 1:
            new = [each for each in self.gains if each not in self.recurring and each != key]
            if len(new) < MOST_NEW and sum(g.nbytes for g in self.gains.values()) < MOST_BYTES:
                return
            del self.gains[(new or list(self.gains))[0]]


_KEPT: WeakKeyDictionary[Bank, _Kept] = WeakKeyDictionary()
_LOCK = threading.Lock()


def shared_gains(bank: Bank, channels: tuple[Channel, ...], level: Level) -> Gains:
    with _LOCK:
        kept = _KEPT.setdefault(bank, _Kept())
        gains = kept.gains.get((channels, level))
    gains = gains or gains_of(bank, channels, level)
    with _LOCK:
        kept.add((channels, level), gains)
    return gains
