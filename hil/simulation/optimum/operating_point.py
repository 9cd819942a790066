"""The full model around one schedule, in the terms that the convex programme takes."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.buffer import steerable
from hees.kernel import kernel
from hees.models import loads, packs, ports, thermal
from hees.models.dtypes import SUPPLY_COUPLED, TERMINAL
from hees.models.model import Model
from hees.types import Floats, Record, Records
from hil.simulation.optimum.steps import Steps
from hil.simulation.stress import stress_weights

DISCHARGE, CHARGE = 0, 1
_TRIAL_VOLTAGES = 29

# One bank in one step. Pairs are by direction, and currents are the array's.
PORT = np.dtype(
    [
        ("ocv_v", "f8"),
        ("ocv_v_per_j", "f8"),
        ("array_a", "f8"),
        ("bus_w", "f8"),
        ("peukert_ratio", "f8"),
        ("cell_limit_a", "f8", 2),
        ("rating_a", "f8", 2),
        # From the EMF to the bus, it loses idle_w + loss_v |I| + loss_ohm I^2.
        ("idle_w", "f8", 2),
        ("loss_v", "f8", 2),
        ("loss_ohm", "f8", 2),
    ]
)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What the banks do, by [step, bank]. States also have a row for the end.

    `cell_w` is open-circuit voltage times current, and `rc_v` has a third axis for the branch.
    """

    stored_j: Floats
    rc_v: Floats
    cell_w: Floats

    @classmethod
    def resting(cls, stored_j: Floats, rc_v: Floats, steps: int) -> "Trajectory":
        states = (np.repeat(it[None], steps + 1, axis=0) for it in (stored_j, rc_v))
        return cls(next(states), next(states), np.zeros((steps, len(stored_j))))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The rig along a trajectory, by step and then by bank.

    A step's mean state is `end_share` of the way from its start to its end. `demand_w` is what the
    loads take from the bus. `ripple_w` is the RMS of what a bank takes of its changes within a
    step, which costs `ripple_loss_w`. Below `least_w`, a converter is better off.
    """

    ports: Records
    end_share: Floats
    stored_j: Floats
    polarisation_v: Floats
    bus_v: Floats
    demand_w: Floats
    ripple_w: Floats
    ripple_loss_w: Floats
    least_w: Floats

    @classmethod
    def of(cls, model: Model, steps: Steps, along: Trajectory) -> "OperatingPoint":
        # The mission takes an epoch's voltages from its start.
        end_share = (1 - 1 / np.diff(steps.edges)) / 2
        stored_j, rc_v = (
            it[:-1] + end_share[:, None] * np.diff(it, axis=0)
            for it in (along.stored_j, along.rc_v.sum(axis=2))
        )
        at = np.zeros(stored_j.shape, PORT)
        _fill_cells(model.banks, stored_j, along.cell_w, model.temperature_c, at)
        emf_v, array_a = at["ocv_v"] - rc_v, at["array_a"].copy()
        if model.has_direct_bank:
            path_ohm = model.banks["series_ohm"] + model.banks["converter"]["resistance_ohm"]
            bus_v = (emf_v - path_ohm * array_a)[:, model.is_direct].mean(axis=1)
            bus_v = bus_v.clip(model.rig.cti.min_voltage_v, model.rig.cti.max_voltage_v)
        else:
            trials_v, load_w = np.linspace(*model.bus_window_v, _TRIAL_VOLTAGES), steps.load_w
            bus_v = _best_v(model.banks, model.loads, emf_v, array_a, steps.mean(load_w), trials_v)
        _fill_converters(model.banks, emf_v, bus_v, at)
        step = steps.of_epoch
        by_epoch_w = _demands_w(model.loads, steps.load_w, bus_v[step])
        demand_w = steps.mean(by_epoch_w)
        ripple_w = np.outer(by_epoch_w - demand_w[step], ripple_shares(model))
        rippled_a = array_a[step] + ripple_w / emf_v[step]
        extra_w = steps.mean(loss_w(at[step], rippled_a)) - loss_w(at, array_a)
        ripple_w, least_w = np.sqrt(steps.mean(ripple_w**2)), _least_w(model, at)
        return cls(
            at, end_share, stored_j, rc_v, bus_v, demand_w, ripple_w, extra_w.sum(axis=1), least_w
        )


def loss_w(at: Records, array_a: Floats) -> Floats:
    """The loss at these currents, without the idle loss."""
    volts, ohms = (
        np.where(array_a < 0, at[name][..., CHARGE], at[name][..., DISCHARGE])
        for name in ("loss_v", "loss_ohm")
    )
    return np.array(volts * abs(array_a) + ohms * array_a**2)


def battery_shares(model: Model) -> Floats:
    """The batteries' shares of a power that stress them least."""
    weights = stress_weights(model)
    shares = np.divide(model.rested(model.initial_soc)["ocv_v"] ** 2, weights + (weights == 0))
    return np.array(shares * (weights > 0) / shares[weights > 0].sum())


def ripple_shares(model: Model) -> Floats:
    """The banks' shares of a brief change in the load: supercapacitors take it where they can."""
    banks = model.banks
    rated_w = banks["max_discharge_a"] * banks["max_voltage_v"]
    rated_w = np.minimum(rated_w, banks["converter"]["max_power_w"])
    rated_w *= steerable(banks, ~model.in_base_group)
    return np.array(rated_w / rated_w.sum()) if rated_w.any() else battery_shares(model)


