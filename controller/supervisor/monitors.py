"""The monitors: they measure the quantity of each check."""

import math
from typing import Any

import numpy as np

from controller.estimation import Estimate
from controller.estimation.sample import TimedSample
from controller.supervisor.bank_quantities import read_banks
from controller.supervisor.bus_history import add_error, add_wait
from controller.supervisor.checks import BANK_CHECKS, RIG_CHECKS
from controller.supervisor.conditions import FINE, Conditions, RigLimits
from controller.supervisor.plausibility import ReadingHistory, add_sample, add_setpoints
from controller.supervisor.port_quantities import read_sources, read_switches
from controller.supervisor.rig_quantities import read_rig
from controller.supervisor.states import SERVING, State
from controller.tuning import Tuning
from firmware_bridge.messages import Measurements, Setpoints
from hees.frozen import copied, frozen
from hees.kernel import kernel
from hees.models.model import Model
from hees.types import Bools, Floats, Records

_SLOWEST_PRECHARGE_S = 1000.0
_RIG_VALUES = np.dtype([(check.name, "f8") for check in RIG_CHECKS])
_BANK_VALUES = np.dtype([(check.name, "f8") for check in BANK_CHECKS])
_OF_RIG = len(RIG_CHECKS)
_RIG_ROWS = {check.name: i for i, check in enumerate(RIG_CHECKS)}
_OF_PRECHARGE = ("precharge_failed", "precharge_stalled")
_OF_LOW_BUS = ("cti_undervoltage", "cti_overloaded", "cti_excursion")
# A supercapacitor may lose this share of its voltage a second, or three times its file's.
_LEAST_LEAK_PER_S = 2e-6


@frozen
class SupervisorInputs:
    """What the supervisor sees. `sent` and `reference_v` were in force at the sample.

    A rig `is_waiting` while its banks are empty and its loads off, until a source returns.
    """

    now_s: float
    model: Model
    sample: TimedSample
    sent: Setpoints
    reference_v: float
    target_v: float
    estimate: Estimate
    is_waiting: bool = False


