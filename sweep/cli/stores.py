"""What the commands that read stores have in common."""

from collections.abc import Iterable

from storage.location import Location
from storage.queries import case_warnings
from sweep.cli.output import tell


def warn_of_cases(stores: Iterable[Location]) -> None:
    """Repeat the warnings that the stores were made under, each once."""
    warnings = (text for store in stores for text in case_warnings(store.attributes() or {}))
    for warning in dict.fromkeys(warnings):
        tell(f"warning: {warning}")
