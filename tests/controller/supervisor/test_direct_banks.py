"""The live loop on rigs with a bank straight on the bus."""

from dataclasses import replace

import numpy as np
import pytest

from controller.policies.registry import POLICIES
from controller.supervisor.states import Trigger
from hees import load_rig
from hees.models.model import Model
from hil.scenarios.bench import Bench
from hil.scenarios.plant_faults import PlantMismatch
from tests.support.rigs import steps

SEMI_ACTIVE = load_rig("semi-active-48v")
DIRECT_CAPS = {
    "banks.caps.converter": None,
    "banks.caps.direct": True,
    "banks.caps.wiring_resistance_ohm": 0.002,
    "banks.caps.initial_ocv_v": 53.1,
    "cells.module.max_voltage_v": 60.0,
}
TOPOLOGIES = {
    "battery direct": {},
    "passive": DIRECT_CAPS,
    "supercapacitors direct": DIRECT_CAPS
    | {"banks.pack.direct": None, "banks.pack.converter": "boost", "banks.pack.series": 12},
    "no load sensor": {"loads.drive.current_sensor": False},
    "large bus": {"cti.capacitance_f": 2.0},
}
COLD = {"virtual.temperature_c": -10.0}
FULL = {"banks.pack.initial_soc": 1.0}


def bench_of(changes, *rows, policy="icr", **options):
    return Bench(Model.of(SEMI_ACTIVE.replace(changes)), steps(*rows), policy, **options).start()


def currents_a(bench, seconds):
    """Each bank's true array current, on each tick."""
    found = []
    for _ in range(round(seconds * 100)):
        bench.tick()
        found.append(bench.device.plant.banks["array_a"].copy())
    return np.array(found)


def faults(bench):
    return [fault.full_name for fault in bench.loop.faults]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_policy_serves_every_topology(topology, policy):
    bench = bench_of(
        TOPOLOGIES[topology], (1, 300), (1.5, 3000), (1, -1500), (9, 300), policy=policy
    )
    bench.advance(4)
    energy = bench.device.plant.energy()
    assert (bench.state, faults(bench), energy.unserved_j) == ("running", [], 0)
    assert bench.loop.account.delivered_j == pytest.approx(energy.delivered_j, rel=0.02)
    assert bench.last.estimate.soc[1] == pytest.approx(bench.device.plant.soc[1], abs=0.01)


@pytest.mark.parametrize("changes", [COLD, FULL], ids=["cold", "full"])
@pytest.mark.parametrize("policy", ["icr", "ecd", "lowpass"])
def test_the_supercapacitors_take_the_regeneration_that_the_battery_may_not(changes, policy):
    bench = bench_of(changes, (0.5, 0), (20, -2500), policy=policy)
    found_a = currents_a(bench, 3)
    assert faults(bench) == []
    assert found_a[100:, 1].max() < -50
    assert found_a[100:, 0].mean() > -1


@pytest.mark.parametrize("changes", [COLD, FULL], ids=["cold", "full"])
def test_regeneration_that_nothing_may_take_switches_the_load_off(changes):
    bench = bench_of(changes | {"banks.caps.initial_ocv_v": 45.9}, (0.5, 0), (20, -2500))
    found_a = currents_a(bench, 2)
    assert faults(bench) == ["bank_past_limit:pack"]
    assert "no other port can stop" in bench.loop.faults[0].message
    assert ((found_a[:, 0] < -2).sum() < 15, abs(found_a[-1]).max() < 0.01) == (True, True)


@pytest.mark.parametrize("loss", [0.8, 1.0, 1.2])
def test_the_converter_keeps_the_battery_at_its_limit_under_a_heavy_load(loss):
    model = Model.of(SEMI_ACTIVE)
    plant = PlantMismatch(converter_loss=loss, resistance=loss).applied_to(model)
    bench = Bench(model, steps((0.5, 500), (9, 12_000)), "icr", plant_model=plant).start()
    found_a = currents_a(bench, 2)
    assert (faults(bench), found_a[55:, 0].max() < 200, found_a[55:, 1].min() > 40) == (
        [],
        True,
        True,
    )


@pytest.mark.parametrize(
    ("load_w", "fault"), [(13_900, "cti_overloaded"), (20_000, "bank_overcurrent:pack")]
)
def test_an_overload_switches_everything_off(load_w, fault):
    bench = bench_of({}, (0.5, 500), (9, load_w))
    assert abs(currents_a(bench, 2)[-1]).max() < 0.01
    assert (bench.state, faults(bench)) == ("fault", [fault])


def test_a_direct_battery_stops_at_its_window_and_the_cause_is_given():
    changes = {"banks.pack.min_soc": 0.1, "banks.pack.initial_soc": 0.13}
    changes |= {"banks.pack.capacity_fraction": 0.02, "banks.caps.initial_ocv_v": 23.0}
    bench = bench_of(changes, (60, 4000))
    bench.advance(8)
    assert (faults(bench), "pack, caps are empty" in bench.loop.faults[0].message) == (
        ["cti_overloaded"],
        True,
    )
    assert bench.device.plant.soc[0] == pytest.approx(0.1, abs=0.04)
    assert 0.085 < bench.last.estimate.soc[0] < 0.11


def test_direct_supercapacitors_that_are_found_low_are_charged_before_the_loads_come_on():
    changes = TOPOLOGIES["supercapacitors direct"] | {"banks.caps.initial_ocv_v": 42.5}
    bench = bench_of(changes, (5, 1000))
    assert (bench.state, bench.device.plant.bus_v > 43.9, bench.now_s > 2) == (
        "running",
        True,
        True,
    )
    bench.advance(3)
    assert (faults(bench), bench.device.plant.energy().unserved_j) == ([], 0)


