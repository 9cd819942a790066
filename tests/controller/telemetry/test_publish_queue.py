"""What waits for a broker that is behind."""

import json
import time
from dataclasses import replace
from datetime import datetime

import pytest

from controller.events import Event
from controller.remote.messages import Action, Refusal, RemoteCommand
from controller.remote.router import CommandRouter
from controller.remote.validator import Refused
from controller.telemetry.mqtt.publish_queue import MAX_HELD, PublishQueue
from controller.telemetry.mqtt.topics import topic_root
from tests.support.statuses import status


def drain(queue):
    sent = []
    while items := queue.peek(10):
        sent += [json.loads(payload) for _, payload in items]
        queue.delivered(items)
    return sent


def test_only_the_newest_status_goes_and_bears_the_time_of_its_tick():
    queue = PublishQueue()
    queue.origin_s -= 10_000
    queue.update(status(load_w=1.0))
    queue.update(status(load_w=float("nan"), time_s=1000.0))
    sent = json.loads(queue.take_telemetry())
    assert (sent["seq"], sent["load_w"], queue.take_telemetry()) == (2, None, None)
    assert time.time() - datetime.fromisoformat(sent["time"]).timestamp() == pytest.approx(
        9000, abs=500
    )


def test_a_flood_of_refusals_hides_no_fault_and_is_counted():
    queue = PublishQueue()
    router, refusal = CommandRouter(None, None, None), Refusal("malformed", "")
    queue.update(status(event_count=1, events=(Event(0, "fault", "cti_overvoltage", ""),)))
    for _ in range(MAX_HELD):
        queue.acknowledge(router.ack(Refused(None, None, refusal), refusal))
    queue.acknowledge(router.ack(RemoteCommand("s", Action.STOP, 0.0), None))
    sent = drain(queue)
    assert (sent[0]["name"], sent[1]["id"], len(sent)) == ("cti_overvoltage", "s", MAX_HELD + 3)
    assert sent[-1]["message"].startswith(f"{MAX_HELD} events and acks were dropped")


def test_a_path_that_is_not_utf8_does_not_stop_the_telemetry():
    queue = PublishQueue()
    queue.update(replace(status(), link_trouble="/dev/\udcff", load_w=float("inf")))
    sent = json.loads(queue.take_telemetry())
    assert (sent["link_trouble"], sent["load_w"]) == ("/dev/?", None)


def test_a_name_is_one_level_of_a_topic():
    assert topic_root("a/b +#%2F é") == "hees/a%2Fb %2B%23%252F é/"
