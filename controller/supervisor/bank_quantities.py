"""The quantity of each check of a bank. Each is scaled so that more is worse."""

import math

from controller.estimation.banks import COLDEST_C
from controller.supervisor.conditions import FINE, OFFSET_SHARE, Conditions, RigLimits
from controller.supervisor.plausibility import diode_may_conduct, frozen_s, implied_array_a
from firmware_bridge.droop import target_a
from firmware_bridge.messages import OFF
from hees.kernel import kernel
from hees.models import packs, ports, thermal
from hees.models.dtypes import BELOW, DIRECT_COUPLED
from hees.types import Floats, Record, Records

_FULL_SOC = 0.99
# A diode may carry this share of the rating of a bank that has been dropped.
_LEAST_ALLOWED = 0.02


@kernel
def read_banks(
    values: Records,
    limits: RigLimits,
    now: Conditions,
    of_rig: Records,
    histories: Records,
    banks: tuple[Records, Records, Records, Records],
    converters: Records,
    allowed: Floats,
) -> None:
    """Fills in the quantities. `banks` has their records, readings, states and terminals."""
    rig_banks, readings, states, terminals = banks
    for k in range(len(rig_banks)):
        bank, reading, history, out = rig_banks[k], readings[k], histories[k], values[k]
        _read_array(out, bank, reading, max(now.bus_v, 0.0), now.has_temperature)
        floor_v = max(history.floor_v, bank.recoverable_v)
        out.bank_undervoltage = (floor_v - reading.voltage_v) / bank.max_voltage_v
        out.bank_flat = (bank.min_voltage_v - floor_v) / bank.max_voltage_v * packs.is_battery(bank)
        out.bank_voltage_stuck = abs(history.unseen_v) / bank.max_voltage_v
        out.bank_voltage_jumped = history.jump
        out.charger_fault = reading.fault != 0
        out.charger_past_rating = (
            abs(reading.bus_a) / ports.rated_bus_a(bank.converter, now.bus_v) - 1
        )
        _read_cold_and_full(out, bank, reading, states[k], terminals[k])
        out.charger_not_following = out.charger_past_limit = out.charger_stuck_on = FINE
        out.bank_off_bus = out.contactor_open = out.contactor_welded = out.diode_conducts = FINE
        if bank.coupling == DIRECT_COUPLED:
            _read_direct(out, bank, reading, converters[k], now, k)
        elif diode_may_conduct(bank, reading, now.bus_v):
            # Dropping the bank would stop nothing, so its share of its limits is kept this way.
            is_below = bank.converter.side == BELOW
            rated_a = bank.max_discharge_a if is_below else max(bank.max_charge_a, 1e-9)
            diode_a = reading.array_a if is_below else -reading.array_a
            out.diode_conducts = diode_a / (max(allowed[k], _LEAST_ALLOWED) * rated_a)
        else:
            is_forming = k == now.forming_bank
            _read_converter(
                out, bank, reading, converters[k], (limits, now), (of_rig[0], history), is_forming
            )


@kernel
def _read_converter(
    out: Record,
    bank: Record,
    reading: Record,
    sent: Record,
    rig: tuple[RigLimits, Conditions],
    histories: tuple[Record, Record],
    is_forming: bool,
) -> None:
    (limits, now), (of_rig, history) = rig, histories
    error_v = now.reference_v - now.bus_v + now.feed_forward_v
    # Droop multiplies the noise of the voltage reading, so a range of currents is expected.
    noise_v = 0.0005 * now.reference_v + of_rig.unsure_v
    low_a = target_a(sent, error_v - noise_v, now.dead_band_v)
    high_a = target_a(sent, error_v + noise_v, now.dead_band_v)
    if is_forming and sent.mode != OFF:
        low_a, high_a = sent.min_a, sent.max_a
    astray_a = max(low_a - reading.bus_a, reading.bus_a - high_a) - history.unsure_a
    rated_a = max(bank.max_discharge_a, bank.max_charge_a) * bank.max_voltage_v
    rated_a /= max(max(now.bus_v, 0.0), limits.min_v)
    rated_a = min(rated_a, ports.rated_bus_a(bank.converter, max(now.bus_v, limits.min_v)))
    out.charger_not_following = (astray_a - 0.25 * max(abs(low_a), abs(high_a))) / rated_a
    if sent.mode == OFF:
        out.charger_stuck_on = abs(reading.bus_a) / rated_a if frozen_s(of_rig) == 0 else FINE
    # Outside the window there is no time to wait, and even a small current does harm.
    elif out.bank_undervoltage > 0.002:
        out.charger_past_limit = (reading.bus_a - 2 * sent.max_a) / rated_a
    elif out.bank_overvoltage > 0:
        out.charger_past_limit = (2 * sent.min_a - reading.bus_a) / rated_a


