"""``pmu-sweep place``."""

from argparse import Namespace

from sweep.cli.bars import progress_bars
from sweep.cli.output import placement_records, print_json, print_table, tell
from sweep.cli.request import settings_of
from sweep.grid.health import grid_warnings
from sweep.report import text
from sweep.study.storeless import factors_of, placements_of
from sweep.study.study import prepare


def main(arguments: Namespace) -> int:
    study = prepare(settings_of(arguments, engine={"kind": "serial"}))
    for warning in grid_warnings(study.grid):
        tell(f"warning: {warning}")
    with progress_bars() as progress:
        placements = placements_of(study, factors_of(study, progress), progress)
    if study.settings.format == "json":
        print_json(placement_records(placements))
    else:
        print_table(text.sites_table(placements))
        print_table(text.measures_table(placements))
    return 0
