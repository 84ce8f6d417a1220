"""Case records and readers. ``docs/cases.md`` gives the formats, reduction rules and limits."""

from sweep.cases.built_in import BUILT_IN
from sweep.cases.loading import load_case, load_network
from sweep.cases.tables.template import write_template

__all__ = ["BUILT_IN", "load_case", "load_network", "write_template"]
