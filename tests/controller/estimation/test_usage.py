"""Heat, ageing and the battery's current alone, against `simulate` and across restarts."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

import hees
from controller.estimation import Estimate
from controller.estimation.usage import Activity, Usage
from controller.runtime.autosave.lives import lives_to_save, restore_lives
from controller.runtime.autosave.restore import digests, to_save
from controller.runtime.autosave.state_file import Saved
from controller.runtime.autosave.writer import BEHIND_BYTES
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import BANK_READING, LOAD_READING, Capability, Measurements
from hil.scenarios.bench import Bench
from tests.controller.runtime.test_state_file import advance, kept_bench
from tests.support.rigs import model_of, rig_data, steps

YEAR_S = 365 * 86_400
FORMAT_2 = Path(__file__).parents[1] / "runtime" / "state-format-2.json"
LAWS = {
    "data-sheet": {"cycles": 1000, "calendar_years": 10, "temperature_c": 25.0},
    "throughput": {"kind": "throughput"},
    "rainflow": {"kind": "rainflow", "terms": [{"cycles": 1e4, "decay_per_percent": 0.02}]},
}


def warming(law="data-sheet", only_battery=False):
    """The tables of `semi-active-48v`, whose battery warms and ages."""
    data = rig_data("semi-active-48v")
    cell = data["cells"][data["banks"][0]["cell"]]
    cell |= {"heat_capacity_j_per_k": 300.0, "thermal_resistance_k_per_w": 8.0}
    cell.pop("ageing", None)
    cell |= {} if law is None else {"ageing": LAWS[law]}
    return data | {"banks": data["banks"][: 1 if only_battery else None]}


def life_of(usage):
    return next(iter(usage.report().life.values()))


def feed(usage, model, currents_a, start_s=0.0):
    """A second at each of the battery's currents, with no temperature sensor."""
    for time_s, array_a in enumerate([0.0, *currents_a]):
        banks = np.zeros(len(model.banks), BANK_READING)
        banks["array_a"][0] = array_a
        measured = Measurements(True, 50.0, banks, np.zeros(1, LOAD_READING))
        snapshot = Snapshot(measured, start_s + time_s, start_s + time_s, 0, Capability(0))
        usage.add(start_s + time_s, snapshot, Activity.SERVING, usage.banks["state"])
    return usage


def saved_of(model, usage, unix_s=0.0):
    saved = to_save(model, digests(model), Estimate.unknown(model), unix_s, True)
    saved = saved.model_copy(update={"lives": lives_to_save(model, digests(model), usage)})
    return Saved.model_validate(json.loads(saved.model_dump_json()))


@pytest.mark.parametrize("law", LAWS)
def test_heat_and_ageing_are_those_of_simulate_even_across_a_restart(law):
    model = model_of(warming(law, only_battery=True))
    result = hees.simulate(model.rig, steps(*[(100, 3000), (60, -1500)] * 5), "ecd", epoch_s=1)
    name = model.rig.bank_names[0]
    currents_a, expected = (
        result.trace[f"{name}.array_current_a"][:-1],
        result.summary["banks"][name],
    )
    before = feed(Usage(model, 2.0), model, currents_a[:450])
    banks, events = restore_lives(model, saved_of(model, before), 0.0)
    life = life_of(feed(Usage(model, 2.0, banks), model, currents_a[450:]))
    assert (events, life.ageing_model, life.temperature_is_modelled) == ([], law, True)
    assert life.capacity_loss_fraction == pytest.approx(
        expected["capacity_loss_fraction"], rel=0.01
    )
    assert life.throughput_ah == pytest.approx(expected["throughput_ah"], rel=1e-4)
    assert life.max_temperature_c - 25 > 2
    assert life.max_temperature_c - 25 == pytest.approx(
        expected["max_temperature_c"] - 25, rel=0.03
    )


