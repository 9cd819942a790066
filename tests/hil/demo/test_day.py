"""The demo's day of sun, on the virtual clock."""

import pytest

from controller.policies.registry import policy_for
from controller.telemetry.http.panel import SetFault, SetLoad
from hees.models.model import Model
from hees.rig import load_rig
from hil.demo.day import demo_day
from hil.demo.device import DemoDevice
from hil.scenarios.bench import Bench

OFF_GRID = load_rig("off-grid-48v").replace({"control.rate_hz": 10})


def bench_of(day):
    model = Model.of(day.rig)
    bench = Bench(model, day.profile, policy_for(day.rig, None))
    bench.device = DemoDevice(model, day.profile)
    return bench.start()


def test_the_day_curtails_sheds_and_recovers_within_five_minutes():
    day = demo_day(OFF_GRID, None)
    bench = bench_of(day)
    bench.advance(day.profile.duration_s)
    names = [it.full_name for it in bench.loop.events if it.bank]
    assert names == ["charge_complete:pack", "load_shed:workshop", "load_restored:workshop"]
    results = bench.device.plant.energy()
    assert results.sources["panels"].curtailed_j > 0.2 * results.sources["panels"].energy_j
    assert (results.loads["telecom"].off_s, bench.loop.faults) == (0, [])
    assert day.profile.duration_s < 300


def test_every_change_to_the_rig_is_said_and_a_setting_that_was_given_stays():
    day = demo_day(OFF_GRID.replace({"control.plan_shedding": False}), None)
    said = dict(it.split(" = ") for it in day.note.partition("alone has ")[2].split(", "))
    changes = {path: float(value) for path, value in said.items()}
    assert day.rig == OFF_GRID.replace(changes | {"control.plan_shedding": False})


def test_the_sun_goes_on_under_the_slider_until_it_is_lost():
    bench = bench_of(demo_day(OFF_GRID, None))
    panels = bench.device.plant.sources[0]
    bench.device.adjust(SetLoad(2000))
    bench.advance(1)
    first_w = panels["power_w"]
    bench.advance(3)
    assert 1.05 * first_w < panels["power_w"] == pytest.approx(panels["available_w"], rel=1e-3)
    assert "Lose panels" in [it.label for it in bench.device.panel.buttons]
    bench.device.adjust(SetFault("source_lost", True))
    bench.advance(0.3)
    assert (panels["power_w"], bench.loop.faults) == (0, [])
