"""Sources and load shedding in lockstep with a plant of this file's own, which has no fold-back."""

import numpy as np
import pytest

import hees

SMALL = {"cells.lfp.capacity_ah": 0.5, "cells.module.capacitance_f": 1.0, "control.rate_hz": 50.0}
OFF_GRID = hees.load_rig("off-grid-48v").replace(SMALL | {"cells.lfp.rc": []})
MAINS = {"sources.panels": None, "sources.grid": {"kind": "mains", "max_power_w": 3000.0}}
STACK = hees.load_rig("fuel-cell-48v").sources[0].model_dump(exclude={"name"})


class Plant:
    """A direct battery, and supercapacitors behind a lossless converter. All follow in one tick."""

    def __init__(self, rig, policy="icr", **planning):
        self.rig, self.controller = rig, hees.Controller(rig, policy, **planning)
        self.cell, self.soc, self.caps_v = rig.cells["lfp"], rig.banks[0].initial_soc, 38.0
        self.outputs, self.time_s, self.bus_v, self.rows = {}, 0.0, 52.0, []
        self.controller.command("arm")

    def run(self, span_s, demand_w, available_w, gives=min, stuck=()):
        first, out, period_s = len(self.rows), self.outputs, self.controller.period_s
        for _ in range(round(span_s / period_s)):
            given_w = {
                name: gives(out.get(f"{name}.setpoint_w", 0.0), available_w)
                for name in self.rig.source_names
            }
            load_w = {
                name: each_w * (out.get(f"{name}.on", False) or name in stuck)
                for name, each_w in zip(self.rig.load_names, demand_w, strict=True)
            }
            caps_a = out["caps.setpoint_a"] if out.get("caps.mode") == "on" else 0.0
            open_v = 16 * np.interp(self.soc, self.cell.soc, self.cell.ocv_v)
            for _ in range(4):
                pack_a = (sum(load_w.values()) - sum(given_w.values())) / self.bus_v - caps_a
                self.bus_v = open_v - 0.0158 * pack_a
            array_a = caps_a * self.bus_v / self.caps_v
            self.soc -= pack_a * period_s / 3600 / self.cell.capacity_ah
            self.caps_v -= array_a * period_s / self.rig.cells["module"].capacitance_f
            readings = {
                "cti_voltage_v": self.bus_v,
                "pack.voltage_v": open_v - 0.0128 * pack_a,
                "pack.array_current_a": pack_a,
                "pack.bank_current_a": pack_a,
                "caps.voltage_v": self.caps_v - 0.0063 * array_a,
                "caps.array_current_a": array_a,
                "caps.bank_current_a": caps_a,
                **{f"{name}.power_w": w for name, w in given_w.items()},
                **{f"{name}.load_power_w": w for name, w in load_w.items()},
                **{f"{name}.load_current_a": w / self.bus_v for name, w in load_w.items()},
            }
            self.time_s += period_s
            out = self.outputs = self.controller.step(self.time_s, readings)
            self.rows.append(readings | out | {"soc": self.soc})
        return {
            key: np.array([row[key] for row in self.rows[first:]])
            for key in ("soc", *readings, *(it for it in out if it != "faults"))
        }

    def events(self, *names):
        return [it.full_name for it in self.controller.events if it.name in names]


def test_the_rig_waits_through_the_night_and_serves_again_in_order():
    plant = Plant(OFF_GRID.replace({"banks.pack.initial_soc": 0.18}))
    night = plant.run(25, [300, 500], 0)
    assert (night["telecom.on"][-1], night["soc"].min() > 0.095) == (False, True)
    day = plant.run(20, [300, 500], 1800)
    assert plant.events("load_shed", "load_restored") == [
        *("load_shed:workshop", "load_shed:telecom"),
        *("load_restored:telecom", "load_restored:workshop"),
    ]
    assert (day["state"][-1], plant.outputs["faults"]) == ("running", [])


@pytest.mark.parametrize("gain", [1.0, 1.04])
def test_a_full_battery_is_not_charged_though_the_source_is_a_little_off(gain):
    plant = Plant(OFF_GRID.replace({"banks.pack.initial_soc": 0.98}))
    trace = plant.run(
        20, [300, 500], 2000, gives=lambda asked_w, most_w: min(gain * asked_w, most_w)
    )
    assert (plant.events("charge_complete"), plant.outputs["faults"]) == (
        ["charge_complete:pack"],
        [],
    )
    assert trace["soc"].max() < 1.002
    assert abs(trace["pack.array_current_a"][-200:]).max() < 0.2
    assert trace["panels.power_w"][-1] == pytest.approx(800, rel=0.01)


