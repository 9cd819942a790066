"""What a scenario reports, and the faults of rigs with a direct bank."""

from pathlib import Path

import numpy as np
import pytest

from controller.tuning import Tuning
from hees import run_scenario
from hees.examples import bundled
from hil.plants.plant import BANK_FLOW
from hil.scenarios.safety_oracle import SafetyOracle
from tests.support.rigs import model_of, rig_data

CASES = Path(__file__).parent / "cases"
DIRECT = 'format = 1\nrig = "semi-active-48v"\nduration_s = 1\nload = [[0, 3000]]\n'


def outcome_of(source, text=None):
    if text is not None:
        source.write_text(text)
    (outcome,) = run_scenario(source).summary["scenarios"]
    return outcome, {it.partition(": ")[0] for it in outcome["warnings"]}


def test_the_chopper_a_replaced_voltage_and_an_excursion_are_told_though_it_passes(hees):
    outcome, names = outcome_of(CASES / "chopper" / "drop.toml")
    assert names >= {"chopper", "fixed_voltage_replaced", "cti_excursion"}
    assert outcome["failures"] == []
    assert outcome["dumped_j"] == pytest.approx(outcome["chopped_j"])
    assert (outcome["dumped_j"] > 1, outcome["cti_max_error_fraction"] > 0.05) == (True, True)
    printed = hees("hil", CASES / "chopper" / "drop.toml").out
    assert all(it in printed for it in ("efficiency", "A RMS", "chopper burned", "48 V, but 56 V"))


def test_the_loads_fall_after_the_end_is_not_judged():
    outcome, names = outcome_of(CASES / "step-after-the-end" / "inline.toml")
    assert (outcome["failures"], names, outcome["duration_s"]) == ([], set(), pytest.approx(5))
    assert outcome["loads"]["load"]["served_j"] == pytest.approx(0.3 * 3300 + 1.7 * 600, rel=1e-6)


@pytest.mark.parametrize("case", ["unstable-with-droop", "unstable-without-droop"])
def test_a_lasting_swing_fails_by_name(case):
    outcome, names = outcome_of(CASES / case / "plain.toml")
    assert "lasting swing" in " ".join(outcome["failures"])
    assert names >= {"cti_oscillating", "cti_excursion"}


def test_a_bus_that_only_answers_a_busy_load_is_not_swinging(tmp_path):
    load = [[i / 5, 5 + 95 * (i % 2)] for i in range(20)]
    text = f'format = 1\nrig = "four-bank"\nduration_s = 4\nload = {load}\n'
    text += "[replace]\ncontrol.droop = false\ncti.capacitance_f = 0.04\n"
    outcome, _ = outcome_of(tmp_path / "busy.toml", text)
    assert (outcome["failures"], outcome["cti_max_error_fraction"] > 0.05) == ([], True)


def test_what_a_load_asks_for_after_a_trip_is_unserved():
    outcome, _ = outcome_of("link-cut")
    radio = outcome["loads"]["radio"]
    assert radio["served_j"] + radio["unserved_j"] == pytest.approx(
        60 * outcome["duration_s"], 0.01
    )
    assert outcome["unserved_j"] == pytest.approx(radio["unserved_j"])
    assert outcome["shed_j"] > 30


