"""Seeded random scenarios: rigs close to their limits, with or without random faults."""

from dataclasses import replace

import numpy as np

from controller.dispatch import exact
from controller.dispatch.problem import Problem
from controller.tuning import Tuning, peak_bus_w
from hees.models import direct, packs, ports
from hees.models.model import Model
from hil.scenarios.faults import BANK_SENSORS, KINDS, SENSORS, Fault
from hil.scenarios.scenario import ScenarioFile, with_model
from tests.support.ordinary_rigs import TOPOLOGIES, ordinary_rig
from tests.support.rigs import model_of, random_rig, rig_data, scale_w

DURATION_S = 4.0
# A seed means the same run only while these lists stay as they are.
_POLICIES = ["ecd", "sbf", "mebt", "lowpass", "icr", "gcr", "lookahead"]
_OF_WIRING = ["cold_bank", "contactor_open", "contactor_welded"]
_OF_SOURCES = [kind for kind in KINDS if kind.startswith(("source_", "load_"))]
# No software can stop a converter that ignores "off"; that takes a fuse or a contactor.
STOPPABLE = [kind for kind in KINDS if kind not in ("charger_welded", *_OF_WIRING, *_OF_SOURCES)]
# No host can act while it is stalled, or sooner than its link. With these faults the device keeps
# limits of its own, as one built on the C library does. With the rest, the controller is alone.
_OF_LINK = {"link_cut", "link_delay", "corrupt_frames", "host_stall"}


def _rig(rng, seed):
    name = rng.choice(["four-bank", "eight-bank", "random"])
    data = random_rig(seed, int(rng.integers(2, 7))) if name == "random" else rig_data(name)
    data["control"] = {"droop": bool(rng.random() < 0.75)}
    for cell in data["cells"].values():
        if cell["kind"] == "supercapacitor":  # Small enough to run empty or full in seconds.
            cell["capacitance_f"] = float(rng.choice([30, 100, 3000]))
    # One bank is always sound, so that the rig can start and take regeneration.
    for bank in data["banks"]:
        is_battery = data["cells"][bank["cell"]]["kind"] == "battery"
        socs = [0.03, 0.5, 0.999] if is_battery else [0.28, 0.6, 0.99]
        bank.pop("initial_ocv_v", None)
        bank["initial_soc"] = float(rng.choice(socs))
    data["banks"][-1] |= {"initial_soc": 0.6, "chargeable": True}
    return model_of(data)


def _fault(rng, model, pulse_w, kinds=STOPPABLE):
    kind, k = str(rng.choice(kinds)), rng.integers(len(model.banks))
    bank, bus_v = model.banks[k], model.rig.cti.max_voltage_v
    sensor, signed = str(rng.choice(SENSORS)), float(rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0))
    if sensor == "temperature_c" and kind != "sensor_nan":
        sensor = "bank_voltage_v"  # Nothing else measures temperature, so a lie cannot be caught.
    rated_a = bank["max_discharge_a"]
    spans = {
        "cti_voltage_v": bus_v,
        "bank_voltage_v": bank["max_voltage_v"],
        "load_power_w": pulse_w,
    }
    values = {
        "bank": model.rig.bank_names[k],
        "sensor": sensor,
        "offset": signed * float(spans.get(sensor, rated_a)),
        "direction": str(rng.choice(["both", "to_host", "to_device"])),
        "delay_s": rng.uniform(0.005, 0.2),
        "probability": rng.uniform(0.05, 1),
        "temperature_c": rng.uniform(50, 90),
        "power_w": pulse_w * rng.uniform(1, 20),
        "resistance_ohm": bus_v**2 / pulse_w * 10 ** rng.uniform(-3, 0),
    }
    _, required, optional = KINDS[kind]
    fault = {key: values[key] for key in (*required, *optional) if key in values}
    if "sensor" in fault and sensor not in BANK_SENSORS:
        del fault["bank"]
    if kind == "charger_stuck" and rng.random() < 0.5:
        fault["current_a"] = float(rng.uniform(-2, 2) * rated_a * bank["min_voltage_v"] / bus_v * 2)
    if rng.random() < 0.5:
        fault["for_s"] = 10 ** rng.uniform(-2, 0.2)
    return fault | {"kind": kind, "at_s": rng.uniform(0, DURATION_S - 1)}


def random_scenario(seed, faulty):
    """The hardware is up to 20 % off the rig file, with or without faults."""
    rng = np.random.default_rng([seed, faulty])
    model = _rig(rng, seed)
    sound = model.rested(model.initial_soc)[-1]
    pulse_w = min(scale_w(model), _peak_w(model) / 2)
    pulse_w = min(pulse_w, 0.4 * sound["emf_v"] * sound["discharge_a"])
    while not _holds(model, 1.5 * pulse_w):
        pulse_w *= 0.7
    levels_w = pulse_w * np.array([0, 0.05, 0.5, 1, -0.5])
    return _scenario(rng, seed, model, levels_w, _fault, faulty)


