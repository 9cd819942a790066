"""The averaged plant's integration in time.

Steps are a fraction of the converters' lag. Once all has settled on a bus that a direct bank holds,
one step is as long as the packs' drift allows.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.droop import target_a
from firmware_bridge.messages import ON, STOPPED
from hees.kernel import inner, kernel
from hees.models import direct, loads, packs, ports
from hees.models.converters import LEAST_V
from hees.models.dtypes import DIRECT_COUPLED, TERMINAL
from hees.models.ledger import book_bank, book_load
from hees.models.port_results import tally_bank, tally_load, tally_source, tally_switch
from hees.types import Floats, Record, Records
from hil.plants import bus as buses
from hil.plants import couplings, sources
from hil.plants.couplings import SETTLED_SHARE

# The packs change slowly, so their state is held for this long, or over one long step.
_HELD_S = 0.01
# In a long step a pack's EMF moves by at most this share of its top voltage. The step is also
# within this share of the time constant with which a direct bank settles on the bus.
_DRIFT_SHARE, _SETTLING_SHARE = 2e-4, 0.1


class Ports(NamedTuple):
    """The ports of one kind: their records in the model, and their state, which moves in place."""

    records: Records
    flows: Records
    faults: Records
    tallies: Records


class Law(NamedTuple):
    """The setpoints' scalars. The reference ramps as in `Ramp`, from `age_s` ago."""

    start_v: float
    end_v: float
    v_per_s: float
    age_s: float
    dead_band_v: float
    load_a: float
    feed_forward_ohm: float
    load_switches: int
    is_watched: bool


