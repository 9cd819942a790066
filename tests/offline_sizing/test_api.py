"""`fit` and `size` from Python."""

import inspect
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hees.errors import HeesError, InputError
from offline_sizing import api
from offline_sizing.commands import fit as fit_command
from offline_sizing.commands import size as size_command
from offline_sizing.searches.execution import pools
from tests.offline_sizing.bundled_studies import saved

SWARM = {"name": "pso", "population": 8, "generations": 4}


@pytest.fixture
def example(tmp_path):
    return api.fit("supercapacitor", write_example=tmp_path).summary


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("function", "command"), [(api.fit, fit_command.fit), (api.size, size_command.size)]
)
def test_every_flag_is_a_documented_keyword(function, command):
    keywords = inspect.signature(function).parameters
    assert set(inspect.signature(command).parameters) - set(keywords) <= {"as_json", "source"}
    assert [name for name in keywords if f" {name}: " not in function.__doc__] == []


def test_a_fit_gives_what_the_command_prints(hees, example, tmp_path, capsys):
    test, other, out = example["test"], example["validation"], tmp_path / "cell.toml"
    result = api.fit("supercapacitor", test, validate=other, out=str(out), time_column=1)
    assert capsys.readouterr() == ("", "")
    assert "[cells.cell]" in out.read_text()
    flags = ("--validate", other, "--out", out, "--time-column", 1, "--json")
    assert result.summary == hees("fit", "supercapacitor", test, *flags).json
    assert [each.name for each in result.plot().data] == ["Measured", "Model", "Error"] * 2


def test_a_fit_takes_several_files(example):
    files = api.fit("supercapacitor", list(example.values())).summary["files"]
    assert [each["path"] for each in files] == list(example.values())


def test_a_study_gives_what_the_command_prints(hees, tmp_path, capsys, monkeypatch):
    rig, seen = tmp_path / "rig.toml", []
    with monkeypatch.context() as patch:
        patch.setattr(signal, "signal", None)
        result = api.size(
            "fuel-cell", seed=np.int64(3), emit_rig=rig, closed_loop=False, progress=seen.append
        )
    assert capsys.readouterr() == ("", "")
    assert (
        result.summary
        == hees(
            "size", "fuel-cell", "--seed", 3, "--emit-rig", rig, "--no-closed-loop", "--json"
        ).json
    )
    assert (result.failure, seen[-1], seen) == (None, 1, sorted(seen))
    assert {"winner", "best so far", "load"} <= {each.name for each in result.plot().data}


def test_a_study_with_no_feasible_design_says_why(tmp_path):
    changes = {"battery__must_recharge": True, "fuel_cell__power_kw": 1}
    result = api.size(saved(tmp_path, "fuel-cell", **changes))
    assert result.summary["best"] is None
    assert "no design is feasible" in result.failure
    assert result.plot().data[0].x == ("nearest to feasible",)


def test_a_study_runs_on_workers_from_another_thread():
    with ThreadPoolExecutor() as threads:
        shared = threads.submit(api.size, "fuel-cell", workers=2).result()
    assert shared.summary == api.size("fuel-cell", workers=1).summary


def test_a_script_needs_no_main_guard(tmp_path):
    done = run_script(
        tmp_path,
        "from offline_sizing.api import size\n"
        "print('started')\n"
        "print(size('fuel-cell', workers=2).summary['best']['design'])\n",
    )
    assert (done.stdout, done.stderr) == ("started\n{'fuel_cell_kw': 80.0}\n", "")


def test_an_observer_stops_a_study_which_then_resumes(tmp_path):
    path, notes = saved(tmp_path, "fuel-cell", search=SWARM), []

    def stop_halfway(fraction):
        stopping.stop_requested = fraction >= 0.5

    stopping, watching = api.SizingProgress(stop_halfway), api.SizingProgress()
    watching.note = notes.append
    with pytest.raises(HeesError, match="evaluations are kept"):
        api.size(path, progress=stopping)
    assert api.size(path, progress=watching).summary == api.size(path).summary
    assert notes[-1].startswith("resuming with")


def test_a_keyboard_interrupt_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(pools, "score_chunk", lambda *_: signal.default_int_handler(2, None))
    with pytest.raises(KeyboardInterrupt):
        api.size("fuel-cell", workers=1)


def test_without_the_extra_the_module_loads_and_size_names_it(tmp_path):
    done = run_script(
        tmp_path,
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['joblib', 'pymoo', 'rainflow', 'sklearn']))\n"
        "import hees.models.ageing\n"
        "from offline_sizing.api import size\n"
        "size('loader')\n",
    )
    assert "InputError: this needs the sizing extra" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": None}, "study: should be a path"),
        ({"search": "msr"}, "search: no search is named 'msr'"),
        ({"search": 1}, "search: should be text"),
        ({"seed": -1}, "seed: should be from 0"),
        ({"seed": 1.5}, "seed: should be a whole number"),
        ({"workers": 0}, "workers: should be from 1 to 256"),
        ({"workers": True}, "workers: should be a whole number"),
        ({"workers": 2, "dask": "x"}, "workers: .* with dask"),
        ({"emit": "cheapest"}, "emit: "),
        ({"emit": "best"}, "emit: chooses a rig to write; add emit_rig"),
        ({"closed_loop": "no"}, "closed_loop: should be"),
        ({"emit_rig": 3}, "emit_rig: should be a path"),
        ({"report": "absent/page.html"}, "report: .* no folder"),
        ({"progress": True}, "progress: should be a function"),
    ],
)
def test_size_names_a_bad_argument(arguments, message):
    with pytest.raises(InputError, match=f"^{message}"):
        api.size(**{"study": "fuel-cell"} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "batery"}, "kind: should be 'battery' or 'supercapacitor'"),
        ({"files": []}, "give 1 to 16 test files; write_example"),
        ({"files": [1]}, "files: should be a path"),
        ({"files": "absent.csv"}, "absent.csv"),
        ({"current_a": "2"}, "current_a: should be a number"),
        ({"current_a": np.nan}, "current_a nan is no test current"),
        ({"name": " "}, "name: a name has"),
        ({"decimal": "dot"}, "decimal: should be 'point' or 'comma'"),
        ({"date_order": 1}, "date_order: should be 'dmy'"),
        ({"time_column": 1.0}, "time_column: should be a column's name"),
        ({"write_example": "folder"}, "write_example fits nothing"),
    ],
)
def test_fit_names_a_bad_argument(arguments, message):
    with pytest.raises(InputError, match=f"^{message}"):
        api.fit(**{"kind": "battery", "files": "test.csv"} | arguments)
