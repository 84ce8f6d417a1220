"""What defines a model of an inverter plant. Everything is per unit on the plant's base.

A plant is a chain. Its plant control orders powers, its electrical control turns those into orders
of current, and its converter follows them. Each order has an active and a reactive part.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from sweep.arrays import Floats
from sweep.compiled.jit import inlined
from sweep.dynamics.controls.blocks import clamp, limited_integrator
from sweep.dynamics.controls.model import ParameterList, Parameters

Part = Literal["plant control", "electrical control", "converter"]
PARTS: tuple[Part, ...] = ("plant control", "electrical control", "converter")
# A diagram's ``x`` holds its states from 0 up, and it leaves its reactive output at the end.
SLOTS = 11
REACTIVE = SLOTS - 1
OPEN = 1e9  # a limit that never acts


class Inputs(NamedTuple):
    """What a block diagram may read."""

    voltage: complex  # at the terminal
    power: complex  # that the converter gives
    regulated: complex  # the voltage of the record's remote bus, or else the terminal's
    branch_current: complex  # into the monitored branch, or else the converter's
    branch_power: complex
    active: float  # the orders that it is given
    reactive: float


Diagram = Callable[[Parameters, Inputs, Floats, Floats], float]
Start = Callable[[Parameters, Inputs, Floats], tuple[float, float]]


@dataclass(frozen=True)
class InverterModel(ParameterList):
    """One model. Lists of names are separated by spaces.

    ``diagram(p, u, x, dx)`` is as a ``ControlModel``'s, and returns the active output.
    ``start(p, u, x)`` runs backwards: it finds the outputs at rest in ``u``, sets ``x`` and the
    ``derived`` values, and returns the orders that it needs. It widens the limits that it starts
    beyond, and raises ValueError, with the reason, if it cannot start.
    """

    name: str
    part: Part
    diagram: Diagram
    parameters: str  # as they follow the plant's id in a DYR record
    start: Start
    flags: str = ""  # are 0 or 1
    floors: str = ""  # lower limits
    ceilings: str = ""  # the upper limit of each floor, then any others
    dead_bands: str = ""  # the lower and the upper edge of each
    positive: str = ""  # must be above zero
    derived: str = ""  # further values of ``p``
    modes: tuple[dict[str, float], ...] = ()  # values that close its other loops


def inverter(
    part: Part, name: str, parameters: str, **row: Any
) -> Callable[[Diagram], InverterModel]:
    """Turn the block diagram below into a model. ``row`` gives the model's other fields."""
    return lambda diagram: InverterModel(name, part, inlined(diagram), parameters, **row)


def widen(p: Parameters, floor: str, ceiling: str, value: float) -> None:
    setattr(p, floor, min(getattr(p, floor), value))
    setattr(p, ceiling, max(getattr(p, ceiling), value))


@inlined
def magnitude(z: complex) -> float:
    return (z.real * z.real + z.imag * z.imag) ** 0.5


@inlined
def beyond(u: float, low: float, high: float) -> float:
    """A dead band from ``low`` to ``high``."""
    return u - clamp(u, low, high)


@inlined
def ramp(u: float, low: float, high: float) -> float:
    """0 up to ``low``, 1 from ``high`` on, and straight in between."""
    return 1.0 if u >= high else 0.0 if u <= low else (u - low) / (high - low)


@inlined
def regulator(
    u: float, x: float, kp: float, ki: float, low: float, high: float, frozen: bool
) -> tuple[float, float]:
    """kp + ki / s, whose integral stands still while it is frozen or the output is at a limit."""
    return limited_integrator(0.0 if frozen else ki * u, kp * u + x, low, high)