@kernel
def advance(
    banks: Ports,
    feeds: Ports,
    loaded: tuple[Records, Records, Records, Records],
    state: tuple[Records, Records, Records],
    inputs: tuple[Records, Records, Floats],
    law: Law,
    span_s: float,
) -> None:
    """Moves the plant on, in place.

    `loaded` has the loads' records, flows, tallies and switch tallies. `state` has the bus, the
    packs and the ledger. `inputs` has the converters' and the sources' setpoints, and the demand.
    """
    (bus_rows, states, ledger), (converters, source_setpoints, demand_w) = state, inputs
    bus, joules, count = bus_rows[0], ledger[0], len(banks.records)
    terminals, most_a = np.empty(count, TERMINAL), np.empty(count)
    passed_c, lost_c = np.empty(count), np.empty(count)
    path_s, path_v = np.zeros(count), np.zeros(count)
    done_s = 0.0
    while done_s < span_s * (1 - 1e-9):
        left_s = span_s - done_s
        held_s = left_s if left_s < 1.001 * _HELD_S else _HELD_S
        steps = math.ceil(held_s / bus.short_step_s)
        step_s, taken_s = held_s / steps, 0.0
        share = -math.expm1(-step_s / bus.lag_s)
        for k in range(count):
            most_a[k] = _hold_pack(banks, k, states[k], terminals[k], bus.bus_v)
            passed_c[k] = lost_c[k] = 0.0

        while steps > 0:
            bus_v, reach_v = bus.bus_v, law.v_per_s * (law.age_s + done_s + taken_s)
            reference_v = law.start_v + min(max(law.end_v - law.start_v, -reach_v), reach_v)
            load_a = 0.0
            for j in range(len(demand_w)):
                load_a += loaded[1][j].bus_a
            droop_v = reference_v - bus_v + law.feed_forward_ohm * (load_a - law.load_a)
            net_a, total_s, settled_a = _drive_banks(
                banks,
                (terminals, most_a, path_s, path_v),
                converters,
                bus,
                (droop_v, law.dead_band_v, share),
            )
            net_a -= _serve_loads(loaded, demand_w, law.load_switches, bus, joules, step_s)
            quiet_s = math.inf
            for i in range(len(feeds.records)):
                source, flow, fault = feeds.records[i], feeds.flows[i], feeds.faults[i]
                own_s = sources.follow(source, flow, fault, source_setpoints[i], (step_s, share))
                quiet_s = min(quiet_s, own_s)
            if len(feeds.records):
                free = buses.response(bus, net_a, total_s, step_s)
                net_a += sources.give(feeds.records, feeds.flows, source_setpoints, bus, free)

            mean_v = buses.move(bus, joules, net_a, total_s, step_s)
            _book_sources(feeds, joules, mean_v, step_s)
            for k in range(count):
                flow = banks.flows[k]
                if path_s[k] > 0:
                    flow.bus_a = flow.array_a = path_s[k] * (path_v[k] - mean_v)
                bank, terminal = banks.records[k], terminals[k]
                at_v = mean_v if path_s[k] > 0 else bus_v
                book_bank(joules, bank, terminal, flow.array_a, at_v * flow.bus_a, step_s)
                tally_bank(banks.tallies[k], flow.array_a, flow.temperature_c, step_s)
                drawn_c = packs.effective_a(bank, flow.array_a) * step_s
                lost_c[k], passed_c[k] = lost_c[k] + drawn_c, passed_c[k] + flow.array_a * step_s
                if path_s[k] > 0:  # A small supercapacitor would otherwise overshoot while held.
                    fall_v = packs.ocv_slope_v(bank, states[k].soc) * drawn_c / bank.capacity_c
                    terminal.ocv_v -= fall_v
                    terminal.emf_v -= fall_v
            bus.error_fraction = 0.0
            if law.is_watched:
                buses.watch(bus, bus_v, reference_v)

            steps, taken_s = steps - 1, taken_s + step_s
            moving_a = abs(bus.bus_v - bus_v) * (bus.capacitance_f / step_s + total_s)
            is_still = law.v_per_s == 0 or reach_v >= abs(law.end_v - law.start_v)
            if steps > 0 and moving_a < settled_a and is_still:
                quiet_s = min(quiet_s, _drift_s(banks, states), left_s - taken_s)
                if quiet_s > 0.999 * steps * step_s:
                    steps, step_s, share = 1, quiet_s, -math.expm1(-quiet_s / bus.lag_s)

        for k in range(count):
            bank, flow = banks.records[k], banks.flows[k]
            drawn_c = lost_c[k] + packs.drawn_c(bank, states[k].soc, 0.0, taken_s)
            packs.advance(bank, states[k], passed_c[k] / taken_s, taken_s, drawn_c)
            flow.voltage_v = terminals[k].emf_v - bank.series_ohm * flow.array_a
            flow.temperature_c = _temperature_c(states[k], banks.faults[k])
        done_s += taken_s


@inner
def _hold_pack(banks: Ports, k: int, state: Record, terminal: Record, bus_v: float) -> float:
    """Fills a pack's terminal, with no limit but physics. Returns its most bus current."""
    bank = banks.records[k]
    terminal.ocv_v, terminal.emf_v = packs.ocv_v(bank, state.soc), packs.emf_v(bank, state)
    terminal.discharge_a = max(terminal.emf_v, 0.0) / (2 * bank.series_ohm)
    banks.flows[k].temperature_c = _temperature_c(state, banks.faults[k])
    return ports.strongest(bank, terminal.emf_v, terminal.discharge_a, bus_v)[1]


