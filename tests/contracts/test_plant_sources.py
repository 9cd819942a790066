"""What every plant must do with sources, and over long spans."""

import numpy as np
import pytest

from firmware_bridge.messages import (
    CONVERTER_SETPOINT,
    OFF,
    ON,
    RUNNING,
    SOURCE_SETPOINT,
    STANDBY,
    STARTING,
    STOPPED,
    Ramp,
    Setpoints,
)
from hees.models.model import Model
from hees.rig import load_rig
from hil.plants.plant import PlantInputs
from tests.contracts.test_plants import PLANTS, assert_balanced
from tests.support.rigs import model_of, rig_data, steps

pytestmark = pytest.mark.parametrize("make", PLANTS.values(), ids=PLANTS)


def bundled(make, name, changes=None):
    model = Model.of(load_rig(name).replace(changes or {}))
    return make(model, steps((100, *[1000] * len(model.loads))))


def drive(plant, seconds, source, available_w=None, *, span_s=0.01, load_w=0.0, switches=1, **more):
    converters = np.zeros(len(plant.banks), CONVERTER_SETPOINT)
    converters[1] = more.get("second", (OFF, 0, 0, 0, 0, 0))
    sources = np.array([source] * len(plant.sources), SOURCE_SETPOINT)
    reference = Ramp(53.0, 53.0, 0.0)
    held = Setpoints(1.0, 0.01, switches, reference, 0.0, converters, sources=sources)
    offered_w = None if available_w is None else np.full(len(sources), float(available_w))
    demand_w = np.full(len(plant.loads), float(load_w))
    for _ in range(round(seconds / span_s)):
        plant.advance(span_s, PlantInputs(held, 0.0, demand_w, 0.0, offered_w))
    return plant.sources[0]


@pytest.mark.parametrize(
    ("ceiling_w", "available_w", "given_w"),
    [(500, 1200, 500), (1500, 1200, 1200), (5e3, 9e3, 2000)],
)
def test_sun_is_used_up_to_its_ceiling_and_the_rest_is_curtailed(
    make, ceiling_w, available_w, given_w
):
    plant = bundled(make, "off-grid-48v")
    panels = drive(plant, 1.0, (ON, ceiling_w, 0, 0), available_w, load_w=300)
    assert panels["bus_a"] * plant.bus_v == pytest.approx(given_w, rel=1e-4)
    result = plant.energy().sources["panels"]
    assert result.energy_j == pytest.approx(given_w, rel=3e-3)
    assert result.energy_j + result.curtailed_j == pytest.approx(min(available_w, 2000), rel=1e-4)
    assert plant.banks["array_a"][0] == pytest.approx((300 - given_w) / plant.bus_v, rel=1e-3)
    assert_balanced(plant)


def test_a_source_gives_nothing_while_it_is_off_on_standby_or_lost(make):
    plant = bundled(make, "off-grid-48v")
    for mode, is_lost, state in ((STANDBY, 0, RUNNING), (OFF, 0, STOPPED), (ON, 1, STOPPED)):
        assert drive(plant, 0.02, (ON, 900, 0, 0))["power_w"] > 800
        plant.source_faults["lost"] = is_lost
        panels = drive(plant, 0.02, (mode, 900, 0, 0))
        assert (panels["bus_a"], panels["state"]) == (0, state)


def test_a_source_keeps_to_the_rate_that_it_is_sent(make):
    plant = bundled(make, "off-grid-48v")
    assert drive(plant, 1.0, (ON, 900, 400, 0))["power_w"] == pytest.approx(400, abs=10)
    assert drive(plant, 0.5, (ON, 0, 400, 0))["power_w"] == pytest.approx(200, abs=10)


