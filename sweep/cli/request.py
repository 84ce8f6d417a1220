"""The settings that a command's arguments name."""

from argparse import Namespace
from typing import Any

from sweep.settings.compose import load_settings, multirun_jobs
from sweep.settings.schema import Settings


def settings_of(arguments: Namespace, **values: Any) -> Settings:
    return load_settings(arguments.overrides, **values)


def multirun_of(arguments: Namespace) -> list[tuple[list[str], Settings]]:
    """The overrides and settings of each sweep: one, unless ``--multirun`` names more."""
    sweeps = multirun_jobs(arguments.overrides) if arguments.multirun else [arguments.overrides]
    return [(overrides, load_settings(overrides)) for overrides in sweeps]
