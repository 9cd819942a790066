"""`hees.Controller`: the controller in lockstep with an outside simulation, on that one's clock."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal

import numpy as np

from controller.direct_link import DirectLink
from controller.dispatch.policy import PlanningTask
from controller.events import Event
from controller.loop import ControlLoop
from controller.planning.forecast_option import choose_forecast
from controller.policies.registry import policy_for
from controller.recording.format import MODES
from controller.recording.rows import BANK_COLUMNS, CONVERTER_COLUMNS, LOAD_COLUMNS
from controller.rules import Decider
from controller.runtime.rolling_plan import Forecast, RollingPlan
from controller.state import ControllerConfig
from controller.supervisor.states import Trigger
from controller.tuning import Tuning
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import (
    BANK_READING,
    LOAD_READING,
    ON,
    SOURCE_READING,
    Capability,
    Measurements,
)
from hees.arguments import as_number, as_positive
from hees.errors import InputError, suggest
from hees.models.converters import LEAST_V
from hees.models.model import Model
from hees.profile import Profile
from hees.profile_loading import ProfileSource
from hees.profile_options import ProfileOptions
from hees.rig import load_rig
from hees.rig.reader import RigSource
from hees.types import Records

_COMMANDS = {trigger.value: trigger for trigger in (Trigger.ARM, Trigger.STOP, Trigger.RESET)}

# With no reading of its own, a contactor counts as closed once the bus has been this near its
# bank for this long.
_MATCHED_FRACTION, _CLOSING_S = 0.02, 0.3


class Controller:
    """The whole controller, with its supervisor, for a plant that you simulate yourself.

    Call `step` once for each `1 / control.rate_hz` of your plant's time. Plans are drawn within
    `step`, so the same readings always give the same outputs. It starts idle, with everything off.

    Args:
        rig: A rig, a rig file, or a bundled name.
        policy: A name, `module:Class`, or an object with `decide`. By default it is the rig's
            `control.policy`; without that, "min-stress" on a rig with a direct
            battery, and "gcr" on any other.
        forecast: "learned", to plan from the load so far; or the expected load, as a profile, a
            file or a bundled name.
        duration_s: How long the loads will be on, in s, if that is known.

    Raises:
        InputError: An argument is not valid.
    """

    def __init__(
        self,
        rig: RigSource,
        policy: str | Decider | None = None,
        forecast: ProfileSource = "learned",
        duration_s: float | None = None,
    ) -> None:
        model = Model.of(load_rig(rig))
        chosen = policy_for(model.rig, policy)
        duration_s = None if duration_s is None else as_positive("duration_s", duration_s)
        expected = choose_forecast(forecast, None, ProfileOptions(), model.rig)
        tuning = Tuning.of(model, None, None if expected is None else expected.largest_step_w)
        tuning.require_possible()
        self._link = DirectLink(model.rig)
        config = ControllerConfig.of(model, tuning, chosen).expecting(expected)
        self._loop = ControlLoop(config, self._link)
        task = PlanningTask(model, expected, duration_s, model.rig.control.epoch_s)
        self._plans = RollingPlan(task, {chosen.name: chosen.planner})
        self._forecasts: list[tuple[Profile | None, float | None]] = []
        self._banks, self._loads = model.rig.bank_names, model.rig.load_names
        self._sources = model.rig.source_names
        self._measured = [j for j, load in enumerate(model.rig.loads) if load.current_sensor]
        self._matched_since_s = {
            k: math.inf for k, it in enumerate(model.rig.banks) if it.contactor
        }
        self._has_temperature: bool | None = None

    @property
    def period_s(self) -> float:
        """The time from one step to the next, in s."""
        return self._loop.config.tuning.period_s

    @property
    def events(self) -> list[Event]:
        """The latest thousand events, each with `time_s`, `level`, `name`, `message` and `bank`."""
        return list(self._loop.journal)

    def command(self, action: Literal["arm", "stop", "reset"]) -> None:
        """Gives a command, which takes effect on the next step.

        Args:
            action: "arm" charges the bus and then serves the loads, "stop" switches everything
                off, and "reset" clears a fault.
        """
        if not isinstance(action, str) or action not in _COMMANDS:
            raise InputError(
                f"action: {action!r:.80} is unknown; {suggest(str(action), _COMMANDS)}"
            )
        self._loop.command(_COMMANDS[action])

    def set_forecast(self, forecast: ProfileSource, start_s: float | None = None) -> None:
        """Replaces the forecast. Before it starts and after it ends, the load is learned.

        Args:
            forecast: The expected load, as a profile, a file or a bundled name; or "learned".
            start_s: When it starts, in s on the clock of `step`. By default, at the next step.

        Raises:
            InputError: An argument is not valid. The forecast then stays as it was.
        """
        start_s = None if start_s is None else as_number("start_s", start_s)
        expected = choose_forecast(forecast, None, ProfileOptions(), self._loop.config.model.rig)
        self._forecasts = [(expected, start_s)]

    def step(self, time_s: float, readings: Mapping[str, float]) -> dict[str, Any]:
        """Runs one tick.

        Args:
            time_s: The time of the readings, in s. It must rise from step to step.
            readings: `cti_voltage_v`; each `BANK.voltage_v`, `.array_current_a`, `.bank_current_a`
                and `.temperature_c`; each `LOAD.load_power_w` and `.load_current_a`; and each
                `SOURCE.power_w`. The temperatures may be left out, all together. A NaN counts as a
                failed sensor. `BANK.closed` may give the state of a contactor.

        Returns:
            `state`; `faults`, every trip so far; the bus's reference, which moves from
            `cti_reference_v` to `ramp_end_v` at `ramp_v_per_s`; `dead_band_v`; each `BANK.mode`,
            `.setpoint_a`, `.min_a`, `.max_a`, `.up_a_per_v` and `.down_a_per_v`;
            `BANK.closed` for a contactor; each `LOAD.on`; and each `SOURCE.setpoint_w`. With
            `control.feed_forward`, also `feed_forward_load_a` and `feed_forward_ohm`.

        Raises:
            InputError: The time does not rise, or a reading is missing. Nothing has then changed.
        """
        time_s, last = _number("time_s", time_s), self._loop.last
        if not math.isfinite(time_s) or (last is not None and time_s <= last.now_s):
            after = "" if last is None else f" and later than the last step's {last.now_s:g} s"
            raise InputError(f"time_s: is {time_s:g}, and must be finite{after}")
        self._link.snapshot = self._snapshot(time_s, readings)
        self._loop.tick(time_s)
        if self._forecasts:
            expected, start_s = self._forecasts.pop()
            self._plans.replace_forecast(Forecast(expected, time_s if start_s is None else start_s))
        if (progress := self._loop.progress()) is not None:
            self._plans.follow(progress, time_s).apply(self._loop)
        return self._outputs()

    def _snapshot(self, time_s: float, readings: Mapping[str, float]) -> Snapshot:
        if not isinstance(readings, Mapping):
            raise InputError(f"readings: should be a mapping of names, not {readings!r:.80}")
        has_temperature = self._has_temperature
        if has_temperature is None:
            # Near misses count, so that a misspelt name cannot switch the check off unnoticed.
            has_temperature = any("temp" in str(key).rpartition(".")[2].lower() for key in readings)
        left_out = ("fault",) if has_temperature else ("fault", "temperature_c")
        of_banks = {field: key for field, key in BANK_COLUMNS.items() if field not in left_out}
        bus_v = _reading(readings, "cti_voltage_v")
        banks = _rows(readings, self._banks, of_banks, BANK_READING)
        loads = np.full(len(self._loads), np.nan, LOAD_READING)
        loads[self._measured] = _rows(
            readings, [self._loads[j] for j in self._measured], LOAD_COLUMNS, LOAD_READING
        )
        closed = self._closed(time_s, readings, bus_v, banks)
        sources = np.zeros(len(self._sources), SOURCE_READING)
        given_w = [_reading(readings, f"{name}.power_w") for name in self._sources]
        with np.errstate(over="ignore"):
            sources["bus_a"], sources["available_w"] = (
                np.divide(given_w, max(bus_v, LEAST_V)),
                np.nan,
            )
        measured = Measurements(True, bus_v, banks, loads, closed, sources=sources)
        self._has_temperature = has_temperature
        capabilities = Capability.TEMPERATURE if has_temperature else Capability(0)
        return Snapshot(measured, time_s, time_s, 0, capabilities)

    def _closed(
        self, time_s: float, readings: Mapping[str, float], bus_v: float, banks: Records
    ) -> int:
        """The contactors that are closed: as the readings say, or else as the voltages show."""
        given = {k: readings.get(f"{self._banks[k]}.closed") for k in self._matched_since_s}
        closed, last = 0, self._loop.last
        for k, since_s in self._matched_since_s.items():
            asked = last is not None and last.setpoints.converters["mode"][k] == ON
            has_closed = time_s - since_s >= _CLOSING_S
            matches = has_closed or math.isclose(
                bus_v, banks["voltage_v"][k], rel_tol=_MATCHED_FRACTION
            )
            self._matched_since_s[k] = min(since_s, time_s) if asked and matches else math.inf
            closed |= bool(asked and has_closed if given[k] is None else given[k]) << k
        return closed

    def _outputs(self) -> dict[str, Any]:
        assert self._loop.last is not None
        setpoints = self._loop.last.setpoints
        outputs = {
            "state": str(self._loop.state),
            "faults": [fault.full_name for fault in self._loop.faults],
            "cti_reference_v": float(setpoints.reference.start_v),
            "ramp_end_v": float(setpoints.reference.end_v),
            "ramp_v_per_s": float(setpoints.reference.v_per_s),
            "dead_band_v": float(setpoints.dead_band_v),
        }
        if self._loop.config.tuning.feeds_forward:
            outputs["feed_forward_load_a"] = float(setpoints.load_a)
            outputs["feed_forward_ohm"] = float(setpoints.feed_forward_ohm)
        for bank, (mode, *values) in zip(self._banks, setpoints.converters.tolist(), strict=True):
            row = zip(CONVERTER_COLUMNS.values(), (MODES[mode], *values), strict=True)
            outputs |= {f"{bank}.{key}": value for key, value in row}
        for k in self._matched_since_s:
            outputs[f"{self._banks[k]}.closed"] = bool(setpoints.converters["mode"][k] == ON)
        for j, load in enumerate(self._loads):
            outputs[f"{load}.on"] = bool(setpoints.load_switches >> j & 1)
        asked_w = setpoints.sources["power_w"].tolist() or [0.0] * len(self._sources)
        return outputs | {
            f"{it}.setpoint_w": w for it, w in zip(self._sources, asked_w, strict=True)
        }


def _rows(
    readings: Mapping[str, float], ports: list[str], keys: Mapping[str, str], layout: np.dtype[Any]
) -> Records:
    rows = np.zeros(len(ports), layout)
    with np.errstate(over="ignore"):  # The supervisor rejects what becomes infinite.
        for field, key in keys.items():
            rows[field] = [_reading(readings, f"{port}.{key}") for port in ports]
    return rows


def _reading(readings: Mapping[str, float], name: str) -> float:
    if name not in readings:
        given = get_close_matches(name, list(map(str, readings)), 1, 0.8)
        nearest = f"; the nearest given is {given[0]!r}" if given else ""
        raise InputError(f"readings: {name!r} is missing{nearest}")
    return _number(f"readings: {name}", readings[name])


def _number(place: str, value: Any) -> float:
    if not isinstance(value, float | Real) or isinstance(value, bool):
        raise InputError(f"{place}: should be a number, not {value!r:.80}")
    return float(value)
