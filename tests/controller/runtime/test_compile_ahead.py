"""The process that shares a first run's compiling."""

import pytest

from controller.runtime import compile_ahead
from controller.runtime.compile_ahead import CompileAhead
from tests.support.rigs import model_of


@pytest.fixture
def first_run(monkeypatch):
    monkeypatch.setattr(compile_ahead, "will_be_stored", lambda _: True)
    monkeypatch.setattr(compile_ahead.os, "sched_getaffinity", lambda _: {0, 1})
    return monkeypatch


def test_once_it_has_ended_a_later_run_starts_none(first_run):
    ahead = CompileAhead(model_of())
    ahead.wait()
    assert ahead._worker.process.returncode == 0
    first_run.undo()
    assert CompileAhead(model_of())._worker is None


def test_it_ends_with_a_start_that_fails(first_run):
    process = CompileAhead(model_of())._worker.process
    assert process.returncode == -9