class Monitors:
    """Gives one value for each check of the rig, and then for each check of each bank."""

    def __init__(self, model: Model, tuning: Tuning) -> None:
        cti, filter_s = model.rig.cti, max(0.3, 5 * tuning.delay_s)
        # Unmeasured loads and sensors' offsets, and what the voltage's noise adds to C dV/dt.
        rated_w = float(model.banks["max_discharge_a"] @ model.banks["max_voltage_v"])
        stray_a = 0.03 * rated_w / cti.max_voltage_v
        stray_a += 0.003 * cti.capacitance_f * cti.max_voltage_v / filter_s
        banks = model.banks
        leaks_per_s = banks["leak_a_per_v"] * banks["max_voltage_v"] / banks["capacity_c"]
        limits = RigLimits(
            *(cti.lowest_v, cti.min_voltage_v, cti.max_voltage_v, cti.highest_v),
            stale_s=tuning.stale_s,
            stray_a=stray_a,
            max_dip_fraction=tuning.max_dip_fraction,
            capacitance_f=cti.capacitance_f,
            filter_s=filter_s,
            latency_s=2 * tuning.delay_s,
            leak_per_s=max(3 * float(leaks_per_s.max()), _LEAST_LEAK_PER_S) * tuning.allows_leak,
        )
        self._limits = tuple(map(float, limits))
        self._count = _OF_RIG + len(model.banks) * len(BANK_CHECKS)
        self._sheds_loads, self._sources, self._stray_a = (
            model.rig.sheds_loads,
            model.sources,
            stray_a,
        )
        # A load with no sensor has the offsets of all the other sensors.
        self._off_load_a = stray_a * (0.1 if model.unmeasured_load is None else 0.5)

    def observe(
        self,
        before: ReadingHistory,
        seen: SupervisorInputs,
        measured: Measurements,
        state: State,
        supervision: tuple[Bools, Floats],
    ) -> tuple[ReadingHistory, Floats]:
        """The history with these readings, and the quantities.

        `supervision` has the banks that are lost, and the share of its limits allowed to each.
        """
        sample, sent, estimate = seen.sample, seen.sent, seen.estimate
        forming_bank = sample.snapshot.forming_bank
        now = Conditions(
            seen.now_s - sample.snapshot.taken_s,
            sample.span_s,
            measured.bus_v,
            sample.net_w,
            sample.source_a,
            seen.reference_v,
            sent.reference.signed_v_per_s,
            seen.target_v,
            sent.dead_band_v,
            sent.feed_forward_ohm and sent.feed_forward_ohm * (sample.load_a - sent.load_a),
            measured.closed,
            measured.welded,
            -1 if forming_bank is None else forming_bank,
            sample.has_temperature,
            sample.rebooted,
            measured.following,
            state in SERVING,
            state is State.PRECHARGE,
            sent.reference.v_per_s * _SLOWEST_PRECHARGE_S < seen.target_v,
            seen.model.has_direct_bank,
        )
        if sample.rebooted:
            before = ReadingHistory.blank(len(measured.banks))
        history = copied(before.banks), copied(before.rig), before.channels.copy()
        banks = seen.model.banks, measured.banks, estimate.states, estimate.terminals
        values = np.empty(self._count)
        _observe(
            values,
            history,
            self._limits,
            now[:],
            banks,
            measured.loads,
            sent.converters,
            supervision,
        )
        if self._sheds_loads:
            self._observe_ports(values, seen, measured, state, float(history[1]["surplus_a"][0]))
        return ReadingHistory(*history), values

    def _observe_ports(
        self,
        values: Floats,
        seen: SupervisorInputs,
        measured: Measurements,
        state: State,
        surplus_a: float,
    ) -> None:
        """Fills in the quantities of sources and switches, and lets an empty rig wait."""
        sent, row = seen.sent, _RIG_ROWS
        over, stuck, _ = read_sources(self._sources, measured.sources, sent.sources, measured.bus_v)
        values[row["source_over_ceiling"]], values[row["source_stuck_on"]] = over, stuck
        if math.isnan(over):
            values[row["reading_invalid"]] = 1.0
        if state in SERVING:
            stuck = read_switches(measured.loads, sent.load_switches, self._off_load_a)[0]
            values[row["load_stuck_on"]] = stuck
        # A source that feeds a short gives current which no port accounts for.
        is_sound = surplus_a < self._stray_a and seen.sample.has_closed(seen.model.contactors)
        if seen.is_waiting and is_sound:
            for name in (
                _OF_PRECHARGE if seen.model.has_direct_bank else _OF_PRECHARGE + _OF_LOW_BUS
            ):
                values[row[name]] = FINE


@kernel
def _observe(
    values: Floats,
    history: tuple[Records, Records, Floats],
    plain_limits: tuple[Any, ...],
    plain_now: tuple[Any, ...],
    banks: tuple[Records, Records, Records, Records],
    loads: Records,
    converters: Records,
    supervision: tuple[Bools, Floats],
) -> None:
    """Moves `history` on, and fills in `values`. Named tuples are slow to pass from Python."""
    limits, now = RigLimits(*plain_limits), Conditions(*plain_now)
    of_banks, of_rig, _ = history
    if now.span_s > 0:
        add_sample(history, limits, now, banks, loads)
        add_setpoints(of_banks, of_rig[0], limits, now, converters)
        if now.has_direct_bank:
            add_wait(of_rig[0], now, banks[0], banks[1])
        else:
            add_error(of_rig[0], limits, now)
    read_rig(values[:_OF_RIG].view(_RIG_VALUES), limits, now, of_rig, loads, banks, supervision)
    of_each = values[_OF_RIG:].view(_BANK_VALUES)
    read_banks(of_each, limits, now, of_rig, of_banks, banks, converters, supervision[1])
