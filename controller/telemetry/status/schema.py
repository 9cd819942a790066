"""The state of a run as plain values. Its fields are the keys of `/api/state`.

The same types read telemetry back from a broker. A field with a default is one that earlier
versions do not send.
"""

import json
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, TypeAdapter
from pydantic_core import to_json

from controller.estimation.usage import BankLife, BatteryStress
from controller.events import Event
from controller.supervisor.states import ENERGISED
from controller.worker_watch import WorkerHealth
from hees.json_values import json_value

# None is unknown. What is not finite becomes None in JSON.
Reading = float | None
Count = Annotated[int, Field(ge=0, lt=2**63)]
Label = Annotated[str, Field(max_length=256)]

_STALE_S = 0.7


@dataclass(frozen=True)
class BankStatus:
    """One bank. `limit` names what holds it back, and the two limits are of array current.

    A direct bank's `mode` is on while it is joined to the bus. `keeps_cti_live` is set if it is, or
    if the bank would feed the bus through its converter's diode.
    """

    name: Label
    mode: Label
    soc: Reading
    voltage_v: Reading
    array_current_a: Reading
    bank_current_a: Reading
    power_w: Reading
    temperature_c: Reading
    kind: Label | None = None
    soc_sigma: Reading = None
    limit: Label | None = None
    discharge_limit_a: Reading = None
    charge_limit_a: Reading = None
    direct: bool = False
    contactor: Label | None = None
    keeps_cti_live: bool = False
    life: BankLife | None = None

    @property
    def limit_words(self) -> str:
        return (self.limit or "").removeprefix("bank_").replace("_", " ")


@dataclass(frozen=True)
class LoadStatus:
    """One load. While it is off, `reason` says why in words, and `shed` names any rule that did it.

    `priority`, `off_s` and `switches` are None on a rig whose loads are all switched together.
    """

    name: Label
    power_w: Reading
    direct: bool = False
    on: bool | None = None
    priority: int | None = None
    shed: Label | None = None
    reason: Label | None = None
    off_s: Reading = None
    switches: Count | None = None


@dataclass(frozen=True)
class SourceStatus:
    """One source. `reason` is its `mode` in words, and `setpoint_w` is its ceiling."""

    name: Label
    kind: Label
    mode: Label
    reason: Label
    power_w: Reading
    setpoint_w: Reading
    available_w: Reading
    max_power_w: Reading
    energy_j: Reading
    curtailed_j: Reading
    fuel_j: Reading
    starts: Count


@dataclass(frozen=True)
class Status:
    """A run at one tick. Times count from the first; `events` are the latest of `event_count`."""

    rig: Label
    policy: Label
    state: Label
    time_s: Annotated[float, Field(ge=0, lt=1e12)]
    mission_s: Reading
    sample_age_s: Reading
    link_trouble: str | None
    cti_voltage_v: Reading
    cti_reference_v: Reading
    load_w: Reading
    critical_power_w: Reading
    efficiency: Reading
    delivered_j: Reading
    cti_max_error_fraction: Reading
    rate_hz: Annotated[float, Field(ge=0.5, lt=1e6)]
    ticks: Count
    missed_ticks: Count
    tick_p99_s: Reading
    banks: Annotated[tuple[BankStatus, ...], Field(min_length=1, max_length=32)]
    event_count: Count
    events: Annotated[tuple[Event, ...], Field(max_length=100)]
    loads: Annotated[tuple[LoadStatus, ...], Field(max_length=16)] = ()
    drawn_j: Reading = None
    regenerated_j: Reading = None
    losses_j: Annotated[dict[Label, Reading], Field(max_length=16)] = field(default_factory=dict)
    usable_j: Reading = None
    time_left_s: Reading = None
    battery: BatteryStress | None = None
    forecast_left_s: Reading = None
    workers: Annotated[tuple[WorkerHealth, ...], Field(max_length=16)] = ()
    sources: Annotated[tuple[SourceStatus, ...], Field(max_length=8)] = ()
    waits_for_source: bool = False
    bus_flows_w: Annotated[dict[Label, Reading], Field(max_length=64)] = field(default_factory=dict)

    @property
    def source_w(self) -> Reading:
        """What the sources give together, or None on a rig with none."""
        return sum(it.power_w or 0.0 for it in self.sources) if self.sources else None

    @property
    def stale_s(self) -> float:
        """The age at which this no longer tells the present. A slow loop reports every tick."""
        return max(_STALE_S, 2 / self.rate_hz)

    @property
    def has_direct_bank(self) -> bool:
        """If so, the bus has no reference and no error."""
        return any(bank.direct for bank in self.banks)

    @property
    def live_warning(self) -> str | None:
        """Says so if the bus is live although the rig is switched off."""
        names = [bank.name for bank in self.banks if bank.keeps_cti_live]
        if self.state in ENERGISED or not names:
            return None
        return f"The CTI is still live, from {', '.join(names)}."

    @property
    def supply_warning(self) -> str | None:
        """Says which loads are shed and why, and which sources are out."""
        shed: dict[str | None, list[str]] = {}
        for load in self.loads:
            if load.shed is not None:
                shed.setdefault(load.reason, []).append(load.name)
        sentences = [
            *["The rig waits for a source."] * self.waits_for_source,
            *(f"Shed: {', '.join(names)}, as {reason}." for reason, names in shed.items()),
            *["A shed load comes back by itself, once there is a margin."] * bool(shed),
            *(f"Source {it.name} {it.reason}." for it in self.sources if it.mode == "out"),
        ]
        return " ".join(sentences) or None

    def events_after(self, count: int) -> tuple[Event, ...]:
        """The events that a reader who has had `count` of them has not seen."""
        fresh = self.event_count - count
        return self.events[-fresh:] if fresh > 0 else ()


STATUS = TypeAdapter(Status)


def as_json(value: Any) -> bytes:
    try:
        return to_json(value, inf_nan_mode="null")
    except ValueError:  # A message can quote a path that is not UTF-8.
        return json.dumps(json_value(value), ensure_ascii=False).encode(errors="replace")


def joined(*objects: bytes) -> bytes:
    """One JSON object from several that are not empty, so that a status is encoded only once."""
    return b"{" + b",".join(each[1:-1] for each in objects) + b"}"
