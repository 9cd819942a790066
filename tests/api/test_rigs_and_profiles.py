import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hees
from hees.examples import bundled
from hees.profile_loading import profile_for
from hees.profile_options import ProfileOptions

RIG = hees.load_rig("four-bank")
TWO_LOADS = RIG.replace({"loads.pump_a": {"voltage_v": 12, "converter": "buck-boost"}})


def refused(words):
    return pytest.raises(hees.InputError, match=re.escape(words))


def test_replace_changes_a_copy_and_leaves_the_rest_unset():
    changed = RIG.replace({"banks.sc16.parallel": np.int64(2), "control.max_step_w": 80})
    assert (changed.banks[0].parallel, RIG.banks[0].parallel) == (2, 1)
    assert changed.control.model_fields_set == {"max_step_w"}
    assert changed != RIG == changed.replace({"banks.sc16.parallel": 1, "control.max_step_w": None})


def test_names_may_hold_dots():
    rig = RIG.replace({"banks.sc16.name": "sc4.2", "cells.v1.5": RIG.cells["supercap"]})
    rig = rig.replace({"banks.sc4.2.series": 9, "cells.v1.5.capacitance_f": 7, "banks.li2s": None})
    assert rig.bank_names == ["sc4.2", "sc4", "li3s"]
    assert (rig.banks[0].series, rig.banks[1], rig.cells["v1.5"].capacitance_f) == (
        9,
        RIG.banks[1],
        7,
    )


def test_one_initial_state_replaces_the_other():
    bank = RIG.replace({"banks.sc16.initial_soc": 0.5}).banks[0]
    assert (bank.initial_soc, bank.initial_ocv_v) == (0.5, None)


@pytest.mark.parametrize(
    ("path", "value", "remedy"),
    [
        ("banks.sc61.parallel", 2, "did you mean 'sc16'"),
        ("banks.sc16.paralel", 2, "did you mean 'parallel'"),
        ("banks.sc16.paralel", None, "did you mean 'parallel'"),
        ("contrl.rate_hz", 50, "did you mean 'control'"),
        ("cells.lion.capacity_ah", 2, "did you mean 'li-ion'"),
        ("banks.sc16.parallel", 0, "greater than or equal to 1"),
        ("banks.sc16.parallel", None, "is missing"),
        ("banks.sc16.parallel.more", 1, "not a table"),
        ("banks.sc16", 1, "is a table"),
        ("cti.capacitance_f", float("nan"), "finite"),
        ("format", 2, "cannot be replaced"),
    ],
)
def test_a_bad_change_names_its_path(path, value, remedy):
    with refused(remedy) as caught:
        RIG.replace({path: value})
    assert path in str(caught.value)


@pytest.mark.parametrize("name", bundled("rig"))
def test_a_saved_rig_loads_back_equal(name, tmp_path):
    rig = hees.load_rig(name)
    rig.save(tmp_path / "copy.toml")
    copy = hees.load_rig(tmp_path / "copy.toml")
    assert copy == rig
    assert copy.model_dump(exclude_unset=True) == rig.model_dump(exclude_unset=True)
    with refused("there is no folder"):
        rig.save(tmp_path / "absent" / "copy.toml")


def test_a_register_map_is_found_after_replacing_and_saving_elsewhere(tmp_path):
    for folder in ("first", "second"):
        (tmp_path / folder).mkdir()
    (source,) = (Path(__file__).parents[2] / "firmware_bridge").rglob("dps.toml")
    shutil.copy(source, tmp_path / "first/mine.toml")
    text = bundled("rig")["three-supplies"].read_text("utf-8").replace('"dps"', '"mine.toml"')
    (tmp_path / "first/rig.toml").write_text(text, "utf-8")
    rig = hees.load_rig(tmp_path / "first/rig.toml").replace({"name": "moved"})
    rig.save(tmp_path / "second/rig.toml")
    assert hees.load_rig(tmp_path / "second/rig.toml") == rig
    assert hees.check(tmp_path / "second/rig.toml").summary == hees.check(rig).summary


@pytest.mark.parametrize("power_w", [[5, 7], [5, 7, 0], [5, 7, np.nan], [[5], [7]]])
def test_a_profile_starts_at_zero_and_copies_its_arrays(power_w):
    time_s, power_w = np.array([10.0, 11.0, 13.0]), np.array(power_w, float)
    profile = hees.Profile(time_s, power_w)
    time_s[:] = power_w[:] = 0
    assert (profile.time_s.tolist(), profile.power_w.tolist()) == ([0, 1, 3], [[5], [7]])


@pytest.mark.parametrize(
    ("time_s", "power_w", "words"),
    [
        ([0], [1], "two times or more"),
        ([0, 2, 1], [1, 1], "time_s[2]: must rise"),
        ([0, 1, 1], [1, 1], "time_s[2]: must rise"),
        ([0, np.inf], [1], "time_s[1]: should be a finite"),
        ([0, 1, 2], [1, None], "power_w[1]: should be a finite"),
        ([0, 1], np.ma.masked_equal([1, 2], 1), "power_w[0]: should be a finite"),
        ([0, 1], [1, 2, 3], "has shape (3,)"),
        ([0, 1], [[1], [2, 3]], "array of numbers"),
        (np.array([0, 1], "datetime64[ms]"), [1], "array of numbers"),
    ],
)
def test_bad_arrays_are_refused(time_s, power_w, words):
    with refused(words):
        hees.Profile(time_s, power_w)


@pytest.mark.parametrize(
    ("header", "pump_w"),
    [("pump_a,radio", 2), ("pump_a power (kW),radio power (W)", 2000), ("pump_a,radio_w", 2)],
)
def test_columns_go_to_the_loads_that_they_are_named_after(header, pump_w, tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text(f"time_s,{header}\n0,-2,-30\n10,0,0\n")
    profile = hees.load_profile(path, scale=-1)
    matched = profile_for(profile, TWO_LOADS, ProfileOptions())
    assert matched.power_w.tolist() == [[30, pump_w]]
    assert hees.load_profile(path, rig=TWO_LOADS, scale=-1).power_w.tolist() == [[30, pump_w]]
    with refused("named after load 'fan'"):
        hees.simulate(TWO_LOADS.replace({"loads.pump_a.name": "fan"}), profile)


def test_a_file_that_changed_is_not_matched_to_loads(tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("time_s,pump_a,radio\n0,2,30\n10,0,0\n")
    profile = hees.load_profile(path)
    path.write_text("time_s,pump_a,radio\n0,2,300\n10,0,0\n")
    with refused("has changed since it was loaded"):
        hees.simulate(TWO_LOADS, profile)


def test_columns_are_chosen_by_name_or_position(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("a,b,c\n1,0,3\n1,2,0\n")
    profile = hees.load_profile(path, time_column=2, time_unit="min", power_column="c")
    assert profile.energy_j == 360
