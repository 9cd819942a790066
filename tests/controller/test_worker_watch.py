"""Starting a worker again, with stand-ins for it and for the clock."""

from concurrent.futures import Future
from itertools import pairwise
from types import SimpleNamespace

import pytest

from controller import worker_watch
from controller.worker_watch import Role, WatchedWorker


class AtOnce:
    def __init__(self, threads):
        self.threads = threads

    def submit(self, job, *arguments):
        done = Future()
        try:
            done.set_result(job(*arguments))
        except OSError as error:
            done.set_exception(error)
        return done


def watch(monkeypatch, kind, seconds):
    """The times of the starts, the events, and the health at the end."""
    clock, starts, events = SimpleNamespace(s=0.0), [], []

    def start():
        starts.append(clock.s)
        if kind == "no fork" and len(starts) in (2, 3):
            raise BlockingIOError(11, "no more processes")
        closed = kind == "dies" or (kind == "no fork" and len(starts) == 1)
        return SimpleNamespace(closed=closed, finish=lambda _: [], cause="status 3")

    monkeypatch.setattr(worker_watch, "monotonic", lambda: clock.s)
    monkeypatch.setattr(worker_watch, "ThreadPoolExecutor", AtOnce)
    watched = WatchedWorker(Role("planner", "planner", "nothing", 20.0), start(), start)
    for tenth in range(10 * seconds):
        clock.s = tenth / 10
        watched.check(clock.s, events.append)
        if kind != "idle":
            watched.expect_work()
        if kind in ("well", "no fork"):
            watched.worked()
    return starts, events, watched.health()


@pytest.mark.parametrize("kind", ["well", "idle"])
def test_a_worker_that_owes_nothing_is_left_alone(monkeypatch, kind):
    starts, events, health = watch(monkeypatch, kind, 100)
    assert (starts, events, health.alive, health.last_error) == ([0.0], [], True, None)


def test_pauses_grow_to_a_limit_and_each_death_is_an_event(monkeypatch):
    starts, events, health = watch(monkeypatch, "dies", 100)
    pauses_s = [later - earlier for earlier, later in pairwise(starts)]
    assert pauses_s == pytest.approx([0.5, 1, 2, 4, 8, 16, 30, 30], abs=0.45)
    assert [it.name for it in events] == (["planner_ended", "planner_restarted"] * 9)[:-1]
    assert (health.alive, health.restarts, health.last_error) == (False, 8, "ended (status 3)")


def test_a_worker_that_hangs_is_given_longer_each_time(monkeypatch):
    starts, events, _ = watch(monkeypatch, "hangs", 150)
    assert [b - a for a, b in pairwise(starts)] == pytest.approx([21, 41, 82], abs=1)
    assert "hung for 20 s" in events[0].message


def test_a_start_that_fails_is_tried_again(monkeypatch):
    starts, events, health = watch(monkeypatch, "no fork", 20)
    assert (len(starts), health.alive, health.restarts) == (4, True, 1)
    assert "no more processes" in events[1].message
