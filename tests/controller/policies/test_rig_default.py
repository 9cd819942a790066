"""`control.policy`, the default for a rig."""

import pytest

import hees
from controller.policies.registry import POLICIES, policy_for
from hees.errors import InputError
from hees.examples import locate
from hees.rig import load_rig
from hees.rig.settings import POLICY_NAMES
from hil.scenarios.scenario import load_scenario
from tests.support.topologies import TOPOLOGIES, topology


def rig_with(folder, policy):
    path = folder / "rig.toml"
    text = locate("four-bank", "rig").read_text()
    assert "[control]" not in text
    path.write_text(f'{text}\n[control]\npolicy = "{policy}"\n')
    return path


def test_a_rig_file_may_name_every_built_in_policy():
    assert set(POLICY_NAMES) == set(POLICIES)


def test_a_given_policy_comes_first_then_the_rigs_then_gcr(tmp_path):
    rig = load_rig(rig_with(tmp_path, "ecd"))
    assert policy_for(rig, "gcr").name == "gcr"
    assert policy_for(rig, None).name == "ecd"
    assert policy_for(load_rig("four-bank"), None).name == "gcr"


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_direct_battery_is_spared_unless_the_rig_names_a_policy(name):
    rig = topology(name).rig
    is_behind_converter = name in ("caps-direct", "active", "ratings")
    assert policy_for(rig, None).name == ("gcr" if is_behind_converter else "min-stress")
    assert policy_for(rig.replace({"control.policy": "icr"}), None).name == "icr"


@pytest.mark.parametrize(("name", "remedy"), [("lowpas", "lowpass"), ("os:Popen", "of your own")])
def test_any_other_name_is_refused_by_its_key(tmp_path, name, remedy):
    with pytest.raises(InputError, match=rf"control\.policy: no such policy.*{remedy}"):
        load_rig(rig_with(tmp_path, name))


def test_a_simulation_and_a_scenario_take_the_rigs_policy(tmp_path):
    rig, scenario = rig_with(tmp_path, "ecd"), tmp_path / "scenario.toml"
    scenario.write_text('format = 1\nrig = "rig.toml"\nduration_s = 1.0\nload = [[0, 5]]\n')
    assert load_scenario(scenario).policy.name == "ecd"
    assert hees.simulate(rig, "radio-1-4h", epoch_s=3600).summary["policy"] == "ecd"
