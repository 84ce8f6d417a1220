"""What defines a control model: a row of facts about its parameters, and its block diagram."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from sweep.arrays import Floats
from sweep.compiled.jit import inlined

Role = Literal["governor", "compensator", "stabiliser", "exciter"]
Parameters = Any  # a record with one float for each of a model's names, such as ``p.KA``

# A diagram's ``x`` holds its states from 0 up, and these two at the end.
SLOTS = 21
REFERENCE = SLOTS - 1  # the set point, which the search for the rest state chooses
SECOND_SHAFT = SLOTS - 2  # where a cross-compound governor leaves its second output


class Inputs(NamedTuple):
    """What a block diagram may read, per unit on the machine's base."""

    vd: float
    vq: float
    id: float
    iq: float
    speed: float  # deviation
    power: float  # electrical
    field_current: float
    mechanical_power: float
    voltage: float  # the terminal's magnitude
    sensed_voltage: float  # the same, or a compensator's output
    stabiliser: float  # its output


class Start(NamedTuple):
    """What a model's conventions may depend on."""

    output: float  # the field voltage or mechanical power at rest
    electrical_power: float
    voltage: float
    base_mva: float
    second_base_mva: float | None  # of a cross-compound unit's second machine
    frequency: float  # Hz


Diagram = Callable[[Parameters, Inputs, Floats, Floats], float]


class ParameterList:
    """The names of a model's values, each list separated by spaces."""

    parameters: str
    derived: str
    positive: str

    @cached_property
    def names(self) -> list[str]:
        """The DYR record's parameters, in order."""
        return self.parameters.split()

    @cached_property
    def columns(self) -> list[str]:
        """The fields of ``p``, in order."""
        return self.names + self.derived.split()

    @property
    def record_type(self) -> np.dtype:
        return np.dtype([(name, float) for name in self.columns], align=True)


@dataclass(frozen=True)
class ControlModel(ParameterList):
    """One model. Lists of names are separated by spaces.

    ``diagram(p, u, x, dx)`` returns the output and sets the rates ``dx`` of the states ``x``. It
    moves a state that is beyond a non-windup limit back to the limit.
    """

    name: str
    role: Role
    diagram: Diagram
    parameters: str  # as they follow the machine's id in a DYR record
    floors: str = ""  # lower limits
    ceilings: str = ""  # upper limits
    gates: str = ""  # upper limits that close a loop of their own when they act
    dead_bands: str = ""
    window: str = ""  # the lowest and the highest terminal voltage at which it is switched on
    dampings: str = ""  # let the speed change a turbine's power with no move of its valve
    integrals: str = ""  # the gains of PI blocks' integrals, whose form ``IEEE_PI`` chooses
    positive: str = ""  # must be above zero
    signed: str = ""  # may be negative, though named like a time constant
    choices: dict[str, range] = field(default_factory=dict)  # switches, and their positions
    remote_buses: dict[str, str] = field(default_factory=dict)  # each with its input's code
    derived: str = ""  # further values of ``p``, which ``conventions`` sets; or ``IEEE_PI``
    # Rewrites the parameters in place, as PSS/E does before it starts.
    conventions: Callable[[dict[str, float], Start], None] | None = None
    # Says what the diagram does not follow of a record's values, if anything.
    caveats: Callable[[dict[str, float]], list[str]] = lambda p: []


def control(
    role: Role, name: str, parameters: str, **row: Any
) -> Callable[[Diagram], ControlModel]:
    """Turn the block diagram below into a model. ``row`` gives the model's other fields."""
    return lambda diagram: ControlModel(name, role, inlined(diagram), parameters, **row)
