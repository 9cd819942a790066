"""What is said of direct banks, contactors, rated converters and cold cells."""

import json
from dataclasses import replace

import pytest

from controller.runtime.status_export import layout_of, sample_of
from controller.supervisor.states import Trigger
from controller.telemetry.http.metrics import Metrics
from controller.telemetry.mqtt.home_assistant import HomeAssistant
from controller.telemetry.status.limits import limit_of
from controller.telemetry.status.schema import as_json
from controller.telemetry.status.terminal import Terminal
from controller.timer import PeriodicTimer
from hees import load_rig
from hees.models.model import Model
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, rig_data, steps
from tests.support.statuses import heard, status_of
from tests.support.wirings import wired


def test_a_contactor_is_followed_through_a_run_on_every_output(capsys):
    bench = Bench(wired("contactor"), steps((9, 1000)))
    idle = status_of(bench, 0.1)
    bench.loop.command(Trigger.ARM)
    closing, running = status_of(bench, 0.1), status_of(bench, 1.5)
    assert [(it.banks[0].contactor, it.banks[0].mode) for it in (idle, closing, running)] == [
        ("open", "off"),
        ("precharging", "on"),
        ("closed", "on"),
    ]
    assert [(it.loads[0].direct, it.loads[0].on) for it in (idle, running)] == [
        (True, False),
        (True, True),
    ]
    sent = json.loads(as_json(running))
    assert (sent["state"], sent["cti_reference_v"], sent["cti_max_error_fraction"]) == (
        "running",
        None,
        None,
    )

    metrics = Metrics(heard(running).stores).text().decode()
    assert 'hees_bank_contactor_closed{bank="pack",rig="rig"} 1.0' in metrics
    assert ("cti_reference" in metrics, "cti_max_error" in metrics) == (False, False)

    home = HomeAssistant("rig", "hees/rig/")
    sensors = json.loads(home.config(running))["components"]
    (key,) = (key for key, it in sensors.items() if it["name"].endswith("contactor"))
    home.readings(closing)
    assert json.loads(home.readings(replace(running, state=closing.state)))[key] == "closed"

    Terminal(idle.event_count).show(idle)
    assert "still live, from caps" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("wiring", "live"),
    [("semi-active", "pack, caps"), ("passive", "pack, caps"), ("two-contactors", None)],
)
def test_a_bus_that_stays_live_after_a_stop_is_said_to(wiring, live):
    bench = Bench(wired(wiring), steps((9, 1000))).start()
    assert status_of(bench, 0.1).live_warning is None
    bench.loop.command(Trigger.STOP)
    note = heard(status_of(bench, 0.1)).overview().rigs[0].note
    assert note == (live and f"The CTI is still live, from {live}.")


def test_cold_cells_say_why_nothing_charges():
    data = rig_data(virtual={"temperature_c": -30})
    for bank in data["banks"][:2]:
        bank["initial_ocv_v"] = 2.7 * bank["series"]
    status = status_of(Bench(model_of(data), steps((0.2, 5), (9, -60))).start(), 1.0)
    assert [bank.limit for bank in status.banks] == ["full"] * 2 + ["bank_too_cold_to_charge"] * 2
    assert [bank.charge_limit_a for bank in status.banks[2:]] == [0, 0]
    assert "li2s: too cold to charge" in heard(status).overview().rigs[0].note


@pytest.mark.parametrize(
    ("changes", "load_w", "limits"),
    [
        ({}, 1000, [None, None]),
        ({"cells.lfp.max_discharge_a": 20}, 2000, ["discharge_current", None]),
        ({"cells.lfp.min_temperature_c": 24.5}, 2000, ["bank_too_cold", None]),
        ({"virtual.temperature_c": -5}, -1000, ["bank_too_cold_to_charge", None]),
        ({"virtual.temperature_c": 55}, 1000, ["bank_overtemperature"] * 2),
        ({"banks.pack.max_soc": 0.6}, -1000, ["soc_window", None]),
        ({"banks.caps.min_soc": 0.9}, 1000, [None, "soc_window"]),
        ({"cti.min_voltage_v": 52.5}, 4500, ["bus_window", None]),
        ({"cti.max_voltage_v": 53.5}, -2000, ["bus_window", None]),
        ({"converters.boost.max_bank_current_a": 10}, 3000, [None, "converter_rating"]),
        ({"converters.boost.max_bus_current_a": 10}, 3000, [None, "converter_rating"]),
        ({"converters.boost.max_power_w": 300}, -3000, [None, "converter_rating"]),
        ({"converters.boost.headroom_v": 16}, 1000, [None, "converter_side"]),
    ],
    ids=str,
)
def test_a_limit_names_its_cause(changes, load_w, limits):
    model = Model.of(load_rig("semi-active-48v").replace(changes))
    status = status_of(Bench(model, steps((9, load_w)), "ecd").start(), 0.4)
    assert ([bank.limit for bank in status.banks], status.state != "fault") == (limits, True)


@pytest.mark.parametrize(("room_v", "limit"), [(0.1, "converter_side"), (1.0, None)])
def test_a_bank_that_is_charged_up_to_its_converters_headroom_is_held_by_it(room_v, limit):
    bench = Bench(wired("semi-active", virtual={"temperature_c": -5}), steps((9, -1000))).start()
    bench.advance(0.3)
    sample = sample_of(bench.loop, PeriodicTimer(0.01))
    bank_v, array_a, *_ = sample.readings[1]
    caps = layout_of(bench.loop.config).banks[1]
    caps = replace(caps, headroom_v=sample.bus_v - bank_v - room_v)
    assert (array_a < -10, limit_of(caps, sample, 1)) == (True, limit)
