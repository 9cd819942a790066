"""Gains, times and the voltage window of the live loop, derived from the rig."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.capabilities import capabilities_of
from firmware_bridge.messages import Capability
from hees.errors import InputError
from hees.models import loads, packs, ports
from hees.models.dtypes import ABOVE, ANY_SIDE, BELOW
from hees.models.model import Model
from hees.rig import Rig
from hees.rig.devices import BAND_FRACTION
from hees.rig.parts import Bus
from hees.types import Floats, Ints

DEAD_BAND_FRACTION = 0.005
# Loads are counted on to work down to this fraction of the bus's lowest voltage.
BROWN_OUT_FRACTION = 0.9
# Droop, in bus capacitance for each converter lag. This leaves a phase margin of 52 degrees.
_DROOP_GAIN = 1.0
# The window counts on only this gain, with a dip this much deeper than the settled one. The rest is
# for the load that a step comes on top of, which takes more current as the bus dips.
_COUNTED_GAIN = 0.7
_DROOP_OVERSHOOT = 1.22
# Feed-forward leaves this share of that dip.
_FED_FORWARD_SHARE = 0.45
# The host loop crosses over at this many radians for each delay.
_CROSSOVER = 0.36
# While the reference moves, the bus trails it by this fraction.
_SLEW_ERROR = 0.004
_DIP_MARGIN = 0.9
# With nothing known of the load, expect a step of this share of what the banks can give.
_ASSUMED_STEP_SHARE = 0.2
# A bank that must stay above the bus should give its full current down to this share of its energy.
_LOW_SHARE = 0.1
# A floor that an unexpected step has raised stays for this long after the last such step.
_FLOOR_HOLD_S = 60.0
# Supplies are ticked twice in a round of polling, within these rates.
_SUPPLY_RATES_HZ = (5, 50)
# The share of its limit that a voltage-forming supply can be counted on to have free.
_FORMING_FREE_SHARE = 0.8


@dataclass(frozen=True)
class VoltageWindow:
    """The references at which the bus survives a load step of `step_w`."""

    step_w: float
    min_v: float
    max_v: float
    dip_fraction: float

    def clip(self, bus_v: float) -> float:
        return min(max(bus_v, self.min_v), self.max_v)


@dataclass(frozen=True, eq=False)
class SupplyTuning:
    """Tuning for off-the-shelf converters. `covered_w` is the step they take with no host."""

    poll_s: float
    ttl_s: float
    stiff_a_per_v: float
    rated_a: Floats
    covered_w: float

    @classmethod
    def of(cls, model: Model, poll_s: float, ttl_s: float) -> "SupplyTuning":
        rig = model.rig
        terminals = model.rested(np.full(len(model.banks), 0.8))
        highest_a = ports.bus_ranges(model.banks, terminals, rig.fixed_voltage_v)[1]
        rated_a = np.minimum(model.banks["max_source_a"], model.banks["max_discharge_a"])
        stiff_a_per_v = _COUNTED_GAIN * rig.cti.capacitance_f / rig.control.charger_lag_s
        covered_w = _FORMING_FREE_SHARE * float(highest_a.max()) * rig.fixed_voltage_v
        return cls(poll_s, ttl_s, stiff_a_per_v, rated_a, covered_w)

    @property
    def rate_hz(self) -> float:
        return min(max(round(2 / self.poll_s), _SUPPLY_RATES_HZ[0]), _SUPPLY_RATES_HZ[1])


@dataclass(frozen=True)
class Tuning:
    """The timing and gains of the control loop."""

    period_s: float
    delay_s: float
    ttl_s: float
    capacitance_f: float
    droop_a_per_v: float
    kp_a_per_v: float
    ki_a_per_v_s: float
    max_dip_fraction: float
    step_w: float
    slew_v_per_s: float | None
    supplies: SupplyTuning | None = None
    # Each default below is how a record that lacks the field was made.
    rejects_outliers: bool = False
    trims_limits: bool = False
    floor_hold_s: float | None = None
    # The host leaves it to droop to answer what a dip adds to the loads' current.
    refers_load: bool = False
    feeds_forward: bool = False
    # The window keeps dips above the loads' brown-out, and rises below the chopper if it can.
    spares_loads: bool = False
    # An empty supercapacitor may fall further by self-discharge.
    allows_leak: bool = False
    # A debounce counts all of the time between two samples that are past its level.
    counts_gaps: bool = False

    @classmethod
    def of(
        cls, model: Model, rate_hz: float | None = None, expected_step_w: float | None = None
    ) -> "Tuning":
        control, capacitance_f = model.rig.control, model.rig.cti.capacitance_f
        link, supplies = capabilities_of(model.rig), None
        if link.poll_s is not None:
            supplies = SupplyTuning.of(model, link.poll_s, link.usual_ttl_s)
            if "rate_hz" not in control.model_fields_set:
                rate_hz = rate_hz or supplies.rate_hz
        period_s = 1 / (rate_hz or control.rate_hz)
        # A step can just miss one sample, and that sample can just miss one tick.
        delay_s = 2 * period_s + control.charger_lag_s
        if link.poll_s is not None:
            # A reading waits for a round of polling and a tick, and its answer for another round.
            delay_s = 2 * link.poll_s + period_s + control.charger_lag_s
        droop = Capability.DROOP in link.features
        kp_a_per_v = _CROSSOVER * capacitance_f / delay_s
        droop_a_per_v = control.droop_a_per_v or _DROOP_GAIN * capacitance_f / control.charger_lag_s
        return cls(
            period_s=period_s,
            delay_s=delay_s,
            ttl_s=model.rig.link.ttl_s or max(link.usual_ttl_s, 5 * period_s),
            capacitance_f=capacitance_f,
            droop_a_per_v=droop_a_per_v * droop,
            kp_a_per_v=kp_a_per_v,
            ki_a_per_v_s=kp_a_per_v**2 / (8 * capacitance_f),
            max_dip_fraction=control.max_dip_fraction or (0.05 if droop or supplies else 0.15),
            step_w=control.max_step_w or expected_step_w or _ASSUMED_STEP_SHARE * rated_w(model),
            slew_v_per_s=control.slew_v_per_s,
            supplies=supplies,
            rejects_outliers=True,
            trims_limits=True,
            floor_hold_s=_FLOOR_HOLD_S,
            refers_load=True,
            allows_leak=True,
            feeds_forward=control.feed_forward and why_no_feed_forward(model.rig) is None,
            spares_loads=supplies is None,
            counts_gaps=True,
        )

    @property
    def is_possible(self) -> bool:
        """Whether setpoints outlive the next sample and the tick that answers it."""
        return self.ttl_s >= 3 * self.period_s * (1 - 1e-9)

    def require_possible(self) -> None:
        if not self.is_possible:
            raise InputError(f"link.ttl_s: must be at least {3 * self.period_s:g} s at this rate")

    @property
    def stale_s(self) -> float:
        """The age at which a sample is stale: shortly before the setpoints would expire."""
        return 0.75 * self.ttl_s

    def slew_at(self, reference_v: float) -> float:
        """How fast the reference may move. Droop makes up at once what the host sends late."""
        per_s = max(1 / self.delay_s, self.droop_a_per_v / self.capacitance_f)
        return self.slew_v_per_s or _SLEW_ERROR * reference_v * per_s

    def moving_s(self, reference_v: float) -> float:
        """About how long a load waits for the reference to rise by a quarter."""
        return 8 * self.delay_s + 0.25 * reference_v / self.slew_at(reference_v)

    def slew_change_at(self, reference_v: float) -> float:
        """The largest change of slope in a tick, as each change makes the reference jump."""
        return _SLEW_ERROR * reference_v / self.period_s

    def window(self, model: Model, step_w: float) -> VoltageWindow:
        """The references that survive `step_w`, or else the best single voltage."""
        bus = model.rig.cti
        grid_v = np.geomspace(bus.min_voltage_v, bus.max_voltage_v, 64)
        dips = self.dip_fractions(model, step_w, grid_v)
        moved_v, lowest_v, highest_v = grid_v * dips, bus.lowest_v, bus.highest_v
        if self.spares_loads:
            moved_v, (lowest_v, highest_v) = moved_v / _DIP_MARGIN, serving_range_v(model)
        clear = (grid_v + moved_v < highest_v) & (grid_v - moved_v > lowest_v)
        good = np.flatnonzero(clear & (dips <= _DIP_MARGIN * self.max_dip_fraction))
        if self.spares_loads and (unchopped := (grid_v + moved_v)[good] < chopper_v(bus)).any():
            good = good[unchopped]
        if not len(good):
            good = np.array([len(dips) - 1 - np.argmin((dips + ~clear)[::-1])])
        good = _on_every_side(model, grid_v, dips, good)
        return VoltageWindow(
            step_w, float(grid_v[good[0]]), float(grid_v[good[-1]]), float(dips[good].max())
        )

    def dip_fractions(self, model: Model, step_w: float, bus_v: Floats) -> Floats:
        """How far a step on the least efficient load moves the bus, at the worst timing."""
        bus_w = loads.worst_bus_w(model.loads, step_w, bus_v)
        # Until the host answers, the step comes out of the bus capacitor.
        missing_j, offset = bus_w * self.delay_s, _SLEW_ERROR
        if self.supplies is not None:
            # Or only as much of it as the voltage-forming supply cannot give, after its own lag.
            uncovered_w = np.maximum(bus_w - self.supplies.covered_w, 0)
            missing_j = uncovered_w * self.delay_s + bus_w * model.rig.control.charger_lag_s
            offset = BAND_FRACTION
        spent = 2 * missing_j / (self.capacitance_f * bus_v**2)
        dips = 1 - np.sqrt(np.maximum(1 - spent, 0)) + offset
        if self.droop_a_per_v > 0:
            stiff = _COUNTED_GAIN * self.capacitance_f / model.rig.control.charger_lag_s
            settled = bus_w / (min(self.droop_a_per_v, stiff) * bus_v**2)
            settled *= _FED_FORWARD_SHARE if self.feeds_forward else 1.0
            dips = np.minimum(dips, DEAD_BAND_FRACTION + _DROOP_OVERSHOOT * settled * (1 + settled))
        return np.asarray(np.minimum(dips, 1.0))


def _on_every_side(model: Model, grid_v: Floats, dips: Floats, good: Ints) -> Ints:
    """Those of the `good` voltages that leave each one-way converter its full current in a step.

    Dispatch would go to the very edge of a side. The rig's fixed voltage is never given up for it.
    """
    fixed = int(np.abs(grid_v[good] - model.rig.fixed_voltage_v).argmin())
    first, last = 0, len(good) - 1
    for bank in model.banks[model.banks["converter"]["side"] != ANY_SIDE]:
        headroom_v = bank["converter"]["headroom_v"]
        if bank["converter"]["side"] == BELOW:
            full_v = packs.ocv_v(bank, packs.soc_at_energy(bank, bank["full_j"]))
            too_low = grid_v[good] * (1 - dips[good]) < full_v + headroom_v
            first = max(first, min(int(too_low.sum()), fixed))
        else:
            low_j = bank["empty_j"] + _LOW_SHARE * (bank["full_j"] - bank["empty_j"])
            sag_v = (bank["series_ohm"] + bank["rc_ohm"].sum()) * bank["max_discharge_a"]
            loaded_v = packs.ocv_v(bank, packs.soc_at_energy(bank, low_j)) - sag_v
            low_enough = grid_v[good] * (1 + dips[good]) < loaded_v - headroom_v
            last = min(last, max(int(low_enough.sum()) - 1, fixed))
    return good[first : last + 1]


def serving_range_v(model: Model) -> tuple[float, float]:
    """The bus voltages at which every load is served, and nothing trips."""
    bus, converters, load_v = model.rig.cti, model.loads["converter"], model.loads["voltage_v"]
    least_v = (load_v + converters["headroom_v"])[converters["side"] == BELOW]
    most_v = (load_v - converters["headroom_v"])[converters["side"] == ABOVE]
    return float(least_v.max(initial=brown_out_v(bus))), float(most_v.min(initial=bus.highest_v))


def why_no_feed_forward(rig: Rig) -> str | None:
    """Why a rig's device cannot feed the loads' current forward, or None if it can."""
    if rig.devices:
        return "off-the-shelf converters do not offer it"
    if rig.has_direct_bank:
        return "a direct bank holds the bus"
    if not rig.control.droop:
        return "it works through droop, and control.droop is false"
    if not all(load.current_sensor for load in rig.loads):
        return "it needs a current sensor on every load"
    return None


def brown_out_v(bus: Bus) -> float:
    """The bus voltage below which loads go unserved, or the rig trips."""
    return max(BROWN_OUT_FRACTION * bus.min_voltage_v, bus.lowest_v)


def chopper_v(bus: Bus) -> float:
    """Where a brake chopper is taken to act: halfway to the upper trip level."""
    return (bus.max_voltage_v + bus.highest_v) / 2


def rated_w(model: Model) -> float:
    """What the banks can put on the bus when nearly full."""
    return peak_bus_w(model, np.full(len(model.banks), 0.8))


def peak_bus_w(model: Model, soc: Floats) -> float:
    """The most that rested banks can put on the bus."""
    bus, terminals = model.rig.cti, model.rested(soc)
    return max(
        float(bus_v * ports.bus_ranges(model.banks, terminals, bus_v)[1].sum())
        for bus_v in np.geomspace(bus.min_voltage_v, bus.max_voltage_v, 32).tolist()
    )
