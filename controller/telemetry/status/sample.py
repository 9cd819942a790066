"""What the control loop tells the telemetry process: raw values, which cost it least to send."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.estimation.usage import UsageReport
from controller.events import Event
from controller.worker_watch import WorkerHealth


@dataclass(frozen=True)
class BankLayout:
    """A bank's constants. `usable_j` is the energy above empty, at even steps of SoC from 0 to 1.

    `max_source_a` and `max_sink_a` are an off-the-shelf converter's, and zero for any other.
    The `rated` values are any converter's, and infinite where it has none. `cold_c` and
    `cold_to_charge_c` are the temperatures between which a limit tapers from nothing to its whole.
    """

    name: str
    kind: str
    chargeable: bool
    max_discharge_a: float
    max_charge_a: float
    max_source_a: float
    max_sink_a: float
    floor_v: float
    max_voltage_v: float
    usable_j: tuple[float, ...]
    min_voltage_v: float
    min_soc: float
    max_soc: float
    cold_c: tuple[float, float]
    cold_to_charge_c: tuple[float, float]
    direct: bool
    has_contactor: bool
    wiring_ohm: float
    bus_min_v: float
    bus_max_v: float
    rated_bank_a: float
    rated_bus_a: float
    rated_w: float
    side: str
    headroom_v: float

    def cold_shares(self, temperature_c: float) -> tuple[float, float]:
        """The shares of its discharge and charge limits that the cold leaves."""
        both, charge = (
            max(temperature_c - none_c, 0.0) / (whole_c - none_c)
            if temperature_c < whole_c
            else 1.0
            for none_c, whole_c in (self.cold_c, self.cold_to_charge_c)
        )
        return both, min(both, charge)


@dataclass(frozen=True)
class LoadLayout:
    """`priority` is None on a rig whose loads are all switched together."""

    name: str
    direct: bool
    priority: int | None


@dataclass(frozen=True)
class SourceLayout:
    name: str
    kind: str
    max_power_w: float


@dataclass(frozen=True)
class Layout:
    """What stays the same through a run. Above `chopping_v`, a brake chopper may be at work."""

    rig: str
    rate_hz: float
    banks: tuple[BankLayout, ...]
    loads: tuple[LoadLayout, ...]
    sources: tuple[SourceLayout, ...]
    chopping_v: float


class ScheduleSample(NamedTuple):
    """The raw values of a rig that sheds loads. `setpoints` is empty while all sources are off."""

    readings: list[tuple[float, float, int, int]]
    setpoints: list[tuple[int, float, float, float]]
    is_out: list[float]
    source_tallies: list[tuple[float, float, float, float, float]]
    causes: list[int]
    switch_tallies: list[tuple[float, float, float, float]]
    is_waiting: bool


class Sample(NamedTuple):
    """One tick's raw values.

    Lists have an entry for each bank or load, and their tuples are rows of the step's records.
    `derating` holds the supervisor's rows that are past their derate level, or just were.
    `closed` has a bit for each bank's contactor, and `load_switches` one for each load.
    """

    policy: str
    state: str
    time_s: float
    sample_age_s: float
    link_trouble: str | None
    bus_v: float
    reference_v: float | None
    load_w: float
    critical_w: float | None
    has_temperature: bool
    closed: int
    load_switches: int
    readings: list[tuple[float, float, float, float, int]]
    load_readings: list[tuple[float, float]]
    converters: list[tuple[int, float, float, float, float, float]]
    terminals: list[tuple[float, float, float, float]]
    soc: list[float]
    soc_sigma: list[float]
    lost: list[bool]
    allowed: list[float]
    derating: list[int]
    mission_s: float
    efficiency: float
    delivered_j: float
    drawn_j: float
    regenerated_j: float
    losses_j: dict[str, float]
    cti_max_error_fraction: float | None
    ticks: int
    missed_ticks: int
    tick_p99_s: float
    event_count: int
    events: tuple[Event, ...]
    workers: tuple[WorkerHealth, ...]
    usage: UsageReport
    forecast_left_s: float | None
    schedule: ScheduleSample | None