def _least_w(model: Model, at: Records) -> Floats:
    """The power at which a converter gains as much as its idle loss costs.

    Leaving p to batteries that give P costs p^2, and an idle loss f costs 2 P f.
    """
    idle_w = at["idle_w"].mean(axis=2)
    battery_w = abs(at["bus_w"] @ model.in_base_group)[:, None]
    return np.array(np.maximum(np.sqrt(2 * battery_w * idle_w) * ~model.in_base_group, 2 * idle_w))


@kernel
def _fill_cells(
    banks: Records, stored_j: Floats, cell_w: Floats, temperature_c: float, out: Records
) -> None:
    for k in range(len(banks)):
        bank = banks[k]
        discharge, charge = thermal.cold_shares(bank, temperature_c)
        share = thermal.hot_share(bank, temperature_c)
        for i in range(len(out)):
            port, soc = out[i, k], packs.soc_at_energy(bank, max(stored_j[i, k], 0.0))
            # An empty supercapacitor has no voltage to divide by.
            port.ocv_v = max(packs.ocv_v(bank, soc), 0.02 * bank.max_voltage_v)
            port.ocv_v_per_j = packs.ocv_slope_v(bank, soc) / (bank.capacity_c * port.ocv_v)
            port.array_a = cell_w[i, k] / port.ocv_v
            some_a = port.array_a + 1e-12
            port.peukert_ratio = packs.effective_a(bank, some_a) / some_a
            by_power_a = port.ocv_v / 2 / bank.series_ohm
            port.cell_limit_a[DISCHARGE] = share * min(discharge * bank.max_discharge_a, by_power_a)
            port.cell_limit_a[CHARGE] = share * charge * bank.max_charge_a * bank.chargeable


@kernel
def _fill_converters(banks: Records, emf_v: Floats, bus_v: Floats, out: Records) -> None:
    for i in range(len(out)):
        for k in range(len(banks)):
            port = out[i, k]
            if port.array_a != 0:
                port.bus_w = bus_v[i] * ports.bus_a(banks[k], emf_v[i, k], bus_v[i], port.array_a)
            for direction in range(2):
                _fit(banks[k], emf_v[i, k], bus_v[i], direction, port)


@kernel
def _fit(bank: Record, emf_v: float, bus_v: float, direction: int, port: Record) -> None:
    """A port's rating in one direction, and a parabola through its loss at three currents."""
    sign, limit_a = 1.0 - 2 * direction, port.cell_limit_a[direction]
    rated_a = ports.rated_bus_a(bank.converter, bus_v)
    if bank.coupling == SUPPLY_COUPLED:
        rated_a = min(rated_a, bank.max_sink_a if direction == CHARGE else bank.max_source_a)
    port.rating_a[direction] = np.inf
    if limit_a > 0 and sign * ports.bus_a(bank, emf_v, bus_v, sign * limit_a) > rated_a:
        limit_a = max(sign * ports.array_a(bank, emf_v, bus_v, sign * rated_a), 0.0)
        port.rating_a[direction] = limit_a
    high_a = max(min(abs(port.array_a), limit_a), 0.05 * limit_a, 1e-6)
    idle_w = _loss_w(bank, emf_v, bus_v, sign * 1e-9 * high_a)
    half_w = _loss_w(bank, emf_v, bus_v, sign * high_a / 2) - idle_w
    high_w = max(_loss_w(bank, emf_v, bus_v, sign * high_a) - idle_w, 0.0)
    linear_w = min(max(4 * half_w - high_w, 0.0), high_w)
    port.idle_w[direction], port.loss_v[direction] = max(idle_w, 0.0), linear_w / high_a
    port.loss_ohm[direction] = (high_w - linear_w) / high_a**2


@kernel
def _loss_w(bank: Record, emf_v: float, bus_v: float, array_a: float) -> float:
    return emf_v * array_a - bus_v * ports.bus_a(bank, emf_v, bus_v, array_a)


@kernel
def _best_v(
    banks: Records,
    rig_loads: Records,
    emf_v: Floats,
    array_a: Floats,
    load_w: Floats,
    trials_v: Floats,
) -> Floats:
    """For each step, the bus voltage at which its currents are within limits and lose least."""
    out, terminals = np.empty(len(load_w)), np.zeros(1, TERMINAL)
    for i in range(len(out)):
        least_w = np.inf
        for bus_v in trials_v:
            cost_w = loads.demand_w(rig_loads, load_w[i], bus_v, 1.0)
            cost_w += 10 * loads.refused_w(rig_loads, load_w[i], bus_v)[0]
            for k in range(len(banks)):
                terminal = terminals[0]
                terminal.emf_v = emf_v[i, k]
                terminal.charge_a = terminal.discharge_a = abs(array_a[i, k])
                lowest_a, highest_a = ports.bus_range(banks[k], terminal, bus_v)
                wanted_a = ports.bus_a(banks[k], emf_v[i, k], bus_v, array_a[i, k])
                refused_a = max(wanted_a - highest_a, lowest_a - wanted_a, 0.0)
                cost_w += bus_v * (10 * refused_a * (array_a[i, k] != 0) - wanted_a)
            if cost_w <= least_w:
                least_w, out[i] = cost_w, bus_v
    return out


@kernel
def _demands_w(rig_loads: Records, load_w: Floats, bus_v: Floats) -> Floats:
    out = np.empty(len(bus_v))
    for i in range(len(out)):
        out[i] = loads.demand_w(rig_loads, load_w[i], bus_v[i], 1.0)
    return out
