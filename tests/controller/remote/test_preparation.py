"""A valid command's way to the queue: its id on disk, and its forecast read."""

import asyncio
import json
import os
import threading
import time
from types import SimpleNamespace

import pytest

from controller.remote.forecast_reading import read_forecast
from controller.remote.id_file import SLOTS, open_ids
from controller.remote.messages import Action, RemoteCommand
from controller.remote.preparation import Preparation
from controller.remote.validator import MAX_FORECAST_BYTES, CommandValidator
from hees.errors import InputError
from hees.rig import load_rig
from tests.controller.remote.test_validator import NOW_S, payload, reason
from tests.support.rigs import model_of, rig_data

LOAD = rig_data()["loads"][0]
RIG = model_of(rig_data(loads=[LOAD | {"name": "pump_a"}, LOAD | {"name": 'a, "b"'}])).rig
COLUMNS = {'a, "b"': [1, -2.5], "time_s": [0, 60, 90], "pump_a": [30, 40, 0]}


def restarted(state, now_s=NOW_S):
    with open_ids(state, "rig") as ids:
        return CommandValidator(["icr"], ids.earlier(now_s))


@pytest.mark.parametrize("has_state", [True, False])
def test_no_restart_lets_a_command_repeat(tmp_path, monkeypatch, has_state):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    state = tmp_path / "state.json" if has_state else None
    with open_ids(state, "rig") as ids:
        ids.store([("a", NOW_S + 10)])
    later = payload(expires_unix_s=NOW_S + 20)
    assert reason(restarted(state), payload()) == "repeated"
    assert reason(restarted(state, NOW_S + 1e6), payload()) == "repeated"  # The clock was wrong.
    assert reason(restarted(state), later) == ("repeated" if has_state else None)
    assert reason(restarted(state, NOW_S + 11), later) is None
    assert reason(restarted(state), payload(id="b")) is None


def test_a_flood_neither_grows_the_file_nor_lets_a_command_repeat(tmp_path):
    with open_ids(state := tmp_path / "state.json", "rig") as ids:
        size = ids.path.stat().st_size
        ids.store([("a", NOW_S + 10)])
        ids.store([(str(i), NOW_S + 100) for i in range(SLOTS)])
        assert ids.path.stat().st_size == size
    assert reason(restarted(state), payload()) == "repeated"
    assert reason(restarted(state), payload(id="s", action="stop")) is None
    assert reason(restarted(state), payload(id="new", expires_unix_s=NOW_S + 11)) is None


def test_another_file_in_the_way_is_spared(tmp_path):
    (path := tmp_path / "state.json.commands").write_text("precious")
    with pytest.raises(InputError, match="in the way"):
        restarted(tmp_path / "state.json")
    assert path.read_text() == "precious"


def outcomes_of(store, actions, then=lambda outcomes: None):
    async def run():
        outcomes = {}
        preparation = Preparation(
            SimpleNamespace(store=store, path="ids"),
            RIG,
            lambda command: outcomes.update({command.id: None}),
            lambda command, refusal: outcomes.update({command.id: refusal.reason}),
        )
        for i, action in enumerate(actions):
            preparation.submit(RemoteCommand(i, Action(action), time.time() + 100))
        then(outcomes)
        async with asyncio.timeout(60):
            while len(outcomes) < len(actions) or preparation._is_working:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return outcomes

    return asyncio.run(run())


def test_only_a_stop_goes_on_before_its_id_is_stored():
    disk, stored = threading.Event(), []

    def release(outcomes):
        assert outcomes == {1: None, 0: "overtaken"}
        disk.set()

    outcomes = outcomes_of(
        lambda ids: (disk.wait(60), stored.extend(ids)), ["arm", "stop", "reset", "arm"], release
    )
    assert list(outcomes.items()) == [(1, None), (0, "overtaken"), (2, None), (3, None)]
    assert [name for name, _ in stored] == ["0", "1", "2", "3"]


def test_only_a_stop_is_obeyed_while_the_disk_fails():
    outcomes = outcomes_of(lambda ids: os.fsync(10**6), ["stop", "arm", "reset"])
    assert outcomes == {0: None, 1: "not_stored", 2: "not_stored"}


def test_a_defect_holds_no_later_command_up():
    errors = [ZeroDivisionError()]

    def store(ids):
        if errors:
            raise errors.pop()

    assert outcomes_of(store, ["arm", "reset"]) == {0: "failed", 1: None}


def test_columns_are_matched_to_loads_by_name():
    profile = read_forecast(COLUMNS, RIG, NOW_S, NOW_S - 89)
    assert profile.time_s.tolist() == [0, 60, 90]
    assert profile.power_w.tolist() == [[30, 1], [40, -2.5]]
    assert read_forecast("learned", RIG, NOW_S, NOW_S) is None


def test_a_solar_source_needs_a_column():
    rig = load_rig("off-grid-48v")
    loads, (solar,) = {name: [10] for name in rig.load_names} | {"time_s": [0, 9]}, rig.source_names
    profile = read_forecast({solar: [700]} | loads, rig, NOW_S, NOW_S)
    assert (profile.available_w[solar].tolist(), profile.total_w.tolist()) == ([700], [20])
    for given, words in ((loads, "is missing"), (loads | {solar: [-1]}, "must not be negative")):
        with pytest.raises(InputError, match=f"forecast.{solar}.*{words}"):
            read_forecast(given, rig, NOW_S, NOW_S)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (None, "forecast: give"),
        ("radio-1-4h", "forecast: give"),
        (COLUMNS | {"pump_b": [1, 2]}, "did you mean 'pump_a'"),
        ({"time_s": [0, 1], "pump_a": [1]}, 'forecast.a, "b": is missing'),
        (COLUMNS | {"pump_a": 3}, "forecast.pump_a: give a list"),
        (COLUMNS | {"pump_a": [1, "2"]}, "forecast.pump_a[1]: give a number"),
        (COLUMNS | {"pump_a": [10**400, 1]}, "forecast.pump_a[0]: give a number"),
        (COLUMNS | {"pump_a": [1]}, "has 1 values, and time_s has 3"),
        (COLUMNS | {"time_s": [0]}, "two times or more"),
        (COLUMNS | {"time_s": [5, 60, 90]}, "time_s[0]: must be 0"),
        (COLUMNS | {"time_s": [0, 60, 60]}, "time_s[2]: must rise"),
        (COLUMNS | {"time_s": [0, 1, 2]}, "has already ended"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_place(given, words):
    with pytest.raises(InputError) as refusal:
        read_forecast(given, RIG, NOW_S, NOW_S - 10)
    assert words in str(refusal.value)


def test_only_a_forecast_may_be_large_and_it_starts_when_it_is_given():
    validator, columns = CommandValidator(["icr"]), {"time_s": list(range(5000))}
    data = payload(action="set-forecast", forecast=columns)
    assert validator.validate(data, False, NOW_S).start_unix_s == NOW_S
    assert reason(validator, data + b" " * MAX_FORECAST_BYTES) == "oversized"
    assert reason(validator, payload(forecast=columns)) == "oversized"
    assert reason(validator, payload(forecast="learned")) == "malformed"
    for start in (NOW_S * 1000, 10**400, "now"):
        changed = json.dumps(json.loads(data) | {"start_unix_s": start}).encode()
        assert reason(validator, changed) == "malformed"
