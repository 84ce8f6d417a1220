"""A small sweep that kills itself just before its Nth change to the store.

Usage: python -m tests.killed_run N STORE [OVERRIDE ...]. If it survives, it prints its changes.
"""

import itertools
import os
import signal
import sys

from sweep.study import ledger
from tests.sweeps import run

last, store, *overrides = sys.argv[1:]
changes = itertools.count(1)


def count(event, arguments):
    is_change = event in ("os.rename", "os.link", "os.remove", "os.mkdir", "os.rmdir")
    if is_change and str(arguments[0]).startswith(store) and next(changes) == int(last):
        os.kill(os.getpid(), signal.SIGKILL)


ledger.FLUSH_SECONDS = 0
sys.addaudithook(count)
run(store, *overrides)
print(next(changes) - 1)
