"""One tick as a row of a record: its columns, and the way there and back."""

import math
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from controller.loop import StepCall
from controller.planning.critical_power import critical_power_w
from controller.recording.format import COMMANDS, STATES, Columns, column
from controller.state import ControllerState
from controller.supervisor.states import ENERGISED, Trigger
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import (
    BANK_READING,
    CONVERTER_SETPOINT,
    LOAD_READING,
    SOURCE_READING,
    SOURCE_SETPOINT,
    Capability,
    Measurements,
    Ramp,
    Setpoints,
)
from hees.models.ledger import LOSSES
from hees.models.model import Model
from hees.types import Records

_SNAPSHOT = {
    "sample_taken_s": "d",
    "device_s": "d",
    "boot_id": "q",
    "abilities": "I",
    "holder": "b",
    "following": "B",
    "cti_voltage_v": "d",
    "contactors_closed": "I",
    "contactors_welded": "I",
    "contactors_failed_to_close": "I",
}
_SETPOINTS = {
    "load_switches": "H",
    "ttl_s": "d",
    "sample_period_s": "d",
    "ramp_start_v": "d",
    "ramp_end_v": "d",
    "ramp_v_per_s": "d",
    "dead_band_v": "d",
    "feed_forward_load_a": "d",
    "feed_forward_ohm": "d",
}
_SCALARS = {
    "time_s": "d",
    "mission_s": "d",
    "state": "B",
    "command": "B",
    "load_w": "d",
    "critical_power_w": "d",
    "cti_reference_v": "d",
    "work_s": "d",
    "missed_ticks": "q",
    "loads_on": "B",
    **_SNAPSHOT,
    **_SETPOINTS,
}
_PACKING = struct.Struct("<" + "".join(_SCALARS.values()))
# The column of each field of a message.
BANK_COLUMNS = {
    "voltage_v": "voltage_v",
    "array_a": "array_current_a",
    "bus_a": "bank_current_a",
    "temperature_c": "temperature_c",
    "fault": "fault_code",
}
LOAD_COLUMNS = {"bus_a": "load_current_a", "power_w": "load_power_w"}
CONVERTER_COLUMNS = {
    "mode": "mode",
    "current_a": "setpoint_a",
    "min_a": "min_a",
    "max_a": "max_a",
    "up_a_per_v": "up_a_per_v",
    "down_a_per_v": "down_a_per_v",
}
_SOURCE_COLUMNS = {
    "bus_a": "source_current_a",
    "available_w": "available_w",
    "state": "status_code",
    "fault": "fault_code",
}
_SOURCE_SETPOINT_COLUMNS = {
    "mode": "mode",
    "power_w": "setpoint_w",
    "w_per_s": "slew_w_per_s",
    "max_bus_v": "max_bus_v",
}
_ESTIMATES = {
    "soc": "<f8",
    "soc_sigma": "<f8",
    "ocv_v": "<f8",
    "allowed_fraction": "<f8",
    "lost": "|u1",
}
# These are only shown, and never fed back, so single precision is enough.
_SHOWN = {"load_w", "critical_power_w", "cti_reference_v", "work_s", *_ESTIMATES}
_STATE_CODES = {name: code for code, name in enumerate(STATES)}
_COMMAND_CODES = {name or None: code for code, name in enumerate(COMMANDS)}


def sent_columns(model: Model) -> Columns:
    """In the order of `pack`."""
    banks, loads, sources = len(model.banks), len(model.loads), len(model.sources)
    return [
        *((name, np.dtype(f"<{code}").str) for name, code in _SCALARS.items()),
        *_message_columns("banks", banks, BANK_READING, BANK_COLUMNS),
        *_message_columns("loads", loads, LOAD_READING, LOAD_COLUMNS),
        *_message_columns("banks", banks, CONVERTER_SETPOINT, CONVERTER_COLUMNS),
        *((f"banks.{k}.{name}", it) for name, it in _ESTIMATES.items() for k in range(banks)),
        *_message_columns("sources", sources, SOURCE_READING, _SOURCE_COLUMNS),
        *_message_columns("sources", sources, SOURCE_SETPOINT, _SOURCE_SETPOINT_COLUMNS),
        *((f"sources.{i}.out", "|u1") for i in range(sources)),
    ]


def stored_columns(model: Model) -> Columns:
    return [
        (name, kind.replace("f8", "f4") if name.split(".")[-1] in _SHOWN else kind)
        for name, kind in sent_columns(model)
    ]


