"""The battery's current, its life and the workers' health, wherever a status is shown."""

import json
import re
from functools import partial

import pytest

from controller.runtime.status_export import layout_of, sample_of
from controller.telemetry.mqtt.home_assistant import HomeAssistant
from controller.telemetry.status.builder import StatusBuilder
from controller.telemetry.status.schema import STATUS, as_json
from controller.timer import PeriodicTimer
from controller.worker_watch import WorkerHealth
from hil.scenarios.bench import Bench
from tests.controller.estimation.test_usage import warming
from tests.support import live_page
from tests.support.browser import browser_page
from tests.support.processes import fetch
from tests.support.rigs import model_of, steps

DOWN = WorkerHealth("state_writer", False, 2, "ended (<b>oops</b>)", 63.0)


def pulsed(data):
    return Bench(model_of(data), steps(*[(0.5, 500), (0.5, 3000)] * 9), "sbf").start()


@pytest.mark.parametrize("is_hybrid", [True, False])
def test_home_assistant_gets_only_the_sensors_that_have_a_meaning(is_hybrid):
    bench = pulsed(warming("rainflow" if is_hybrid else None, only_battery=not is_hybrid))
    bench.advance(1)
    sample = sample_of(bench.loop, PeriodicTimer(0.01), (DOWN,))
    status = StatusBuilder(layout_of(bench.loop.config)).status(sample)
    heard = STATUS.validate_json(as_json(status))
    assert (heard.battery, heard.workers, heard.banks) == (status.battery, (DOWN,), status.banks)
    home = HomeAssistant("rig", "hees/rig/")
    sensors, values = (
        json.loads(home.config(status))["components"],
        json.loads(home.readings(status)),
    )
    assert sensors.keys() == values.keys()
    assert ("battery_alone_rms_current_a" in sensors) == is_hybrid
    assert any("by the rainflow model" in it["name"] for it in sensors.values()) == is_hybrid
    key = "battery_alone_rms_current_a" if is_hybrid else "battery_rms_current_a"
    assert values[key] == pytest.approx(41, rel=0.05)


def test_the_page_and_the_metrics_show_them(monkeypatch):
    monkeypatch.setattr(live_page, "sample_of", partial(sample_of, workers=(DOWN,)))
    with browser_page() as (page, errors), live_page.live_page(pulsed(warming())) as (url, advance):
        advance(2.3)
        page.goto(url)
        page.wait_for_selector("#notes .down")
        text, metrics = page.inner_text("body"), fetch(url + "metrics")
        page.goto("about:blank")
    assert errors == []
    for words in ("The state writer is down", "2 restarts", "<b>oops</b>", "the data-sheet model"):
        assert words in text
    alone_a = float(re.search(r"hees_battery_alone_rms_current_amperes\S+ (.*)", metrics)[1])
    assert (35 < alone_a < 45, f"alone\u00a0{alone_a:.1f}" in text) == (True, True)
    assert 'hees_worker_up{rig="rig",worker="state_writer"} 0.0' in metrics
    assert 'hees_bank_capacity_loss_ratio{bank="pack",model="data-sheet"' in metrics
    assert 'hees_bank_capacity_loss_ratio{bank="caps"' not in metrics
