from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.regulation.clamp import clamp
from controller.supervisor.states import Trigger
from firmware_bridge.messages import CONVERTER_SETPOINT
from hees.models import ports
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, rig_data, steps, virtual_device

LOAD = steps((600, 60))


@pytest.fixture
def running():
    bench = Bench(model_of(), LOAD).start()
    bench.advance(1)
    assert bench.device.plant.banks["bus_a"].sum() > 3
    return bench


def is_off(bench):
    return not bench.device.plant.banks["bus_a"].any()


def faults(bench):
    return [(fault.name, fault.bank) for fault in bench.loop.faults]


def tamper(bench, field, bank, value):
    read = bench.device.sensors.read

    def tampered(following):
        measured = read(following)
        measured.banks[field][bank] = value
        return measured

    bench.device.sensors.read = tampered


def test_nothing_is_energised_until_armed():
    bench = Bench(model_of(), LOAD)
    bench.advance(1)
    assert (bench.state, bench.device.plant.bus_v) == ("idle", 0)


def test_precharge_raises_the_bus_gently_with_the_loads_off():
    bench = Bench(model_of(), LOAD)
    bench.loop.command(Trigger.ARM)
    while bench.state != "running":
        assert bench.now_s < 3
        assert bench.device.plant.banks["bus_a"].sum() < 3
        assert bench.device.plant.energy().delivered_j == 0
        bench.tick()
    assert bench.device.plant.bus_v == pytest.approx(12, rel=0.02)


def test_a_bus_that_does_not_rise_fails_precharge():
    bench = Bench(model_of(), LOAD, plant_model=model_of(cti={"capacitance_f": 1000.0})).start()
    assert faults(bench) == [("precharge_failed", None)]


def test_a_leak_that_keeps_the_bus_short_of_its_target_ends_precharge():
    bench = Bench(model_of(), LOAD)
    bench.device.short_a_per_v = 0.15
    assert faults(bench.start(within_s=5)) == [("precharge_stalled", None)]


def test_empty_banks_fail_precharge():
    data = rig_data()
    data["banks"] = [data["banks"][0] | {"initial_ocv_v": 0.0}]
    assert faults(Bench(model_of(data), LOAD).start()) == [("precharge_failed", None)]


def test_stop_switches_off_and_arming_again_is_bumpless(running):
    running.loop.command(Trigger.STOP)
    running.advance(0.05)
    assert running.state == "idle"
    assert is_off(running)
    running.start().advance(1)
    assert running.state == "running"
    assert running.device.plant.worst_error_fraction < 0.03


def test_a_dead_host_leaves_the_rig_off_within_the_time_to_live(running):
    running.host_alive = False
    running.advance(0.1)
    assert abs(running.device.plant.banks["bus_a"]).max() < 0.01


def test_a_host_that_wakes_late_cannot_energise_the_rig_again(running):
    running.host_alive = False
    running.advance(0.2)
    running.host_alive = True
    running.advance(1)
    assert faults(running) == [("setpoints_expired", None)]
    assert is_off(running)


def test_stale_measurements_latch_a_fault_until_reset(running):
    running.wire.to_host = lambda data: b""
    running.advance(0.1)
    assert faults(running) == [("stale_measurements", None)]
    running.wire.to_host = bytes
    running.loop.command(Trigger.ARM)
    running.advance(1)
    assert running.state == "fault"
    assert is_off(running)
    running.loop.command(Trigger.RESET)
    running.advance(0.1)
    assert running.state == "idle"
    assert running.start().state == "running"


def test_repeated_frames_do_not_count_as_fresh(running):
    frames = []
    running.wire.to_host = lambda data: frames.append(data) or frames[0]
    running.advance(0.11)
    assert faults(running) == [("stale_measurements", None)]


def test_delayed_measurements_are_seen_to_be_old(running):
    queue = [b""] * 8
    running.wire.to_host = lambda data: queue.append(data) or queue.pop(0)
    running.advance(0.3)
    assert faults(running) == [("stale_measurements", None)]


def test_an_occasional_corrupt_frame_does_no_harm(running):
    def corrupt(data):
        return data[:20] + b"?" + data[21:] if running.ticks % 5 == 0 else data

    running.wire.to_host = running.wire.to_device = corrupt
    running.advance(3)
    assert (running.state, faults(running)) == ("running", [])


@pytest.mark.parametrize(
    ("field", "value", "name"),
    [
        ("temperature_c", 70, "bank_overtemperature"),
        ("temperature_c", -273, "bank_reading_invalid"),
        ("voltage_v", np.nan, "bank_reading_invalid"),
        ("voltage_v", 0, "bank_voltage_jumped"),
        ("array_a", 25, "bank_overcurrent"),
        ("fault", 1, "charger_fault"),
        ("bus_a", 0, "bank_sensors_disagree"),
    ],
)
def test_a_failed_bank_is_dropped_and_the_others_carry_on(running, field, value, name):
    tamper(running, field, 0, value)
    running.advance(2)
    assert faults(running) == [(name, "sc16")]
    assert running.state == "derated"
    assert running.device.plant.banks["bus_a"][0] == 0
    assert running.device.plant.energy().unserved_j == 0