def pack(stepped: StepCall, missed_ticks: int) -> bytes:
    """One tick as the bytes of a row. This runs in the loop, so arrays are only copied."""
    config, _, inputs, tick, work_s = stepped
    snapshot, supervision, setpoints = inputs.snapshot, tick.supervision, tick.setpoints
    measured, mission_s = snapshot.measured, tick.account.mission_s
    has_reference = supervision.state in ENERGISED and not config.model.has_direct_bank
    scalars = _PACKING.pack(
        inputs.now_s,
        mission_s,
        _STATE_CODES[supervision.state],
        _COMMAND_CODES[inputs.command],
        tick.load_w,
        critical_power_w(config.policy, inputs.plan, mission_s),
        tick.regulation.reference.start_v if has_reference else math.nan,
        work_s,
        missed_ticks,
        setpoints.loads_on,
        snapshot.taken_s,
        snapshot.device_s,
        snapshot.boot_id,
        snapshot.capabilities,
        -1 if snapshot.forming_bank is None else snapshot.forming_bank,
        bool(measured.following),
        measured.bus_v,
        measured.closed,
        measured.welded,
        measured.failed_to_close,
        setpoints.load_switches,
        setpoints.ttl_s,
        setpoints.sample_period_s,
        *setpoints.reference,
        setpoints.dead_band_v,
        setpoints.load_a,
        setpoints.feed_forward_ohm,
    )
    return b"".join(
        (
            scalars,
            measured.banks.tobytes(),
            measured.loads.tobytes(),
            setpoints.converters.tobytes(),
            tick.estimate.states["soc"].tobytes(),
            tick.estimate.soc_sigma.tobytes(),
            tick.estimate.terminals["ocv_v"].tobytes(),
            supervision.allowed.tobytes(),
            supervision.lost.tobytes(),
            _pack_sources(measured, tick) if len(measured.sources) else b"",
        )
    )


def _pack_sources(measured: Measurements, tick: ControllerState) -> bytes:
    assert tick.schedule is not None
    sent = source_rows(tick.setpoints, len(measured.sources))
    is_out = bytes(map(bool, tick.schedule.sources["is_out"].tolist()))
    return b"".join((measured.sources.tobytes(), sent.tobytes(), is_out))


def source_rows(sent: Setpoints, count: int) -> Records:
    """A row for each source. Setpoints that have none switch them all off."""
    return sent.sources if len(sent.sources) else np.zeros(count, SOURCE_SETPOINT)


def totals(stepped: StepCall) -> dict[str, object]:
    """The account since the run began."""
    account = stepped.after.account
    error = None if stepped.config.model.has_direct_bank else float(account.cti_max_error_fraction)
    return {
        "mission_s": float(account.mission_s),
        "efficiency": float(account.efficiency),
        "delivered_j": float(account.delivered_j),
        "regenerated_j": float(account.regenerated_j),
        "drawn_j": float(account.drawn_j),
        "cti_max_error_fraction": error,
        "losses_j": dict(zip(LOSSES, map(float, account.losses_j), strict=True)),
    }


def snapshots(rows: Records, model: Model) -> Iterator[Snapshot]:
    banks = _gathered(rows, "banks", len(model.banks), BANK_READING, BANK_COLUMNS)
    loads = _gathered(rows, "loads", len(model.loads), LOAD_READING, LOAD_COLUMNS)
    sources = _gathered(rows, "sources", len(model.sources), SOURCE_READING, _SOURCE_COLUMNS)
    for i, values in enumerate(_values(rows, _SNAPSHOT)):
        taken_s, device_s, boot_id, capabilities, forming_bank, following, bus_v, *bits = values
        closed, welded, failed = bits
        measured = Measurements(
            bool(following), bus_v, banks[i], loads[i], closed, welded, failed, sources[i]
        )
        forming_bank = forming_bank if 0 <= forming_bank < len(model.banks) else None
        yield Snapshot(measured, taken_s, device_s, boot_id, Capability(capabilities), forming_bank)


def setpoints(rows: Records, model: Model) -> Iterator[Setpoints]:
    converters = _gathered(rows, "banks", len(model.banks), CONVERTER_SETPOINT, CONVERTER_COLUMNS)
    sources = _gathered(
        rows, "sources", len(model.sources), SOURCE_SETPOINT, _SOURCE_SETPOINT_COLUMNS
    )
    for i, values in enumerate(_values(rows, _SETPOINTS)):
        switches, ttl_s, period_s, *ramp, band_v, load_a, ohm = values
        yield Setpoints(
            ttl_s,
            period_s,
            switches,
            Ramp(*ramp),
            band_v,
            converters[i],
            load_a,
            ohm,
            sources=sources[i],
        )


def commands(rows: Records) -> list[Trigger | None]:
    return [Trigger(COMMANDS[code]) if code else None for code in rows["command"].tolist()]


def _values(rows: Records, names: Iterable[str]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column(rows, name).tolist() for name in names), strict=True)


def _message_columns(
    group: str, count: int, message: np.dtype[np.void], names: dict[str, str]
) -> Columns:
    fields = message.names or ()
    return [(f"{group}.{k}.{names[it]}", message[it].str) for k in range(count) for it in fields]


def _gathered(
    rows: Records, group: str, count: int, message: np.dtype[np.void], names: dict[str, str]
) -> Records:
    gathered = np.zeros((len(rows), count), message)
    for field, name in names.items():
        for k in range(count):
            gathered[field][:, k] = rows[f"{group}.{k}.{name}"]
    return gathered