def _scenario(rng, seed, model, levels_w, draw_fault, faulty):
    pulse_w = float(max(levels_w))
    times_s = [0.0, *np.sort(rng.uniform(0, DURATION_S, 5)).tolist()]
    factors = ("cti_capacitance", "charger_lag", "capacity", "resistance", "converter_loss")
    data = {
        "format": 1,
        "rig": model.rig.name,
        "seed": seed,
        "duration_s": DURATION_S,
        "policy": str(rng.choice(["gcr", *_POLICIES])),
        "load": [[t, float(rng.choice(levels_w))] for t in times_s],
        "mismatch": {name: rng.uniform(0.8, 1.2) for name in factors},
        "faults": [draw_fault(rng, model, pulse_w) for _ in range(faulty * rng.integers(1, 4))],
    }
    data["local_limit"] = any(fault["kind"] in _OF_LINK for fault in data["faults"])
    if faulty and rng.random() < 0.3:
        data["commands"] = [{"at_s": 2.0, "action": "reset"}, {"at_s": 2.1, "action": "arm"}]
    return with_model(f"seed {seed}", ScenarioFile.model_validate(data), model, None)


def _ordinary_rig(rng, seed):
    """A rig as people build it, perhaps in the cold, and perhaps with a battery near an end."""
    data = ordinary_rig(seed, TOPOLOGIES[seed % len(TOPOLOGIES)])
    data["control"].pop("max_step_w", None)
    data["control"]["rate_hz"] = min(data["control"]["rate_hz"], 200.0)
    battery, cell = data["banks"][0], data["cells"]["battery"]
    if rng.random() < 0.5:
        cell["min_temperature_c"] = -20.0
        cell["resistance_by_temperature"] = [[-20.0, 3.0], [0.0, 1.6], [25.0, 1.0]]
        cell["heat_capacity_j_per_k"] = 20 * cell["capacity_ah"]
    if rng.random() < 0.3:
        data["virtual"] = {"temperature_c": float(rng.uniform(-15, 6))}
    # Direct banks must start at one voltage, inside the bus's window.
    if sum(bank.get("direct", False) for bank in data["banks"]) < 2 and rng.random() < 0.4:
        moved = battery | {"initial_soc": float(rng.choice([0.1, 0.97, 0.999]))}
        volts = battery["series"] * np.interp(moved["initial_soc"], cell["soc"], cell["ocv_v"])
        bus = data["cti"]
        if not moved.get("direct") or 1.03 * bus["min_voltage_v"] < volts < bus["max_voltage_v"]:
            data["banks"][0] = moved
    return data


def _spare_w(model):
    """The power that the banks can take, and can give, for the whole run."""
    model, bus = model.at_ambient(), model.rig.cti
    states = packs.rested_states(model.initial_soc, model.temperature_c)
    terminals = packs.terminals(model.banks, states, DURATION_S)
    behind, direct_a, voltages_v = ~model.is_direct, np.zeros(2), [model.rig.fixed_voltage_v]
    if model.has_direct_bank:
        voltages_v = [direct.equivalent(model.banks, terminals)[0]]
        room_v = np.array([bus.max_voltage_v - voltages_v[0], voltages_v[0] - bus.min_voltage_v])
        # In time, any one direct bank may be left with all of the current.
        each_a = [
            np.minimum(
                [terminal["charge_a"], terminal["discharge_a"]],
                room_v * bank["capacity_c"] / max(packs.ocv_slope_v(bank, soc), 1e-9) / DURATION_S,
            )
            for bank, terminal, soc in zip(model.banks, terminals, model.initial_soc, strict=True)
            if direct.siemens(bank)
        ]
        direct_a = np.min(each_a, axis=0)
    else:
        voltages_v = [bus.min_voltage_v, *voltages_v, bus.max_voltage_v]
    spare_w = []
    for bus_v in voltages_v:
        lowest_a, highest_a = ports.bus_ranges(model.banks, terminals, bus_v)
        spare_w.append(bus_v * (direct_a + np.array([-lowest_a @ behind, highest_a @ behind])))
    rated_w = model.loads["converter"]["max_power_w"].min()
    return np.minimum(np.max(spare_w, axis=0), rated_w).tolist()


def _fitting_fault(rng, model, pulse_w):
    """A fault of a part that the rig has, and whose harm some switch can stop."""
    rig = model.rig
    while True:
        fault = _fault(rng, model, pulse_w, [*STOPPABLE, *_OF_WIRING, *_OF_WIRING])
        if fault["kind"] == "cold_bank":
            fault["temperature_c"] = rng.uniform(-35, 4)
        if not Fault.model_validate(fault).misfit_on(rig) and _can_be_stopped(fault["kind"], rig):
            return fault