@pytest.mark.parametrize(("ocv_v", "name"), [(8.6, "bank_overvoltage"), (4.0, "bank_undervoltage")])
def test_a_battery_found_outside_its_window_is_never_used(ocv_v, name):
    data = rig_data()
    del data["banks"][2]["initial_soc"]
    data["banks"][2]["initial_ocv_v"] = ocv_v
    bench = Bench(model_of(data), steps((1, 100), (1, -100)))
    bench.loop.command(Trigger.ARM)
    for _ in range(320):
        bench.tick()
        assert bench.device.plant.banks["array_a"][2] == 0
    assert faults(bench) == [(name, "li2s")]


@pytest.mark.parametrize(("heard", "trips"), [((0, 4), True), ((4,), False)])
def test_lost_samples_count_between_two_that_are_past_a_level(running, heard, trips):
    tamper(running, "array_a", 0, 25)
    for tick in range(5):
        running.wire.to_host = bytes if tick in heard else lambda data: b""
        running.tick()
    assert faults(running) == [("bank_overcurrent", "sc16")] * trips


def test_one_wild_cti_sample_does_not_widen_the_current_limits():
    bench = Bench(model_of(control={"droop": False}), LOAD).start()
    bench.advance(2)
    read = bench.device.sensors.read
    bench.device.sensors.read = lambda following: replace(read(following), bus_v=0.0)
    for _ in range(10):
        bench.tick()
        bench.device.sensors.read = read
        assert bench.device.plant.banks["array_a"][0] < 22


def test_without_droop_a_stuck_cti_reading_stops_the_rig(hees_rig, rig_file):
    rig = hees_rig(rig_file(rig_data(control={"droop": False})), load=[[0, 30]])
    rig.advance(3)
    rig.inject("sensor_stuck", sensor="cti_voltage_v")
    for _ in range(600):
        rig.advance(0.1)
        if rig.state == "fault":
            break
    assert rig.state == "fault"
    assert rig.cti_max_error_fraction < 0.15


@pytest.mark.parametrize("how", ["stop", "link_cut"])
def test_a_charger_that_does_not_stop_is_a_fault_even_when_the_rig_is_off(hees_rig, how):
    rig = hees_rig(load=[[0, 60]])
    rig.command("stop") if how == "stop" else rig.inject("link_cut", for_s=0.12)
    rig.advance(0.5)
    rig.inject("charger_welded", bank="li3s", current_a=3)
    rig.advance(1)
    assert (rig.state, rig.faults.count("charger_stuck_on:li3s")) == ("fault", 1)
    rig.command("reset")
    rig.advance(0.1)
    assert rig.state == "fault"


def test_a_warm_bank_is_derated_and_not_dropped(running):
    tamper(running, "temperature_c", 0, 59)
    running.advance(2)
    assert (running.state, faults(running)) == ("derated", [])
    assert 0 < running.device.plant.banks["array_a"][0] < 2.1


def test_an_overload_is_unserved_and_then_a_fault():
    bench = Bench(model_of(), steps((1, 50), (10, 3000))).start()
    bench.advance(4)
    assert faults(bench) == [("cti_overloaded", None)]
    assert bench.device.plant.energy().unserved_j > 1000
    assert is_off(bench)


def test_a_device_that_restarts_is_a_fault_and_stays_off(running):
    now_us, running.device = running.device.clock_us, virtual_device(model_of(), LOAD, boot_id=2)
    running.device.advance(now_us)
    running.advance(1)
    assert running.state == "fault"
    assert running.device.plant.bus_v == 0


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (rig_data(name="four-bank") | {"name": "another"}, "'another'"),
        (rig_data("eight-bank") | {"name": "four-bank"}, "8 banks"),
        (rig_data(control={"droop": False}), "no droop"),
    ],
)
def test_nothing_is_written_to_a_device_that_does_not_match(other, expected):
    bench, written = Bench(model_of(), LOAD, plant_model=model_of(other)), []
    bench.wire.to_device = lambda data: written.append(data) or data
    bench.start(within_s=1)
    assert written == []
    assert expected in bench.loop.link.error.message


BENCH = Bench(model_of(), LOAD)
wild = st.floats(width=32) | st.floats(-50, 50, width=32)


@given(st.lists(st.tuples(st.integers(0, 3), *[wild] * 5), min_size=4, max_size=4))
def test_the_last_clamp_makes_any_setpoints_safe(rows):
    tick, model = BENCH.start().last, BENCH.loop.config.model
    measured, terminals = tick.snapshot.measured, tick.estimate.terminals
    wanted = replace(tick.setpoints, converters=np.array(rows, CONVERTER_SETPOINT))
    safe = clamp(model, wanted, measured, np.array([1.0, 1, 1, 0])).converters
    assert not any(safe[3].tolist())
    assert np.isfinite(safe.tolist()).all()
    for k in range(3):
        assert safe["min_a"][k] <= safe["current_a"][k] <= safe["max_a"][k]
        bank, emf_v = model.banks[k], terminals["emf_v"][k]
        for bound_a in (float(safe["min_a"][k]), float(safe["max_a"][k])):
            array_a = ports.array_a(bank, emf_v, measured.bus_v, bound_a)
            assert -1.01 * bank["max_charge_a"] <= array_a <= 1.01 * bank["max_discharge_a"]
