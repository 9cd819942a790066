"""Announces a rig to Home Assistant as one device of sensors. It offers no way to command it."""

import hashlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from controller.telemetry.status.schema import Status, as_json
from hees import __version__

LEAF = "home-assistant"
# Home Assistant stores every change, so it gets its own slow topic.
_PERIOD_S = 5.0


class _Sensor(NamedTuple):
    key: str
    name: str
    device_class: str | None = None
    unit: str | None = None
    scale: float = 1.0
    state_class: str = "measurement"


_OF_RIG = (
    _Sensor("state", "State"),
    _Sensor("policy", "Policy"),
    _Sensor("load_w", "Load", "power", "W"),
    _Sensor("cti_voltage_v", "CTI voltage", "voltage", "V"),
    _Sensor("efficiency", "Efficiency", None, "%", 100),
    _Sensor("time_left_s", "Time left", "duration", "min", 1 / 60),
    _Sensor("delivered_j", "Energy delivered", "energy", "Wh", 1 / 3600, "total_increasing"),
)
_OF_BANK = (
    _Sensor("soc", "SoC", "battery", "%", 100),
    _Sensor("voltage_v", "voltage", "voltage", "V"),
    _Sensor("array_current_a", "current", "current", "A"),
    _Sensor("temperature_c", "temperature", "temperature", "°C"),
)
_OF_BATTERY = (
    _Sensor("rms_current_a", "Battery RMS current", "current", "A"),
    _Sensor("recent_rms_current_a", "Battery RMS current, recent", "current", "A"),
)
_OF_BUFFER = (
    _Sensor("alone_rms_current_a", "Battery RMS current if alone", "current", "A"),
    _Sensor("recent_alone_rms_current_a", "Battery RMS current if alone, recent", "current", "A"),
)
_OF_CONTACTOR = (_Sensor("contactor", "contactor"),)
_OF_SOURCE = (
    _Sensor("mode", "mode"),
    _Sensor("power_w", "power", "power", "W"),
    _Sensor("setpoint_w", "ceiling", "power", "W"),
    _Sensor("energy_j", "energy", "energy", "Wh", 1 / 3600, "total_increasing"),
)
_OF_FUEL_CELL = (
    _Sensor("fuel_j", "fuel", "energy", "Wh", 1 / 3600, "total_increasing"),
    _Sensor("starts", "starts"),
)


class HomeAssistant:
    def __init__(self, rig_name: str, root: str) -> None:
        self._root, self._id = root, f"hees_{_digest(rig_name)}"
        self.config_topic = f"homeassistant/device/{self._id}/config"
        self._due_s, self._state = 0.0, tuple[str | None, ...]()

    def config(self, status: Status) -> bytes:
        components = {}
        for key, sensor, _ in _sensors(status):
            fields = {
                "platform": "sensor",
                "unique_id": f"{self._id}_{key}",
                "name": sensor.name,
                "value_template": f"{{{{ value_json.{key} }}}}",
                "device_class": sensor.device_class,
                "unit_of_measurement": sensor.unit,
                "state_class": sensor.unit and sensor.state_class,
            }
            components[key] = {name: it for name, it in fields.items() if it is not None}
        return as_json(
            {
                "device": {"identifiers": [self._id], "name": status.rig, "model": "hees"},
                "origin": {"name": "hees", "sw_version": __version__},
                "state_topic": self._root + LEAF,
                "availability_topic": self._root + "status",
                "components": components,
            }
        )

    def readings(self, status: Status) -> bytes | None:
        """The sensors' values, when due and at once when a state or a switch changes."""
        state = (status.state, status.supply_warning, *(bank.contactor for bank in status.banks))
        if status.time_s < self._due_s and state == self._state:
            return None
        self._due_s, self._state = status.time_s + _PERIOD_S, state
        return as_json({key: _scaled(it, sensor.scale) for key, sensor, it in _sensors(status)})


def _sensors(status: Status) -> Iterator[tuple[str, _Sensor, object]]:
    for sensor in _OF_RIG:
        yield sensor.key, sensor, getattr(status, sensor.key)
    if (battery := status.battery) is not None:
        for sensor in _OF_BATTERY + _OF_BUFFER * battery.has_buffer:
            yield f"battery_{sensor.key}", sensor, getattr(battery, sensor.key)
    for bank in status.banks:
        if (life := bank.life) is not None and life.ageing_model is not None:
            name = f"{bank.name} capacity loss, by the {life.ageing_model} model"
            sensor = _Sensor("capacity_loss_fraction", name, None, "%", 100)
            yield f"bank_{_digest(bank.name)}_{sensor.key}", sensor, life.capacity_loss_fraction
        for sensor in _OF_BANK + _OF_CONTACTOR * (bank.contactor is not None):
            named = sensor._replace(name=f"{bank.name} {sensor.name}")
            yield f"bank_{_digest(bank.name)}_{sensor.key}", named, getattr(bank, sensor.key)
    for source in status.sources:
        for sensor in _OF_SOURCE + _OF_FUEL_CELL * (source.kind == "fuel-cell"):
            named = sensor._replace(name=f"{source.name} {sensor.name}")
            yield f"source_{_digest(source.name)}_{sensor.key}", named, getattr(source, sensor.key)
    for load in status.loads:
        if load.priority is not None:
            key, words = f"load_{_digest(load.name)}", "on" if load.on else f"off, as {load.reason}"
            yield (
                f"{key}_power_w",
                _Sensor("power_w", f"{load.name} power", "power", "W"),
                load.power_w,
            )
            yield f"{key}_switch", _Sensor("switch", f"{load.name} switch"), words


def _scaled(value: object, scale: float) -> object:
    return round(value * scale, 3) if isinstance(value, float) and math.isfinite(value) else value


def _digest(name: str) -> str:
    """A name's hash: identifiers allow few characters, and a template would run a name as code."""
    return hashlib.sha256(name.encode()).hexdigest()[:12]
