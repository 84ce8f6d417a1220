"""A case's DYR records as controls with named parameters, and what is wrong with the others."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

from sweep.cases.case import Case, ModelRecord, Note
from sweep.cases.psse.equipment import equipment_of, is_source
from sweep.cases.text import MAX_MAGNITUDE, listing, parse_number, quoted
from sweep.dynamics.controls.catalogue import MODELS
from sweep.dynamics.controls.library import role_of
from sweep.dynamics.controls.model import ControlModel, ParameterList, Role
from sweep.dynamics.controls.stabilisers import BUS_INPUTS

_Unit = tuple[float | None, str]  # a generator's bus and id
_TIME_CONSTANT = re.compile(r"T(?!HETA)")
# A negative one would feed the field current or the speed back with no limit.
_LOSSES = ("KC", "KD", "DT", "DTURB", "QNL")


@dataclass(frozen=True, slots=True)
class VouchedRecord(ModelRecord):
    """A record that is simulated even if it does nothing, runs away or needs very short steps."""

    ieee_pi: bool = False  # its PI blocks have the form of IEEE 421.5, and not PSS/E's


@dataclass(frozen=True)
class ControlRecord:
    """A control that can be simulated. Machines are given by their position in the case."""

    model: str
    machine: int
    parameters: dict[str, float]  # as in the file, under the model's names and in their order
    place: str = field(compare=False)  # the file and line
    second_machine: int | None = None  # the low-pressure shaft of a cross-compound unit
    bus: str = field(default="", compare=False)  # of its machine, as in the file
    id: str = field(default="", compare=False)
    is_vouched: bool = False  # these two as in ``VouchedRecord``
    ieee_pi: bool = False

    @property
    def role(self) -> Role:
        return MODELS[self.model].role

    @property
    def machines(self) -> list[int]:
        return [m for m in (self.machine, self.second_machine) if m is not None]

    @property
    def label(self) -> str:
        return f"{self.model} ({self.place})"


@dataclass
class Findings:
    """Notes in the making, and by model the count of records that are not simulated."""

    not_simulated: Counter[str] = field(default_factory=Counter)
    _items: dict[Note, list[str]] = field(default_factory=dict)

    def note(self, kind: str, item: str, *, warning: bool = True) -> None:
        """Items of one kind end up in one note."""
        self._items.setdefault(Note(kind, warning), []).append(item)

    def leave_out(
        self, record: ModelRecord | ControlRecord, kind: str, reason: str = "", warning: bool = True
    ) -> None:
        self.not_simulated[record.model] += 1
        self.note(kind, named(record, reason), warning=warning)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(
            Note(f"{kind.text}: {listing(items)}." if any(items) else f"{kind.text}.", kind.warning)
            for kind, items in self._items.items()
        )


def named(record: ModelRecord | ControlRecord, remark: str = "") -> str:
    """A record's model, file, line and machine, for a note."""
    where = f"{record.place}{remark and ': '}{remark}"
    return f"{record.model} ({where}) at bus {record.bus} id {record.id}"


UNUSABLE = "Controls with unusable records are left out until the records are corrected"


def read_controls(case: Case) -> tuple[list[ControlRecord], Findings]:
    """The controls of the case's machines, in the file's order. No record raises an error."""
    findings = Findings()
    records = case.detail.records if case.detail else ()
    machines: dict[_Unit, int] = {(m.bus, m.id.upper()): i for i, m in enumerate(case.machines)}
    # These are out of service, infinite buses or inverter plants, which the case's notes name.
    others = {_unit(r.bus, r.id) for r in records if is_source(r)} - machines.keys()
    controls: list[ControlRecord] = []
    unknown: dict[str, list[ModelRecord]] = {}
    replaced = _replaced(records, machines)
    for position, record in enumerate(records):
        unit = _unit(record.bus, record.id)
        if is_source(record):
            continue
        if swallowed := _swallowed(record):
            findings.leave_out(
                record, UNUSABLE, f"it runs on into {quoted(swallowed)}; add the closing slash"
            )
        elif later := replaced.get(position):
            kind = f"A machine has more than one {role_of(record)}, and only the last counts"
            findings.leave_out(record, kind, f"repeated by {later.model} in {later.place}")
        elif record.model not in MODELS:
            unknown.setdefault(record.model, []).append(record)
        elif unit in others:
            kind = "Controls of generators that are out of service or not simulated are left out"
            findings.note(kind, f"{record.model} ({record.place})", warning=False)
        elif unit not in machines:
            findings.not_simulated[record.model] += 1
            kind = "Controls that match no machine are left out; check their bus and id"
            findings.note(kind, f"{record.model} ({record.place}: bus {record.bus} id {record.id})")
        elif MODELS[record.model].role != "governor" and not case.machines[machines[unit]].td0:
            findings.leave_out(
                record, "Classical machines have no field winding for these to act on"
            )
        else:
            try:
                controls.append(_control(record, machines, findings))
            except ValueError as error:
                findings.leave_out(record, UNUSABLE, str(error))
    _note_unknown(unknown, machines, findings)
    controls = with_an_exciter(controls, findings)
    if not controls:
        kind = "The case has no controls to simulate, so field voltages and torques are constant"
        findings.note(kind, "")
    return controls, findings


