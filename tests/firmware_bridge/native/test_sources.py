"""Sources and load switches between the link and the virtual device."""

from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.messages import ON, RUNNING, SOURCE_SETPOINT, Capability, Setpoints
from firmware_bridge.native.agreement import greeting_of, mismatch
from firmware_bridge.native.link import NativeLink
from hees.models.model import Model
from hees.profile import Profile
from hees.rig import load_rig
from hil.emulators.native import VirtualDevice
from hil.plants.averaged import AveragedPlant
from hil.scenarios.bench import Wire

OFF_GRID = load_rig("off-grid-48v")


def test_eight_sources_are_set_and_read_and_the_first_one_on_starts_the_profile():
    chargers = [{"name": f"mains{i}", "kind": "mains", "max_power_w": 500.0} for i in range(7)]
    rig = OFF_GRID.replace({"sources": [OFF_GRID.sources[0].model_dump(), *chargers]})
    profile = Profile([0, 0.2, 9], np.zeros((2, 2)), available_w={"panels": [900, 300]})
    device, wire = VirtualDevice(AveragedPlant(Model.of(rig), profile), profile), Wire()
    link, off = NativeLink(rig, wire), Setpoints.all_off(2, 0.1, 0.01)

    def exchange(setpoints, seconds):
        for _ in range(round(seconds / 0.01)):
            wire.inbound = device.advance(device.clock_us + 10_000)
            measured = link.receive(device.clock_us / 1e6).measured
            link.send(setpoints)
            device.receive(wire.outbound)
            wire.outbound = b""
        return measured

    exchange(off, 0.5)
    asked_w = [2000, *range(50, 400, 50)]
    on = replace(off, sources=np.array([(ON, w, 0, 0) for w in asked_w], SOURCE_SETPOINT))
    for sun_w in (900, 300):
        measured = exchange(on, 0.15)
        given_w = measured.sources["bus_a"] * measured.bus_v
        assert given_w == pytest.approx([sun_w, *asked_w[1:]], abs=15)
    assert measured.sources["available_w"] == pytest.approx([np.nan] + [500] * 7, nan_ok=True)
    assert (measured.sources["state"] == RUNNING).all()


def test_a_device_that_cannot_switch_each_load_is_refused_only_where_loads_are_shed():
    def refusal(rig, lacking):
        greeting = greeting_of(rig)
        return mismatch(rig, replace(greeting, capabilities=greeting.capabilities & ~lacking))

    assert "no switch for each load" in refusal(OFF_GRID, Capability.EACH_LOAD_SWITCH)
    assert "cannot switch it" in refusal(load_rig("fuel-cell-48v"), Capability.LOAD_SWITCH)
    alike = {"sources": [], "loads.telecom.priority": None, "loads.workshop.priority": None}
    assert refusal(OFF_GRID.replace(alike), Capability.EACH_LOAD_SWITCH) is None
    assert "has 0 sources" in mismatch(OFF_GRID, replace(greeting_of(OFF_GRID), sources=0))