def test_a_diode_that_conducts_is_no_stuck_converter():
    changes = {"banks.pack.initial_soc": 0.03, "banks.caps.initial_ocv_v": 46.0}
    bench = bench_of(changes, (0.5, 100), (9, 7800))
    assert currents_a(bench, 1.5)[-1, 1] > 1
    assert (faults(bench), "diode_conducts" in {it.name for it in bench.loop.journal}) == ([], True)


def test_a_diode_that_carries_too_much_switches_the_loads_off():
    changes = {"banks.pack.initial_soc": 0.03, "banks.caps.initial_ocv_v": 46.0}
    bench = bench_of(changes | {"converters.boost.max_bank_current_a": 2.0}, (0.5, 100), (9, 8000))
    assert (currents_a(bench, 1.5)[:, 1] > 2.2).sum() < 10
    assert "diode_conducts:caps" in faults(bench)


def test_a_resistance_that_follows_temperature_misleads_no_check():
    table = [[-20.0, 5.0], [0.0, 2.5], [25.0, 1.0]]
    changes = {"cells.lfp.resistance_by_temperature": table, "virtual.temperature_c": -15.0}
    bench = bench_of(changes, *[(0.7, 200), (0.7, 4000)] * 9)
    bench.advance(8.2)
    assert faults(bench) == []
    assert bench.last.estimate.terminals["emf_v"][0] == pytest.approx(53.0, abs=0.3)
    (flow, _), cold_ohm = bench.device.plant.banks, 4.375 * 16 * 0.0008
    assert (53.0 - flow["voltage_v"]) / flow["array_a"] == pytest.approx(cold_ohm, rel=0.1)


def test_a_contactor_closes_after_precharge_and_opens_at_a_stop():
    bench = bench_of({"banks.pack.contactor": True}, (9, 1000))
    plant = bench.device.plant
    assert (bench.state, plant.banks["closed"][0], 0.3 < bench.now_s < 1) == ("running", True, True)
    bench.advance(1)
    bench.loop.command(Trigger.STOP)
    bench.advance(1)
    assert (bench.state, plant.banks["closed"][0], faults(bench)) == ("idle", False, [])


def test_a_contactor_that_cannot_close_onto_a_short_fails_precharge():
    bench = Bench(Model.of(SEMI_ACTIVE.replace({"banks.pack.contactor": True})), steps((9, 100)))
    bench.device.short_a_per_v = 0.05
    (fault,) = bench.start().loop.faults
    assert (fault.name, fault.message[:26]) == ("precharge_failed", "a contactor does not close")


def test_a_rig_of_boost_converters_starts_from_the_voltage_that_their_diodes_leave():
    boosted = {"banks.pack.direct": None, "banks.pack.converter": "boost", "banks.pack.series": 12}
    bench = bench_of(boosted, (9, 1000))
    bench.advance(1)
    assert (bench.state, faults(bench)) == ("running", [])
    assert bench.device.plant.bus_v > 1.05 * bench.device.plant.banks["voltage_v"].max()


@pytest.mark.parametrize(
    ("mask", "words", "names"),
    [
        ("welded", "is welded", ["charger_fault:pack", "contactor_welded:pack"]),
        ("failed_to_close", "failed to close", ["charger_fault:pack"]),
    ],
)
def test_a_contactor_fault_that_the_device_finds_keeps_its_cause(mask, words, names):
    bench = bench_of({"banks.pack.contactor": True}, (9, 100))
    receive = bench.loop.link.receive

    def with_fault(now_s):
        snapshot = receive(now_s)
        banks = snapshot.measured.banks.copy()
        banks["fault"][0] = 1
        return replace(snapshot, measured=replace(snapshot.measured, banks=banks, **{mask: 1}))

    bench.loop.link.receive = with_fault
    bench.advance(1)
    assert (faults(bench), words in bench.loop.faults[0].message) == (names, True)


def test_a_frozen_pack_may_precharge_the_bus():
    changes = {"banks.pack.contactor": True, "cells.lfp.min_temperature_c": -20.0}
    bench = bench_of(changes | {"virtual.temperature_c": -30.0}, (9, 100))
    bench.advance(1)
    assert (bench.state, faults(bench)) == ("derated", [])
    assert abs(bench.device.plant.banks["array_a"][0]) < 1


def test_a_bank_that_trips_while_its_diode_conducts_stops_the_rig():
    changes = {"banks.pack.initial_soc": 0.03, "banks.caps.initial_ocv_v": 46.0}
    bench = bench_of(changes, (0.5, 100), (9, 7800))
    bench.advance(1.5)
    bench.device.sensors.fault[1] = True
    bench.advance(0.04)
    assert (bench.state, faults(bench)) == ("fault", ["charger_fault:caps", "diode_conducts:caps"])


def test_a_converter_that_passes_its_rating_is_dropped():
    rig = SEMI_ACTIVE.replace({"converters.boost.max_bus_current_a": 10.0})
    bench = Bench(Model.of(rig), steps((9, 1000)), "sbf").start()

    def stuck(held):
        rows = held.converters.copy()
        rows[1] = rows["mode"][1] and 2, 11.5, 11.5, 11.5, 0, 0
        return replace(held, converters=rows)

    bench.advance(0.5)
    bench.device.distort = stuck
    bench.advance(0.15)
    assert faults(bench) == ["charger_past_rating:caps"]