@kernel
def _read_direct(
    out: Record, bank: Record, reading: Record, sent: Record, now: Conditions, k: int
) -> None:
    closed, welded = (now.closed >> k) & 1 == 1, (now.welded >> k) & 1 == 1
    if closed or not bank.has_contactor:
        drop_v = bank.converter.resistance_ohm * reading.array_a
        out.bank_off_bus = abs(reading.voltage_v - drop_v - now.bus_v) / bank.max_voltage_v
    if bank.has_contactor:
        out.contactor_open = now.serving and not closed
        if now.precharging and not closed and reading.array_a > 0:
            # Even a bank that is too cold to discharge may fill the bus capacitor.
            out.bank_past_limit = FINE
        flows = abs(reading.array_a) > 0.05 * bank.max_discharge_a
        out.contactor_welded = welded or (sent.mode == OFF and (closed or flows))


@kernel
def _read_cold_and_full(
    out: Record, bank: Record, reading: Record, state: Record, terminal: Record
) -> None:
    """The limits that cannot wait for a second's overload: the cold, and a full direct bank."""
    discharge, charge = thermal.cold_shares(bank, state.temperature_c)
    takes_charge = bank.chargeable and bank.max_charge_a > 0
    out.bank_too_cold = 1 - discharge
    out.bank_too_cold_to_charge = discharge - charge if takes_charge else FINE
    high_a = discharge * bank.max_discharge_a if discharge < 1 else math.inf
    low_a = charge * bank.max_charge_a if charge < 1 else math.inf
    if bank.coupling == DIRECT_COUPLED and terminal.charge_a == 0:
        is_full = state.soc > _FULL_SOC or reading.voltage_v >= bank.max_voltage_v
        low_a = 0.0 if is_full or not takes_charge else low_a
    offset_a, array_a = OFFSET_SHARE * bank.max_discharge_a, reading.array_a
    out.bank_past_limit = max(array_a - 1.1 * high_a, -array_a - 1.1 * low_a) / offset_a


@kernel
def _read_array(
    out: Record, bank: Record, reading: Record, bus_v: float, has_temperature: bool
) -> None:
    hot_c = reading.temperature_c - bank.max_temperature_c if has_temperature else FINE
    everything = hot_c + reading.voltage_v + reading.array_a + reading.bus_a
    open_circuit = has_temperature and reading.temperature_c < COLDEST_C
    out.bank_reading_invalid = open_circuit or not math.isfinite(everything)
    out.bank_overtemperature = hot_c
    out.bank_overvoltage = reading.voltage_v / bank.max_voltage_v - 1
    ideal_a, modelled_a = implied_array_a(bank, reading, bus_v)
    apart_a = max(ideal_a - reading.array_a, reading.array_a - modelled_a)
    rated_a = max(bank.max_discharge_a, bank.max_charge_a)
    out.bank_sensors_disagree = (apart_a - 0.25 * min(abs(ideal_a), abs(modelled_a))) / rated_a
    # The bus current shows an overcurrent too, should the array's own sensor have failed. Its
    # noise is magnified where the array's voltage is low.
    giving_a = taking_a = reading.array_a
    if reading.voltage_v > 0.2 * bank.max_voltage_v:
        giving_a = max(giving_a, (ideal_a + modelled_a) / 2)
        taking_a = min(taking_a, modelled_a)
    charge_a = bank.max_charge_a * bank.chargeable
    out.bank_overcurrent = max(
        giving_a / bank.max_discharge_a - 1,
        (-taking_a - charge_a) / max(charge_a, 0.2 * bank.max_discharge_a),
    )
