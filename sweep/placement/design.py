"""The faults that ``expected_error`` designs for. A sweep scores other ones."""

from sweep.grid.faults import Fault, at_far_end, branch_faults, ranked_faults
from sweep.grid.model import Grid
from sweep.placement.expected_error import ExpectedErrorOptions

FEWEST_DESIGN_FAULTS = 10


def design_faults(grid: Grid, options: ExpectedErrorOptions) -> list[Fault]:
    """Three-phase faults at the to bus, whereas a sweep faults its ranked branches at the from bus.

    They are on the branches ranked after ``skipped_branches``, if the grid has enough of those.
    """
    ranked = ranked_faults(grid) or branch_faults(grid)
    later = ranked[options.skipped_branches :]
    chosen = later if len(later) >= FEWEST_DESIGN_FAULTS else ranked
    return [at_far_end(fault) for fault in chosen[: options.design_faults]]