@pytest.mark.parametrize("span_s", [0.01, 1.0])
def test_a_fuel_cell_takes_time_to_start_rises_slowly_and_is_cut_at_once(make, span_s):
    changes = {"sources.stack.start_s": 1.5, "sources.stack.start_j": 5000.0}
    plant, asked = bundled(make, "fuel-cell-48v", changes), (ON, 1000, 0, 0)
    stack = drive(plant, 1.0, asked, span_s=span_s)
    assert (stack["state"], stack["power_w"]) == (STARTING, 0)
    assert drive(plant, 3.0, asked, span_s=span_s)["power_w"] == pytest.approx(450, abs=5)
    drive(plant, 7.0, asked, span_s=span_s)
    before = plant.energy().sources["stack"]
    assert before.energy_j == pytest.approx(8 * 600 + 1.5 * 1000, rel=0.01)
    drive(plant, 2.0, asked, span_s=span_s)
    burned_j = plant.energy().sources["stack"].fuel_j - before.fuel_j
    assert burned_j == pytest.approx(2 * 1000 / 0.5, rel=1e-4)
    assert drive(plant, 0.02, (ON, 150, 0, 0))["power_w"] == 0  # That is below its least power.
    drive(plant, 0.01, (OFF, 0, 0, 0))
    before = plant.energy().sources["stack"]
    plant.source_faults["stalled"] = True
    assert drive(plant, 5.0, asked, span_s=span_s)["state"] == STARTING
    after = plant.energy().sources["stack"]
    assert (before.starts, after.starts, after.fuel_j - before.fuel_j) == (1, 2, 5000)
    assert_balanced(plant)


@pytest.mark.parametrize("capacitance_f", [1e-4, 1e-2])
def test_sources_lift_a_dead_bus_and_hold_it_still_below_their_voltage(make, capacitance_f):
    chargers = [{"name": f"mains{i}", "kind": "mains", "max_power_w": 50.0} for i in range(8)]
    model = model_of(sources=chargers, cti=rig_data()["cti"] | {"capacitance_f": capacitance_f})
    plant, asked = make(model, steps((1, 20))), (ON, 50, 0, 12.0)
    limit_a = 50 / (0.9 * model.rig.cti.min_voltage_v)
    assert 0 < drive(plant, 1e-5, asked, span_s=1e-5, switches=0)["bus_a"] <= limit_a
    drive(plant, 0.05, asked, switches=0)
    assert plant.bus_v == pytest.approx(12, rel=1e-3)
    drive(plant, 0.01, asked, load_w=20)
    seen_v = [(drive(plant, 1e-3, asked, span_s=1e-3, load_w=20), plant.bus_v)[1] for _ in range(9)]
    assert 11.8 < min(seen_v) <= max(seen_v) < min(seen_v) + 1e-4
    assert (plant.range_v[1] < 12.001, plant.chopped_j) == (True, 0)
    assert plant.sources["bus_a"].sum() == pytest.approx(plant.loads["bus_a"][0], rel=1e-3)


def test_foldback_charges_a_direct_pack_at_constant_voltage(make):
    plant = bundled(make, "off-grid-48v")
    drive(plant, 5.0, (ON, 2000, 0, 53.5), span_s=1.0)
    assert 53.12 < plant.bus_v < 53.5
    assert 100 < plant.sources["power_w"][0] < 1000
    assert_balanced(plant)


def test_each_loads_switchings_and_time_off_are_counted(make):
    plant = bundled(make, "off-grid-48v")
    drive(plant, 0.1, (OFF, 0, 0, 0), switches=0)
    for switches in (3, 1, 3, 1):
        drive(plant, 0.1, (ON, 0, 0, 0), switches=switches, load_w=50)
    loads = plant.energy().loads.values()
    assert [(it.switches, round(it.off_s, 6)) for it in loads] == [(0, 0), (3, 0.2)]


PASSIVE = {
    "banks.caps.converter": None,
    "banks.caps.direct": True,
    "cells.module.max_voltage_v": 60,
}
PASSIVE |= {"banks.caps.wiring_resistance_ohm": 0.002, "banks.caps.initial_ocv_v": 53.0}


@pytest.mark.parametrize(
    ("changes", "second"),
    [({}, (OFF, 0, 0, 0, 0, 0)), ({}, (ON, 5, -60, 60, 150, 150)), (PASSIVE, (ON, 0, 0, 0, 0, 0))],
    ids=["alone", "stiff droop", "passive"],
)
def test_long_spans_give_what_short_ones_do(make, changes, second):
    def ended(span_s):
        plant = bundled(make, "off-grid-48v", changes)
        for load_w, sun_w in ((2500, 0), (100, 1800)):
            drive(plant, 4, (ON, 2000, 0, 0), sun_w, span_s=span_s, load_w=load_w, second=second)
        assert_balanced(plant)
        banks = plant.energy().banks.values()
        return [plant.bus_v, *plant.banks["array_a"], *(it.rms_current_a for it in banks)]

    assert ended(2.0) == pytest.approx(ended(0.001), rel=0.01, abs=0.2)