@pytest.mark.parametrize(("away_s", "years"), [(YEAR_S, 1), (-YEAR_S, 0), (50 * YEAR_S, 0)])
def test_time_away_ages_a_bank_at_rest_unless_the_clock_is_wrong(away_s, years):
    model = model_of(warming())
    hot = feed(Usage(model, 2.0), model, [100.0] * 100)
    banks, events = restore_lives(model, saved_of(model, hot), away_s)
    before, after = life_of(hot), life_of(Usage(model, 2.0, banks))
    assert after.capacity_loss_fraction - before.capacity_loss_fraction == pytest.approx(
        0.02 * years
    )
    assert (after.unobserved_s, after.heat_j) == (years * YEAR_S, before.heat_j)
    assert after.temperature_c == pytest.approx(25 if years else before.temperature_c)
    assert [it.name for it in events] == ([] if years else ["life_gap"])


@pytest.mark.parametrize("law", ["rainflow", None])
def test_a_life_is_never_carried_into_another_model(law):
    model, changed = model_of(warming()), model_of(warming(law))
    saved = saved_of(model, feed(Usage(model, 2.0), model, [100.0] * 100))
    banks, (event,) = restore_lives(changed, saved, 0.0)
    life = life_of(Usage(changed, 2.0, banks))
    assert (event.name, life.ageing_model, life.age_s) == ("life_reset", law, 100)
    assert life.capacity_loss_fraction == (None if law is None else 0)


def test_broken_readings_spoil_no_total():
    model = model_of(warming())
    life = life_of(feed(Usage(model, 2.0), model, [np.nan, np.inf, 1e30, 36.0]))
    assert (life.throughput_ah, life.temperature_c < 26) == (pytest.approx(0.01), True)


@pytest.mark.parametrize("could_save", [True, False])
def test_format_2_is_restored_and_saved_again(tmp_path, could_save):
    saved = json.loads(FORMAT_2.read_text()) | {"saved_unix_s": time.time() - 3600}
    (path := tmp_path / "state.json").write_text(json.dumps(saved))
    (tmp_path / "state.json.lock").write_bytes(bytes(0 if could_save else BEHIND_BYTES))
    bench, context = kept_bench(path, warming("rainflow"))
    with context as follow:
        advance(bench, follow, 5)
    (old, _), (new, _) = saved["lives"], json.loads(path.read_text())["lives"]
    assert new["age_s"] - old["age_s"] == pytest.approx(3600, abs=60)
    assert old["wear"]["used"] > 0
    assert (new["wear"]["used"], new["wear"]["turns"]) == (
        old["wear"]["used"],
        pytest.approx(old["wear"]["turns"], abs=1e-6),
    )


@pytest.mark.parametrize("rig", ["semi-active-48v", "four-bank"])
def test_alone_is_what_the_battery_carries_on_a_rig_with_no_buffer(rig):
    data, watts = rig_data(rig), 3000 if rig == "semi-active-48v" else 30
    batteries = [it for it in data["banks"] if data["cells"][it["cell"]]["kind"] == "battery"]
    # With its bus held, a rig's converters lose the same in both runs.
    data["cti"] |= (
        {} if rig == "semi-active-48v" else {"min_voltage_v": 12.0, "max_voltage_v": 12.0}
    )
    load, found = steps(*[(1, watts / 10), (0.5, watts)] * 9), []
    for banks in (batteries[:1], [it for it in data["banks"] if it not in batteries[1:]]):
        bench = Bench(model_of(data | {"banks": banks}), load, "sbf").start()
        bench.advance(4.5)
        assert bench.state == "running"
        found.append(bench.loop.usage.report().battery)
    alone, hybrid = found
    assert (alone.has_buffer, alone.alone_rms_current_a) == (False, None)
    assert hybrid.rms_current_a < 0.7 * alone.rms_current_a
    assert hybrid.alone_rms_current_a == pytest.approx(alone.rms_current_a, rel=0.03)
    assert hybrid.recent_alone_rms_current_a == pytest.approx(alone.rms_current_a, rel=0.03)
    counted = bench.loop.account.ports(bench.loop.config.model, bench.last.estimate.soc).banks
    assert hybrid.rms_current_a == pytest.approx(
        counted[batteries[0]["name"]].rms_current_a, rel=0.02, abs=0.01
    )


def test_the_recent_current_forgets_and_the_runs_does_not():
    model = model_of(warming())
    battery = feed(Usage(model, 2.0), model, [40.0] * 3000 + [10.0] * 3000).report().battery
    assert battery.rms_current_a == pytest.approx(850**0.5)
    assert battery.recent_rms_current_a == pytest.approx(10, rel=0.001)