def test_a_heavy_unimportant_load_goes_before_the_battery_trips_and_is_tried_again():
    plant = Plant(OFF_GRID.replace({"cells.lfp.capacity_ah": 20.0}))
    plant.run(2, [90, 500], 0)
    heavy = plant.run(3, [90, 30_000], 0)
    assert ((heavy["pack.array_current_a"] > 200).sum(), heavy["telecom.on"].all()) == (1, True)
    assert plant.run(30, [90, 500], 0)["workshop.on"][-1]
    assert plant.outputs["faults"] == []


def test_mains_follows_the_load_and_its_loss_is_a_warning():
    plant = Plant(OFF_GRID.replace(MAINS | {"cells.lfp.capacity_ah": 20.0}))
    assert plant.run(5, [300, 500], 3000)["grid.power_w"][-1] == pytest.approx(800, rel=0.25)
    assert plant.run(3, [300, 500], 0)["workshop.on"].all()
    plant.run(2, [300, 500], 3000)
    assert plant.events("source_unavailable", "source_restored") == [
        *("source_unavailable:grid", "source_restored:grid")
    ]


def test_a_fuel_cell_keeps_its_slew_and_one_that_does_not_start_is_tried_again():
    rig = OFF_GRID.replace(
        {"sources.panels": None, "sources.stack": STACK, "cells.lfp.capacity_ah": 5.0}
    )
    plant = Plant(rig, duration_s=100)
    dead = plant.run(15, [300, 500], 0)["stack.setpoint_w"]
    assert (set(dead), dead[-1]) == ({0, 200}, 0)
    assert plant.events("source_unavailable") == ["source_unavailable:stack"]
    asked_w = plant.run(75, [300, 500], 2000)["stack.setpoint_w"]
    assert asked_w.max() > 1000
    assert abs(np.diff(asked_w.clip(200))).max() <= 100 * 0.02 + 1e-3
    assert plant.outputs["faults"] == []


@pytest.mark.parametrize(
    ("gives", "faults"),
    [
        (lambda asked_w, most_w: most_w * (asked_w > 0), ["source_over_ceiling"]),
        (lambda asked_w, most_w: most_w, ["source_over_ceiling", "source_stuck_on"]),
    ],
)
def test_a_source_that_ignores_its_ceiling_latches_a_fault_that_names_it(gives, faults):
    plant = Plant(OFF_GRID.replace(MAINS | {"cells.lfp.capacity_ah": 20.0}))
    plant.run(2, [300, 500], 3000)
    plant.run(
        6,
        [300, 500],
        2500,
        gives=lambda asked_w, most_w: gives(asked_w + plant.outputs["telecom.on"], most_w),
    )
    assert (plant.outputs["state"], plant.outputs["faults"]) == ("fault", faults)
    assert all("source grid" in it.message for it in plant.controller.events if it.level == "fault")


def test_a_load_that_stays_on_is_named_and_the_empty_battery_latches_a_fault():
    plant = Plant(
        OFF_GRID.replace({"banks.pack.initial_soc": 0.2, "loads.workshop.shed_below_soc": 0.17})
    )
    plant.run(1, [90, 500], 0)
    plant.run(25, [90, 500], 0, stuck=["workshop"])
    assert plant.events("load_stuck_on") == ["load_stuck_on"]
    (fault,) = [it for it in plant.controller.events if it.level == "fault"]
    assert "load workshop stays on" in fault.message


def test_with_no_source_running_empty_is_still_a_fault():
    plant = Plant(OFF_GRID.replace({"sources.panels": None, "banks.pack.initial_soc": 0.14}))
    plant.run(15, [400, 500], 0)
    assert plant.events("load_shed") == ["load_shed:workshop"]
    assert plant.outputs["faults"] == ["cti_overloaded"]
    assert "empty" in next(it.message for it in plant.controller.events if it.level == "fault")


def test_a_source_s_reading_is_needed_and_must_be_finite():
    plant = Plant(OFF_GRID)
    plant.run(1, [90, 0], 100)
    readings = {key: value for key, value in plant.rows[-1].items() if key != "panels.power_w"}
    with pytest.raises(hees.InputError, match=r"'panels\.power_w' is missing"):
        plant.controller.step(2.0, readings)
    outputs = plant.controller.step(plant.time_s + 0.02, readings | {"panels.power_w": np.nan})
    assert (outputs["faults"], outputs["panels.setpoint_w"]) == (["reading_invalid"], 0)
