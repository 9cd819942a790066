"""The faults that a scenario can inject, and when each is in force."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.capabilities import capabilities_of
from hees.errors import suggest
from hees.rig import Rig
from hees.rig.sources import FuelCell
from hees.toml_file import Fraction, KeyProblem, NonNegative, Positive, Section

Signed = Annotated[float, Field(ge=-1e12, le=1e12)]

# For each kind: whether it needs the virtual plant, its required keys, and its optional ones.
KINDS: dict[str, tuple[bool, tuple[str, ...], tuple[str, ...]]] = {
    "link_cut": (False, (), ("direction",)),
    "link_delay": (False, ("delay_s",), ("direction",)),
    "corrupt_frames": (False, ("probability",), ("direction",)),
    "repeat_frames": (False, ("probability",), ("direction",)),
    "freeze_readings": (False, (), ()),
    "sensor_stuck": (False, ("sensor",), ("bank", "reading")),
    "sensor_offset": (False, ("sensor", "offset"), ("bank",)),
    "sensor_nan": (False, ("sensor",), ("bank",)),
    "host_stall": (False, (), ()),
    "planner_dead": (False, (), ()),
    "charger_dead": (True, ("bank",), ()),
    "charger_stuck": (True, ("bank",), ("current_a",)),
    "charger_welded": (True, ("bank",), ("current_a",)),
    "hot_bank": (True, ("bank", "temperature_c"), ()),
    "cold_bank": (True, ("bank", "temperature_c"), ()),
    "contactor_open": (True, ("bank",), ()),
    "contactor_welded": (True, ("bank",), ()),
    "source_lost": (True, ("source",), ()),
    "source_does_not_start": (True, ("source",), ()),
    "source_stuck": (True, ("source",), ("power_w",)),
    "source_welded": (True, ("source",), ("power_w",)),
    "load_welded": (True, ("load",), ()),
    "overload": (True, ("power_w",), ()),
    "bus_short": (True, ("resistance_ohm",), ()),
    "device_reboot": (True, (), ()),
    "device_swap": (True, (), ()),
}
BANK_SENSORS = {
    "bank_voltage_v": "voltage_v",
    "array_current_a": "array_a",
    "bank_current_a": "bus_a",
    "temperature_c": "temperature_c",
}
LOAD_SENSORS = {"load_current_a": "bus_a", "load_power_w": "power_w"}
SENSORS = ("cti_voltage_v", *LOAD_SENSORS, *BANK_SENSORS)


class Fault(Section):
    """A fault, in force from `at_s` after the loads come on, for `for_s` or to the end."""

    kind: str
    at_s: NonNegative
    for_s: Positive | None = None
    bank: str | None = None
    source: str | None = None
    load: str | None = None
    sensor: str | None = None
    direction: Literal["both", "to_host", "to_device"] = "both"
    delay_s: Annotated[float, Field(gt=0, le=60)] = 0.0
    probability: Fraction = 0.0
    reading: Signed | None = None
    offset: Signed = 0.0
    current_a: Signed | None = None
    temperature_c: Annotated[float, Field(ge=-60, le=1000)] = 0.0
    power_w: Signed = 0.0
    resistance_ohm: Positive = 1.0

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.kind not in KINDS:
            raise KeyProblem(f"unknown kind {self.kind!r}; {suggest(self.kind, KINDS)}", "kind")
        _, required, optional = KINDS[self.kind]
        if self.sensor is not None and "sensor" in required:
            if self.sensor not in SENSORS:
                raise KeyProblem(f"unknown sensor; {suggest(self.sensor, SENSORS)}", "sensor")
            optional = tuple(key for key in optional if key != "bank")
            required += ("bank",) * (self.sensor in BANK_SENSORS)
        for key in required:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise KeyProblem(f"is missing; {self.kind} needs it", key)
        for key in sorted(self.model_fields_set - {"kind", "at_s", "for_s", *required, *optional}):
            raise KeyProblem(f"does not apply to this {self.kind}; remove it", key)
        if self.source is not None and self.power_w <= 0 and "power_w" in self.model_fields_set:
            raise KeyProblem(
                "must be above 0; for a source that is dead, use source_lost", "power_w"
            )
        return self

    @property
    def needs_plant(self) -> bool:
        return KINDS[self.kind][0]

    def misfit_on(self, rig: Rig) -> str | None:
        """Why it makes no sense on a rig, which lacks the part that would fail."""
        bank = next((it for it in rig.banks if it.name == self.bank), None)
        if self.sensor in LOAD_SENSORS and not rig.loads[0].current_sensor:
            return f"{rig.loads[0].name!r} has current_sensor = false; choose another sensor"
        source = next((it for it in rig.sources if it.name == self.source), None)
        if self.kind == "source_does_not_start" and not isinstance(source, FuelCell):
            return f"{self.source!r} is no fuel cell, so it has no start to fail; use source_lost"
        if bank is None:
            return None
        if self.kind.startswith("charger_") and bank.direct:
            remedy = "name a bank behind one, or use contactor_open"
            return f"{self.kind} needs a converter, and {bank.name!r} is direct; {remedy}"
        if self.kind.startswith("contactor_") and not bank.direct:
            remedy = "name a direct bank, or use charger_dead"
            return f"{self.kind} needs a direct bank, and {bank.name!r} has a converter; {remedy}"
        if self.kind == "contactor_welded" and not bank.contactor:
            return f"{bank.name!r} has no contactor to weld; give it contactor = true"
        return None

    def refusal_on(self, rig: Rig) -> str | None:
        """Why it cannot be tried on a rig: virtual setpoints expire, and real supplies' do not."""
        if not capabilities_of(rig).native_frames and (
            self.kind.startswith(("link_", "device_", "host_")) or "frames" in self.kind
        ):
            return f"{self.kind} acts on the native protocol, which these devices do not speak"
        return None


class Schedule:
    """The faults of a run, and those now `active`. Its clock starts when the loads come on."""

    def __init__(self, faults: list[Fault], bank_names: list[str]) -> None:
        self.faults, self._bank_names = list(faults), bank_names
        self.now_s = -math.inf
        self.active: dict[int, Fault] = {}

    def move_to(self, now_s: float) -> None:
        self.now_s = now_s
        self.active = {
            i: fault
            for i, fault in enumerate(self.faults)
            if 0 <= now_s - fault.at_s + 1e-9 < (fault.for_s or math.inf)
        }

    def has(self, kind: str) -> bool:
        return any(fault.kind == kind for fault in self.active.values())

    def bank(self, fault: Fault) -> int:
        return self._bank_names.index(str(fault.bank))