@inner
def _drive_banks(
    banks: Ports,
    held: tuple[Records, Floats, Floats, Floats],
    converters: Records,
    bus: Record,
    drive: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Moves the converters and contactors on, and fills in each conducting path.

    Returns the banks' current into the bus, its fall for each volt more, and the current into the
    capacitor below which the bus has settled. That is zero unless a long step is possible.
    """
    (terminals, most_a, path_s, path_v), (droop_v, dead_band_v, share) = held, drive
    net_a = total_s = direct_a = 0.0
    is_settled = True
    for k in range(len(banks.records)):
        bank, flow, emf_v = banks.records[k], banks.flows[k], terminals[k].emf_v
        is_on = converters[k].mode == ON
        if bank.coupling == DIRECT_COUPLED:
            path_v[k], flow.bus_a, flow.array_a = emf_v, 0.0, 0.0
            path_s[k] = couplings.cable_siemens(bank, emf_v, flow, banks.faults[k], is_on, bus)
            direct_a += bank.max_discharge_a * flow.closed
        else:
            wanted_a = min(target_a(converters[k], droop_v, dead_band_v), most_a[k])
            flow.bus_a += share * (wanted_a - flow.bus_a)
            is_settled &= abs(wanted_a - flow.bus_a) < SETTLED_SHARE * bank.max_discharge_a
            path_s[k], path_v[k] = couplings.diode_path(bank, emf_v, flow, wanted_a, bus.bus_v)
            if path_s[k] == 0:
                couplings.convert(bank, terminals[k], flow, bus.bus_v, wanted_a == 0 and not is_on)
                net_a += flow.bus_a
        is_settled &= path_s[k] == 0 or flow.closed
        net_a, total_s = net_a + path_s[k] * (path_v[k] - bus.bus_v), total_s + path_s[k]
    return net_a, total_s, SETTLED_SHARE * direct_a * is_settled


@inner
def _serve_loads(
    loaded: tuple[Records, Records, Records, Records],
    demand_w: Floats,
    switches: int,
    bus: Record,
    joules: Record,
    step_s: float,
) -> float:
    """Books one step of the loads, and returns the current that they take."""
    (records, flows, tallies, switch_tallies), bus_v, total_a = loaded, bus.bus_v, 0.0
    powered = min(max((bus_v - bus.dead_v) / (bus.brown_out_v - bus.dead_v), 0.0), 1.0)
    for j in range(len(records)):
        on, load_w = (switches >> j) & 1, demand_w[j]
        served = powered * on
        bus.shed_j += max(load_w, 0.0) * (1 - on) * step_s
        asked_w = load_w * (on if load_w > 0 else served)
        bus_w = book_load(joules, records[j], asked_w, served, bus_v, step_s)
        power_w = loads.carried_w(records[j], asked_w, bus_v) * (served if asked_w > 0 else 1)
        tally_load(tallies[j], load_w, power_w / load_w if load_w > 0 else served, step_s)
        tally_switch(switch_tallies[j], on != 0, step_s)
        flows[j].power_w, flows[j].bus_a = power_w, bus_w / max(bus_v, LEAST_V)
        total_a += flows[j].bus_a
    return total_a


@inner
def _book_sources(feeds: Ports, joules: Record, bus_v: float, step_s: float) -> None:
    for i in range(len(feeds.records)):
        flow = feeds.flows[i]
        flow.power_w = flow.bus_a * bus_v
        joules.drawn += flow.power_w * step_s
        powers_w = flow.power_w, flow.available_w
        tally_source(feeds.tallies[i], feeds.records[i], flow.state != STOPPED, powers_w, step_s)


@inner
def _drift_s(banks: Ports, states: Records) -> float:
    """How long the packs' state may be held at their present currents."""
    per_s = 1e-9
    for k in range(len(states)):
        bank, array_a = banks.records[k], banks.flows[k].array_a
        v_per_c = abs(packs.ocv_slope_v(bank, states[k].soc)) / bank.capacity_c
        v_per_s = v_per_c * abs(array_a)
        for j in range(bank.branches):
            v_per_s += abs(bank.rc_ohm[j] * array_a - states[k].rc_v[j]) / bank.rc_time_s[j]
        per_s = max(per_s, v_per_s / (_DRIFT_SHARE * bank.max_voltage_v))
        per_s = max(per_s, v_per_c * direct.siemens(bank) / _SETTLING_SHARE)
    return 1 / per_s


@inner
def _temperature_c(state: Record, fault: Record) -> float:
    return float(state.temperature_c if math.isnan(fault.temperature_c) else fault.temperature_c)
