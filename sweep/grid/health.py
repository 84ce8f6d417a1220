"""What a user should know of a grid before trusting any result on it."""

from sweep.grid.model import Grid


def grid_warnings(grid: Grid) -> list[str]:
    """What a user should know of the case before trusting any result."""
    warnings = [note.text for note in grid.case.notes if note.warning]
    if buses := grid.power_flow.beyond_q_limits:
        listed = ", ".join(map(str, buses[:10])) + (", …" if len(buses) > 10 else "")
        warnings.append(f"Reactive limits are not enforced, and are exceeded at bus {listed}.")
    return warnings