def with_an_exciter(controls: list[ControlRecord], findings: Findings) -> list[ControlRecord]:
    """The controls, less the stabilisers and compensators that have no exciter to act through."""
    excited = {control.machine for control in controls if control.role == "exciter"}
    kept = []
    for control in controls:
        if control.role == "governor" or control.machine in excited:
            kept.append(control)
        else:
            kind = f"A {control.role} is left out where its machine has no simulated exciter"
            findings.leave_out(control, kind)
    return kept


def _replaced(
    records: tuple[ModelRecord, ...], machines: dict[_Unit, int]
) -> dict[int, ModelRecord]:
    """By the position of each record that is replaced, the later one that takes its place.

    As in PSS/E a machine has the last control of each role, whether or not we can simulate that.
    """
    taken: dict[tuple[_Unit, Role], ModelRecord] = {}
    replaced = {}
    for position, record in reversed(list(enumerate(records))):
        role, units = role_of(record), [_unit(record.bus, record.id)]
        if role is None or units[0] not in machines:
            continue
        if record.model in MODELS and "JID" in MODELS[record.model].names and record.values[1:]:
            units.append(_unit(*record.values[:2]))  # a cross-compound unit's second machine
        posts = [(unit, role) for unit in units if unit in machines]
        if later := next((taken[post] for post in posts if post in taken), None):
            replaced[position] = later
        else:
            taken.update(dict.fromkeys(posts, record))
    return replaced


def _note_unknown(
    unknown: dict[str, list[ModelRecord]], machines: dict[_Unit, int], findings: Findings
) -> None:
    for model, found in sorted(unknown.items()):
        findings.not_simulated[model] += len(found)
        controls = (record for record in found if equipment_of(record) == "control")
        own = [record for record in controls if _unit(record.bus, record.id) in machines]
        first = (own or found)[0]
        item = f"{model} ({len(found)}, first in {first.place})"
        if not own:
            findings.note("Models of other equipment are not simulated", item, warning=False)
            continue
        if role_of(first):
            kind = (
                "These models are not simulated, and a machine whose exciter or governor is among "
                "them keeps a constant field voltage or torque"
            )
        else:
            kind = "These models are not simulated, and replace no other control of their machine"
        findings.note(kind, f"{item} at bus {first.bus} id {first.id}")


def _swallowed(record: ModelRecord) -> str | None:
    """A control's name among the values, where the reader could not tell that a record starts."""
    return next((text for text in record.values if text.upper() in MODELS), None)


def _unit(bus: str, identifier: str) -> _Unit:
    return parse_number(bus), identifier.upper()


def record_values(record: ModelRecord) -> dict[str, float]:
    """A control's parameters by name. Raises ValueError, with the reason, if it cannot be read."""
    model = MODELS[record.model]
    count, names = len(record.values) if any(record.values) else 0, model.names
    if count < len(names):
        raise ValueError(f"it has {count} of the {len(names)} values {' '.join(names)}")
    texts = zip(names, record.values, strict=False)
    return {name: 0.0 if name == "JID" else _number(model, name, text) for name, text in texts}


def _control(record: ModelRecord, machines: dict[_Unit, int], findings: Findings) -> ControlRecord:
    model, values = MODELS[record.model], record_values(record)
    count, names = len(record.values), model.names
    for name in () if isinstance(record, VouchedRecord) else _LOSSES:
        if values.get(name, 0.0) < 0:
            raise ValueError(f"{name} is {values[name]:g}, but must be zero or more")
    machine, second = machines[_unit(record.bus, record.id)], None
    label = f"{record.model} ({record.place})"
    if count > len(names):
        kind = "Values beyond a model's last are ignored; check the record and its closing slash"
        findings.note(kind, f"{record.model} ({record.place}: {count} for {len(names)})")
    if values.get("JBUS"):
        second = machines.get((values["JBUS"], record.values[1].upper()))
        if second in (None, machine):
            second = None
            findings.note("Cross-compound units whose second machine is absent drive one", label)
    for bus, code in model.remote_buses.items():
        if values[code] in BUS_INPUTS and values[bus] not in (0, parse_number(record.bus)):
            kind = "Stabilisers measure at their own terminal, not at the remote bus"
            findings.note(kind, f"{record.model} ({record.place}: bus {values[bus]:.0f})")
    if caveats := model.caveats(values):
        kind = "These controls are simulated without a part of their record"
        findings.note(kind, named(record, "; ".join(caveats)))
    control = ControlRecord(
        record.model, machine, values, record.place, second, record.bus, record.id
    )
    if isinstance(record, VouchedRecord):
        return replace(control, is_vouched=True, ieee_pi=record.ieee_pi)
    return control


def checked_number(model: ParameterList, name: str, text: str, is_signed: bool) -> float:
    """A record's value. Raises ValueError, with the reason, if it cannot be used."""
    value = parse_number(text)
    if value is None or abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"{name} is {quoted(text)}, where a number of ordinary size belongs")
    if value <= 0 and name in model.positive.split():
        raise ValueError(f"{name} is {value:g}, but must be above zero")
    if value < 0 and not is_signed:
        raise ValueError(f"{name} is {value:g}, but must be zero or more")
    return value


def _number(model: ControlModel, name: str, text: str) -> float:
    is_signed = not _TIME_CONSTANT.match(name) or name in model.signed.split()
    value = checked_number(model, name, text, is_signed)
    if name in model.choices and value not in (allowed := model.choices[name]):
        raise ValueError(f"{name} is {value:g}, but must be from {allowed[0]} to {allowed[-1]}")
    return value
