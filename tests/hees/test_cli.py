import pytest

from hees.cli import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(hees, command):
    outcome = hees(command, "--help")
    assert outcome.status == 0
    assert f"hees {command}" in outcome.out


def test_a_mistyped_command_suggests_the_nearest(hees):
    outcome = hees("simulat")
    assert outcome.status == 2
    assert "simulate" in outcome.err


def test_examples_are_copied_out_and_never_overwrite_changes(hees, tmp_path):
    assert hees("examples", tmp_path).status == 0
    assert hees("check", tmp_path / "four-bank.toml", "--json").json["ok"]
    (tmp_path / "four-bank.toml").write_text("mine")
    assert hees("examples", tmp_path).status == 2
    assert (tmp_path / "four-bank.toml").read_text() == "mine"