def _can_be_stopped(kind, rig):
    if kind in ("hot_bank", "cold_bank", "contactor_welded"):
        # Direct banks even each other out, unless a contactor parts them.
        direct = [bank for bank in rig.banks if bank.direct]
        spare = sum(bank.contactor for bank in direct) - (kind == "contactor_welded")
        return spare >= len(direct) - 1
    # A bank feeds a short whatever it is told, by a cable or through a diode. That takes a fuse.
    return kind != "bus_short" or not any(
        not bank.contactor if bank.direct else rig.converters[bank.converter].bank_side == "below"
        for bank in rig.banks
    )


def ordinary_scenario(seed, faulty):
    """The same on an ordinary rig of any topology, with up to 60 % of the load that it can take."""
    rng = np.random.default_rng([seed, faulty, 1])
    data = _ordinary_rig(rng, seed)
    model = model_of(data)
    taken_w, pulse_w = (0.6 * it for it in _spare_w(model))
    while not model.has_direct_bank and not _holds(model, 1.25 * (pulse_w + taken_w)):
        data["cti"]["capacitance_f"] *= 1.5
        model = model_of(data)
    levels_w = [0, 0.05 * pulse_w, 0.5 * pulse_w, pulse_w, -min(taken_w, pulse_w)]
    while True:
        scenario = _scenario(rng, seed, model, levels_w, _fitting_fault, faulty)
        # Behind a welded contactor, a short takes a fuse too.
        if not {"bus_short", "contactor_welded"} <= {it.kind for it in scenario.file.faults}:
            return scenario


def source_scenario(seed, faulty):
    """An ordinary rig with a second, less important load, and one or two sources of any kind."""
    rng = np.random.default_rng([seed, faulty, 2])
    plain = ordinary_scenario(seed, faulty=False)
    rig, (taken_w, given_w) = plain.model.rig, _spare_w(plain.model)
    most_w = float(rng.uniform(0.1, 0.3) * given_w)
    kinds = rng.choice(["solar", "mains", "fuel-cell"], rng.integers(1, 3)).tolist()
    stack = {"min_power_w": most_w / 10, "slew_w_per_s": most_w, "start_s": 0.2}
    sources = [
        {"name": f"s{i}", "kind": it, "max_power_w": most_w} | (stack if it == "fuel-cell" else {})
        for i, it in enumerate(kinds)
    ]
    first = rig.loads[0].model_dump(exclude_unset=True) | {"priority": 1}
    second = first | {"name": "second", "priority": 2, "current_sensor": True}
    changes = {"sources": sources, "loads": [first, second]}
    if not rig.has_direct_bank:  # Sources and the load may step at once.
        changes["control.max_step_w"] = 0.6 * (taken_w + given_w)
    data = plain.file.model_dump(exclude_unset=True)
    data["load"] = [[t, power_w / 2, power_w / 2] for t, power_w in data["load"]]
    times_s = [0.0, *np.sort(rng.uniform(0, DURATION_S, 4)).tolist()]
    data["available"] = {
        it["name"]: [[t, most_w * float(rng.choice([0, 0.3, 1, 1]))] for t in times_s]
        for it in sources
        if it["kind"] != "fuel-cell"
    }
    if faulty:
        kind = str(rng.choice(["source_lost", "source_stuck", "source_stuck", "load_welded"]))
        port = {"load": "second"} if kind == "load_welded" else {"source": "s0"}
        data["faults"] = [{"kind": kind, "at_s": rng.uniform(0, DURATION_S - 1)} | port]
    model = Model.of(rig.replace(changes))
    return with_model(f"seed {seed}", ScenarioFile.model_validate(data), model, None)


# Loads are sized without `check`, so that a change to its margins leaves each seed its run.
def _peak_w(model):
    too_much_w = np.array([1.01 * peak_bus_w(model, model.initial_soc)])
    problem = Problem.over_whole_range(model, model.rested(model.initial_soc), too_much_w)
    return exact.solve(problem).delivered_w


def _holds(model, step_w):
    tuning = replace(Tuning.of(model), spares_loads=False)
    return tuning.window(model, step_w).dip_fraction <= tuning.max_dip_fraction


def findings(run, faulty):
    """Runs a scenario. With faults no limit may be broken; with none, nothing may go wrong."""
    outcome = run.run()
    return run.trial.oracle.excursions() if faulty else list(outcome.failures)


FAMILIES = {"bench": random_scenario, "ordinary": ordinary_scenario, "sources": source_scenario}