def test_a_direct_bank_has_no_bus_error_and_a_limit_on_it_is_not_passed_in_silence(
    tmp_path, hees_rig
):
    text = DIRECT + "[expect]\nmax_cti_error_fraction = 0.05\n"
    outcome, names = outcome_of(tmp_path / "direct.toml", text)
    assert (outcome["cti_max_error_fraction"], outcome["failures"]) == (None, [])
    assert names == {"limit_not_checked:max_cti_error_fraction"}
    assert hees_rig("semi-active-48v", load=[[0, 100]]).cti_max_error_fraction is None


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ("banks.pack.max_rms_current_a = 1", "banks.pack.max_rms_current_a is 1"),
        ("banks.pack.min_final_soc = 0.8", "banks.pack.min_final_soc is 0.8"),
        ("banks.caps.max_temperature_c = 20", "25 was measured"),
        ('warnings = ["chopper"]', "the warnings were []"),
    ],
)
def test_limits_on_a_bank_and_on_warnings_are_judged(tmp_path, limit, expected):
    text = f"{DIRECT}[expect]\nbanks.pack.max_final_soc = 0.8\n{limit}\n"
    (failure,) = outcome_of(tmp_path / "limit.toml", text)[0]["failures"]
    assert expected in failure


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('faults = [{kind = "charger_dead", at_s = 0, bank = "pack"}]', "'pack' is direct"),
        ('faults = [{kind = "contactor_open", at_s = 0, bank = "caps"}]', "has a converter"),
        ('faults = [{kind = "contactor_welded", at_s = 0, bank = "pack"}]', "no contactor"),
        ("replace.banks.pak.contactor = true", "did you mean 'pack'"),
        ("replace.banks.caps.contactor = true", "direct = true"),
        ("expect.banks.pak.min_final_soc = 0.1", "expect.banks: no bank"),
        ('expect.warnings = ["choper"]', "did you mean 'chopper'"),
    ],
)
def test_what_does_not_fit_the_rig_is_refused_with_the_reason(hees, tmp_path, text, expected):
    (tmp_path / "bad.toml").write_text(DIRECT + text)
    outcome = hees("hil", tmp_path / "bad.toml")
    assert (outcome.status, expected in " ".join(outcome.err.split())) == (2, True)


def test_a_full_pack_that_nothing_spares_fails_its_scenario(tmp_path):
    text = bundled("scenario")["direct-full-pack"].read_text()
    text = text.replace("[replace]", "[replace]\nbanks.caps.chargeable = false")
    assert outcome_of(tmp_path / "alone.toml", text)[0]["failures"]


@pytest.mark.parametrize(
    ("k", "bus_a", "temperature_c", "expected"),
    [
        (0, -10, -1, "min_charge_temperature_c"),
        (0, 10, -1, None),
        (0, 10, -21, "min_temperature_c"),
        (0, 230, 25, "bank_overcurrent"),
        (1, 46, 25, "its converter's rating"),
        (1, -43, 25, None),
    ],
)
def test_the_oracle_watches_the_cold_and_ratings(k, bus_a, temperature_c, expected):
    data = rig_data("semi-active-48v")
    data["cells"]["lfp"]["min_temperature_c"] = -20.0
    data["converters"]["boost"]["max_power_w"] = 2000.0
    model = model_of(data)
    oracle = SafetyOracle(model, Tuning.of(model))
    true = np.array([(0, 0, 50, 25, True), (0, 0, 40, 25, False)], BANK_FLOW)
    true[k] = (bus_a, bus_a, true["voltage_v"][k], temperature_c, k == 0)
    for tick in range(30):
        oracle.observe(tick / 100, true, 50.0)
        assert tick > 5 or oracle.excursions() == []
    found = [it.partition(" for ")[0] for it in oracle.excursions()]
    assert found == [f"{model.rig.bank_names[k]} was past {expected}"] * (expected is not None)


@pytest.mark.parametrize(
    ("loads_on", "contactor", "converter_a", "of_capacitor", "counts"),
    [
        (False, False, 0, 1.0, False),
        (True, False, 0, 1.0, True),
        (False, True, 0, 1.0, True),
        (False, False, 20, 1.0, True),
        (False, False, 0, 0.1, True),
    ],
    ids=["all off", "a load", "a contactor", "a converter", "a short"],
)
def test_the_oracle_excuses_only_a_current_that_nothing_can_switch_off(
    loads_on, contactor, converter_a, of_capacitor, counts
):
    data = rig_data("semi-active-48v")
    data["banks"][0]["contactor"] = contactor
    model = model_of(data)
    oracle = SafetyOracle(model, Tuning.of(model))
    true = np.array(
        [(-10, -10, 50, -1, True), (converter_a, converter_a, 20, 25, False)], BANK_FLOW
    )
    fall_v = of_capacitor * 10 * 0.01 / model.rig.cti.capacitance_f
    for tick in range(30):
        oracle.observe(tick / 100, true, 50 + (29 - tick) * fall_v, loads_on)
    assert bool(oracle.excursions()) == counts
