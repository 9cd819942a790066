"""What is said of sources, of shed loads, and of the power on the bus."""

import json
import math

import pytest
from rich.console import Console

from controller.runtime.status_export import layout_of, sample_of
from controller.supervisor.states import Trigger
from controller.telemetry.fleet.screen import Screen
from controller.telemetry.http.metrics import Metrics
from controller.telemetry.mqtt.home_assistant import HomeAssistant
from controller.telemetry.status.builder import StatusBuilder
from controller.telemetry.status.ports import bus_flows_w
from controller.telemetry.status.schema import as_json
from controller.telemetry.status.terminal import _panel
from controller.timer import PeriodicTimer
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, steps
from tests.support.source_rigs import source_bench
from tests.support.statuses import heard, status_of


def printed(show):
    with (console := Console(width=200)).capture() as capture:
        show(console)
    return capture.get()


def sensors(status):
    home = HomeAssistant("rig", "hees/rig/")
    config, readings = json.loads(home.config(status)), json.loads(home.readings(status))
    return {it["name"]: readings[key] for key, it in config["components"].items()}


def test_a_shed_load_and_the_sun_are_on_every_output():
    bench = source_bench("solar").start()
    night = status_of(bench, 2.5)
    why = "the SoC is below its shed_below_soc"
    assert [(it.on, it.shed, it.reason, it.switches) for it in night.loads] == [
        (True, None, None, 0),
        (False, "below_soc", why, 1),
    ]
    assert (night.sources[0].mode, night.waits_for_source) == ("dark", False)
    fleet = heard(night)
    assert fleet.overview().rigs[0].note.startswith(f"Shed: workshop, as {why}.")
    assert "Sources" in printed(lambda it: Screen(it).print_all(fleet.overview()))
    metrics = Metrics(fleet.stores).text().decode()
    assert 'hees_load_shed_info{cause="below_soc",load="workshop",rig="rig"} 1.0' in metrics
    assert sensors(night)["workshop switch"] == f"off, as {why}"
    assert f"off, as {why}" in printed(lambda it: it.print(_panel(night)))

    day = status_of(bench, 7)
    (panels,) = day.sources
    assert (panels.mode, day.supply_warning) == ("at_most", None)
    assert sensors(day)["panels power"] == pytest.approx(1900, rel=0.01)
    assert panels.energy_j == pytest.approx(
        bench.device.plant.energy().sources["panels"].energy_j, rel=0.02
    )
    sent = json.loads(as_json(day))["sources"][0]
    assert (sent["available_w"], sent["curtailed_j"]) == (None, None)

    bench.loop.command(Trigger.STOP)
    stopped = status_of(bench, 0.1)
    assert (stopped.sources[0].mode, stopped.sources[0].setpoint_w) == ("off", 0)
    assert (stopped.loads[1].shed, stopped.loads[1].reason) == (None, "the rig is not running")


def test_sun_that_full_banks_cannot_take_is_curtailed_and_uses_up_no_time():
    bench = source_bench("solar", 0.999, (1900, 1900)).start()
    builder = StatusBuilder(layout_of(bench.loop.config))
    bench.advance(6)
    status = builder.status(sample_of(bench.loop, PeriodicTimer(0.01)))
    assert status.sources[0].mode == "curtailed"
    assert status.sources[0].setpoint_w == pytest.approx(1000, rel=0.1)
    # The banks alone would last the load a minute and a half.
    assert (status.time_left_s or math.inf) > 600


def test_an_empty_rig_says_that_it_waits_and_that_mains_is_out():
    status = status_of(source_bench("mains", 0.08, (0, 0)).start(0.5), 1.5)
    assert [it.shed for it in status.loads] == ["empty", "below_soc"]
    assert status.supply_warning.startswith("The rig waits for a source. Shed: telecom, as the")
    assert status.supply_warning.endswith("Source grid gives no power.")
    metrics = Metrics(heard(status).stores).text().decode()
    assert 'hees_waits_for_source{rig="rig"} 1.0' in metrics
    assert 'hees_source_out{rig="rig",source="grid"} 1.0' in metrics


def test_a_fuel_cell_counts_its_fuel_and_starts():
    status = status_of(source_bench("fuel-cell", 0.3, (2000, 2000)).start(), 2)
    (stack,) = status.sources
    assert (stack.mode, stack.starts, sensors(status)["stack starts"]) == ("following", 1, 1)
    assert 0.4 < stack.energy_j / stack.fuel_j < 0.53
    assert "hees_source_fuel_joules_total" in Metrics(heard(status).stores).text().decode()


def test_the_flows_on_the_bus_are_those_measured_and_sum_to_zero():
    flows = status_of(source_bench("solar", 0.8, (1500, 1500)).start(), 1).bus_flows_w
    of_banks = flows.pop("banks.pack") + flows.pop("banks.caps")
    assert of_banks + sum(flows.values()) == pytest.approx(0, abs=1e-9)
    true_w = {"sources.panels": 1500, "loads.telecom": -300, "loads.workshop": -700}
    assert flows == pytest.approx(true_w | {"capacitor": 0, "chopper": 0}, abs=40)


def test_a_surplus_on_a_high_bus_goes_to_the_chopper_and_a_bad_reading_spoils_no_sum():
    bench = Bench(model := model_of(), steps((9, 20))).start()
    bench.advance(0.2)
    layout, sample = layout_of(bench.loop.config), sample_of(bench.loop, PeriodicTimer(0.01))
    assert sample.schedule is None
    readings = [(8.0, 0.0, 0.0, 25.0, 0)] * 3 + [(8.0, 0.0, math.nan, 25.0, 0)]
    braking = sample._replace(readings=readings, load_readings=[(-2.0, -50.0)])
    for bus_v, taker in ((12.0, "capacitor"), (model.rig.cti.highest_v, "chopper")):
        flows = bus_flows_w(layout, braking._replace(bus_v=bus_v))
        assert {key: it for key, it in flows.items() if it} == {
            "loads.radio": 2 * bus_v,
            taker: -2 * bus_v,
        }
