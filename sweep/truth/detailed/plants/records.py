"""The DYR records of a case's inverter plants, and what is wrong with those that cannot be used."""

import re
from typing import NamedTuple

from sweep.cases.case import Case, ModelRecord, Plant
from sweep.cases.psse.equipment import equipment_of, is_source
from sweep.cases.text import parse_number
from sweep.dynamics.controls.inverters.catalogue import MODELS
from sweep.dynamics.controls.inverters.model import PARTS, InverterModel, Part
from sweep.dynamics.controls.records import Findings, checked_number, named

HELD = "These inverter plants cannot be simulated, and stay admittances in the detailed truth"
# By name, and by a user model's type code. A plant has the last record of each part.
_CONTROLS: dict[Part, tuple[re.Pattern[str], int]] = {
    "electrical control": (re.compile(r"REEC|WT\dE|PVEU"), 102),
    "plant control": (re.compile(r"REPC|REAX"), 107),
}


class Link(NamedTuple):
    """One model of a plant, with its values as in the file. CIRCUIT, a text, is kept apart."""

    record: ModelRecord
    values: dict[str, float]
    circuit: str

    @property
    def model(self) -> InverterModel:
        return MODELS[self.record.model]


def plant_records(case: Case) -> dict[Plant, list[ModelRecord]]:
    """Of the generators that have no machine, where they have any."""
    plants = {(p.bus, p.id.upper()): p for p in case.detail.plants} if case.detail else {}
    found: dict[Plant, list[ModelRecord]] = {}
    for record in case.detail.records if case.detail else ():
        if plant := plants.get((parse_number(record.bus), record.id.upper())):  # type: ignore[arg-type]
            found.setdefault(plant, []).append(record)
    return found


def read_plants(case: Case) -> tuple[dict[Plant, list[Link]], Findings]:
    """Each usable plant's chain, which ends in its converter. No record raises an error."""
    findings, chains = Findings(), {}
    recorded = plant_records(case)
    for plant in case.detail.plants if case.detail else ():
        records = recorded.get(plant, [])
        last = {part: record for record in records if (part := _part(record))}
        if "converter" not in last:
            kind = "These generators have no REGCA1, and stay admittances in the detailed truth"
            findings.note(kind, f"bus {plant.bus} id {plant.id}")
            continue
        if "plant control" in last and not (
            "electrical control" in last and last["plant control"].model in MODELS
        ):
            del last["plant control"]
        chain = []
        for record in (last[part] for part in reversed(PARTS) if part in last):
            try:
                chain.append(_link(record))
            except ValueError as error:
                findings.leave_out(record, HELD, str(error))
                break
        else:
            chains[plant] = chain[::-1]
            _note_unused(records, list(last.values()), findings)
    return chains, findings


def _note_unused(records: list[ModelRecord], used: list[ModelRecord], findings: Findings) -> None:
    if len(used) == 1:
        kind = "Inverter plants with no electrical control keep their orders of current"
        findings.note(kind, named(used[0]))
    for record in records:
        if is_source(record) or equipment_of(record) != "control":
            continue
        if not any(record is each for each in used):
            kind = "Inverter plants are simulated without these records"
            is_repeated = _part(record) in map(_part, used)
            findings.leave_out(record, kind, "a later one takes its place" * is_repeated)


def _part(record: ModelRecord) -> Part | None:
    if equipment_of(record) == "inverter":
        return "converter"
    for part, (name, connection) in _CONTROLS.items():
        if name.match(record.model) or record.connection == connection:
            return part
    return None


def _link(record: ModelRecord) -> Link:
    """Raises ValueError, with the reason, if the record cannot be used."""
    if record.model not in MODELS:
        raise ValueError(f"the models that are simulated are {', '.join(MODELS)}")
    model = MODELS[record.model]
    if len(record.values) != len(model.names):
        count = len(record.values) if any(record.values) else 0
        raise ValueError(f"it has {count} values, not the {len(model.names)} {model.parameters}")
    texts = dict(zip(model.names, record.values, strict=True))
    circuit = texts.pop("CIRCUIT", "").strip().upper()
    values = {name: _number(model, name, text) for name, text in texts.items()}
    edges = model.dead_bands.split()
    floors, ceilings = edges[::2] + model.floors.split(), edges[1::2] + model.ceilings.split()
    for floor, ceiling in zip(floors, ceilings, strict=False):
        if values[floor] > values[ceiling]:
            raise ValueError(f"{floor} is {values[floor]:g}, which is above {ceiling}")
    return Link(record, values, circuit)


def _number(model: InverterModel, name: str, text: str) -> float:
    is_signed = (name[0] != "T" and name not in ("KHV", "LVPL1")) or name in ("THLD", "TO")
    value = checked_number(model, name, text, is_signed)
    if value not in (0, 1) and name in model.flags.split():
        raise ValueError(f"{name} is {value:g}, but must be 0 or 1")
    return value
