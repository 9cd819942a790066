"""`check` and `commission` on rigs with sources."""

from dataclasses import replace

import numpy as np
import pytest

import hees
from controller.commissioning.rig_check import check_rig
from firmware_bridge.messages import ON
from hees.models.model import Model
from hees.profile import Profile
from hees.rig import load_rig
from hil.scenarios.bench import Bench
from tests.support.commissioning import commission, found

MAINS = {"name": "grid", "kind": "mains", "max_power_w": 60.0}
PLANNED = {"control.plan_shedding": True}


def model(name, changes=None):
    return Model.of(load_rig(name).replace(changes or {}))


def new_warnings(name, changes):
    """Those that the same banks would not have had with no source and one priority."""
    rig = load_rig(name).replace(changes)
    plain = {"sources": [], "control.final_soc": None}
    for load in rig.load_names:
        plain |= {f"loads.{load}.priority": None, f"loads.{load}.shed_below_soc": None}
    old = hees.check(rig.replace(plain)).warnings
    return [it for it in hees.check(rig).warnings if it not in old]


def test_it_says_what_each_source_adds(hees):
    (stack,) = hees("check", "fuel-cell-48v", "--json").json["sources"]
    assert (stack["best_power_w"], stack["best_efficiency"]) == pytest.approx((500, 0.52))
    assert stack["wind_down_j"] == pytest.approx((2000**2 - 200**2) / 200)
    assert stack["recharge_s"] == pytest.approx(0.6 * 20 * 3600 * 52.9 / 2000, rel=0.1)
    assert "panels adds up to 2,000 W" in hees("check", "off-grid-48v").out


@pytest.mark.parametrize(
    ("name", "changes"),
    [("off-grid-48v", PLANNED), ("fuel-cell-48v", {}), ("four-bank", {"sources": [MAINS]})],
)
def test_a_sound_rig_gets_no_warning_about_its_sources(name, changes):
    assert new_warnings(name, changes) == []


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("off-grid-48v", {"control.plan_shedding": False}, "no energy is kept for telecom"),
        ("off-grid-48v", {"virtual.temperature_c": -5}, "never recharge pack: pack is too cold"),
        (
            "off-grid-48v",
            {"cells.lfp.max_charge_a": 0, "cells.module.max_charge_a": 0},
            "never recharge the banks",
        ),
        (
            "off-grid-48v",
            {"cti.max_voltage_v": 52.8, "banks.pack.initial_soc": 0.3}
            | {"loads.workshop.shed_below_soc": 0.6},
            "once workshop is shed it may never come back",
        ),
        (
            "fuel-cell-48v",
            {"cti.max_voltage_v": 53.0, "control.final_soc": 0.85},
            "never recharge pack to control.final_soc of 0.85",
        ),
        (
            "fuel-cell-48v",
            {"sources.stack.power_w": None, "sources.stack.efficiency": None},
            "no efficiency curve",
        ),
        (
            "fuel-cell-48v",
            {"cells.lfp.max_charge_a": 1, "cells.module.max_charge_a": 1},
            "cannot run under a light load",
        ),
        (
            "fuel-cell-48v",
            {"cells.lfp.max_charge_a": 10, "cells.module.max_charge_a": 10},
            "faster than its slew_w_per_s",
        ),
        ("fuel-cell-48v", {"sources.stack.slew_w_per_s": 0.5}, "while it winds down"),
        ("fuel-cell-48v", {"control.rate_hz": 1, "control.max_step_w": 5e4}, "rate_hz to"),
        ("four-bank", {"sources": [MAINS | {"max_power_w": 400.0}]}, "losing grid at its 400"),
    ],
)
def test_each_shortcoming_is_named(name, changes, expected):
    assert expected in "\n".join(new_warnings(name, changes))


