"""``pmu-sweep report``."""

from argparse import Namespace
from pathlib import Path

from storage.reader import find_stores
from sweep.cli.output import say
from sweep.cli.stores import warn_of_cases
from sweep.report.page import default_folder, write_report


def main(arguments: Namespace) -> int:
    stores = find_stores(arguments.store)
    warn_of_cases(stores)
    for location in stores:
        folder = default_folder(location)
        if arguments.out:
            out = Path(arguments.out).expanduser()
            folder = out if len(stores) == 1 else out / folder.name
        say(str(write_report(location, folder, always_replay=arguments.replay)))
    return 0
