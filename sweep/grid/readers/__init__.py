"""Readers of grid cases. ``docs/cases.md`` gives the formats, reduction rules and limits."""

from sweep.grid.readers.built_in import BUILT_IN
from sweep.grid.readers.loading import load_case
from sweep.grid.readers.template import write_template

__all__ = ["BUILT_IN", "load_case", "write_template"]