@pytest.mark.parametrize(("name", "power_w"), [("four-bank", 130.0), ("semi-active-48v", 4000.0)])
def test_losing_a_source_moves_the_virtual_bus_no_more_than_is_predicted(name, power_w):
    rig = model(name, {"sources": [{"name": "sun", "kind": "solar", "max_power_w": power_w}]})
    (predicted,) = check_rig(rig).sources
    profile = Profile([0, 1, 2], [power_w] * 2, available_w={"sun": [power_w, 0]})
    bench = Bench(rig, profile, "ecd").start()
    bench.advance(0.95)
    plant, before_v, seen_v = bench.device.plant, bench.device.plant.bus_v, []
    assert plant.sources["power_w"][0] > 0.95 * power_w
    for _ in range(30):
        bench.tick()
        seen_v.append(plant.bus_v)
    dip = 1 - min(seen_v) / before_v if rig.has_direct_bank else plant.worst_error_fraction
    assert (predicted.survives_loss, bench.loop.faults) == (True, [])
    assert predicted.loss_dip_fraction / 5 < dip <= predicted.loss_dip_fraction


def test_sources_need_a_faster_serial_link():
    many = [MAINS | {"name": f"grid{i}"} for i in range(8)]
    plain, fed = (check_rig(model("four-bank", {"sources": it})).needed_baud for it in ([], many))
    assert fed > plain + 8 * 13 * 10 * 100


SUNNY = model("off-grid-48v")


def misreading(factor, offset_a=0.0):
    def misread(measured):
        measured.sources["bus_a"] = factor * measured.sources["bus_a"] + offset_a
        return measured

    return misread


def in_sun(available_w):
    return Profile([0, 99], [[0, 0]], available_w={"panels": [available_w]})


@pytest.mark.parametrize(
    "rig",
    [
        SUNNY,
        model("off-grid-48v", {"banks.pack.contactor": True}),
        model("four-bank", {"sources": [MAINS]}),
    ],
    ids=["direct", "contactor", "fully active"],
)
def test_a_sound_source_follows_and_stops(rig):
    report = commission(rig)
    (test,) = report.sources
    assert report.findings == []
    assert [test.source_current_a, test.taken_current_a] == pytest.approx([test.asked_a] * 2, 0.05)


@pytest.mark.parametrize(
    ("misread", "kind"),
    [
        (misreading(-1), "reversed"),
        (misreading(2), "wrong_scale"),
        (misreading(0), "no_response"),
        (misreading(1, 3.0), "offset"),
    ],
)
def test_a_wrong_sensor_on_a_source_is_found(misread, kind):
    report = commission(SUNNY, misread=misread)
    assert (found(report), report.is_unsafe) == ({(kind, "panels")}, True)


@pytest.mark.parametrize("stops", [True, False])
def test_a_source_that_ignores_its_setpoint_is_found(stops):
    latched = []

    def distort(held):
        if len(held.sources):
            latched[:] = [np.array([(ON, 2000, 0, 0)], held.sources.dtype)]
        elif stops:
            latched.clear()
        return replace(held, sources=latched[0]) if latched else held

    report = commission(SUNNY, distort=distort)
    assert found(report) == {("wrong_scale" if stops else "does_not_stop", "panels")}


@pytest.mark.parametrize(
    ("rig", "profile", "words"),
    [
        (SUNNY, in_sun(0), "repeat in the sun"),
        (SUNNY, in_sun(100), "repeat in more sun"),
        (model("off-grid-48v", {"virtual.temperature_c": -5}), None, "no bank could safely take"),
        (model("four-bank", {"sources": [MAINS | {"max_power_w": 900.0}]}), None, "no bank could"),
        (model("fuel-cell-48v"), None, "was not started"),
    ],
)
def test_a_source_that_cannot_be_tested_is_listed_and_is_no_problem(rig, profile, words):
    report = commission(rig, profile=profile)
    (note,) = (it for it in report.findings if it.bank == rig.rig.source_names[0])
    assert (note.kind, report.ok, report.is_complete) == ("untested", True, False)
    assert words in note.message
