"""The dashboard's server on loopback, with a stand-in for the control loop."""

import asyncio
import json
import math
import socket
from contextlib import ExitStack, asynccontextmanager
from types import SimpleNamespace

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from controller.events import Event
from controller.remote.messages import Answer
from controller.remote.router import CommandRouter
from controller.remote.validator import CommandValidator
from controller.telemetry.http.access import Access
from controller.telemetry.http.command_routes import CommandRoutes
from controller.telemetry.http.metrics import Metrics
from controller.telemetry.http.read_routes import application
from controller.telemetry.http.server import MAX_CONNECTIONS, serving
from controller.telemetry.status.store import StatusStore
from hees.addresses import address_of, listen
from hees.rig import load_rig
from tests.support.statuses import RELEASED_BANK, status

TOKEN = "0123456789abcdef"
POLICIES = ("icr", "mine:Own")
STOP = {"action": "stop"}


@asynccontextmanager
async def served(local=True, token=None):
    access, store, executed = Access(local, token=token, public=not local), StatusStore("rig"), []

    def obey(command):
        executed.append(command)
        asyncio.get_running_loop().call_soon(
            router.take_answer, Answer(command, None, "idle", "icr")
        )
        return True

    ids = SimpleNamespace(store=lambda ids: None)
    router = CommandRouter(obey, ids, load_rig("four-bank"))
    controls = CommandRoutes(access, CommandValidator(POLICIES), router, None)
    app = application(access, {"rig": store}, controls.permissions)
    app.add_routes(controls.routes())
    listener = listen("127.0.0.1:0", "--http")
    address, url = listener.getsockname(), f"http://{address_of(listener)}"
    async with serving(app, listener), aiohttp.ClientSession(url) as client:

        async def ask(method, path, **options):
            async with client.request(method, path, **options) as response:
                text = await response.text()
                return response.status, json.loads(text) if text[0] in "[{" else text

        def command(body=None, **options):
            return ask("POST", "/api/command", json=body, **options)

        yield SimpleNamespace(
            ask=ask, command=command, store=store, executed=executed, address=address
        )


def in_a_loop(test):
    return lambda: asyncio.run(test())


@in_a_loop
async def test_another_page_can_neither_command_nor_read():
    async with served() as site:
        rebound = {"Host": "rebound.example", "Origin": "http://rebound.example"}
        for headers in ({"Origin": "http://other.example"}, rebound):
            assert (await site.command({"action": "arm"}, headers=headers))[0] == 403
            for path in ("/", "/api/state", "/news.json", "/metrics"):
                assert (await site.ask("GET", path, headers=headers))[0] == 403
        assert (await site.command(data='{"action": "arm"}'))[0] == 415
        assert (await site.ask("GET", "/api/command?action=arm"))[0] == 405
        assert (await site.ask("POST", "/panel.json", json={"load_w": 1}))[0] == 404
        assert site.executed == []


@in_a_loop
async def test_on_a_network_all_may_look_and_only_the_token_commands():
    async with served(local=False) as site:
        assert (await site.ask("GET", "/api/state"))[1]["state"] == "idle"
        assert (await site.command(STOP))[0] == 403
    async with served(local=False, token=TOKEN) as site:
        assert (await site.command(STOP, headers={"Authorization": "Bearer wrong"}))[0] == 401
        assert site.executed == []
        right = {"Authorization": f"Bearer {TOKEN}"}
        assert (await site.command(STOP, headers=right))[1]["accepted"]
        assert TOKEN not in str(await site.ask("GET", "/news.json", headers=right))
        unlisted = right | {"Host": "rig.example.org"}
        for path, code in (("/api/state", 200), ("/metrics", 200), ("/", 403)):
            assert (await site.ask("GET", path, headers=unlisted))[0] == code
        assert (await site.command(STOP, headers=unlisted))[0] == 403


@in_a_loop
async def test_a_command_is_checked_as_one_from_a_broker_is():
    async with served() as site:
        own = {"id": 1, "action": "set-policy", "policy": "mine:Own"}
        for body, code, reason in (
            (own, 200, None),
            (own, 200, "repeated"),
            ({"action": "set-policy", "policy": "other:Plugin"}, 400, "malformed"),
            ({"action": "arm", "expires_unix_s": 1}, 200, "expired"),
            (["arm"], 400, "malformed"),
        ):
            answer = await site.command(body)
            assert (answer[0], answer[1]["reason"]) == (code, reason)
        assert (await site.command({"action": "arm", "id": "x" * 9999}))[0] == 413
        assert [(it.policy, it.peer) for it in site.executed] == [("mine:Own", "127.0.0.1")]


@in_a_loop
async def test_idle_and_stalled_clients_are_bounded_and_keep_no_stop_out():
    def is_closed(client):
        try:
            while client.recv(2**20, socket.MSG_DONTWAIT):
                pass
        except BlockingIOError:
            return False
        except ConnectionError:
            pass
        return True

    async with served() as site:
        with ExitStack() as stack:
            clients = []
            for i in range(MAX_CONNECTIONS + 60):
                clients.append(stack.enter_context(socket.create_connection(site.address)))
                unread = b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
                clients[-1].send(unread if i % 10 == 0 else b"GET / HT")
                for _ in range(5):
                    await asyncio.sleep(0)
            assert (await site.command(STOP))[1]["accepted"]
            assert sum(not is_closed(client) for client in clients) <= MAX_CONNECTIONS
            assert not is_closed(clients[-1])


@in_a_loop
async def test_a_page_gets_only_what_it_has_not_had_and_all_after_a_restart():
    async def news(**cursor):
        return (await site.ask("GET", "/news.json", params=cursor))[1]

    async with served() as site:
        for i in range(700):
            site.store.update(status(time_s=i, load_w=math.nan))
        cursor = (await news())["cursor"]
        trip = Event(700, "fault", "cti_overloaded", "too heavy")
        site.store.update(status(time_s=700, state="fault", event_count=1, events=[trip]))
        fresh = await news(**cursor)
        assert (len(fresh["points"]), len(fresh["events"]), fresh["cause"]) == (1, 1, "too heavy")
        assert len((await news(**cursor | {"run": "an earlier one"}))["points"]) == 600
        assert (await site.ask("GET", "/chart.json"))[1][0] == {
            "time_s": 101,
            "cti_voltage_v": 12,
            "cti_reference_v": 12.01,
            "load_w": None,
            "critical_power_w": None,
            "bank_w": [22.8],
        }
        assert (await site.ask("GET", "/news.json?points=x"))[0] == 400


def test_names_stay_label_values_and_old_readings_leave_the_metrics(monkeypatch):
    def scraped():
        text = Metrics({name: store}).text().decode()
        return [it for family in text_string_to_metric_families(text) for it in family.samples]

    name = 'a"} 1\\\nhees_up{rig="é'
    store, bank = StatusStore(name), RELEASED_BANK | {"name": name, "soc_sigma": 0.02}
    store.update(status(banks=[bank, bank]))
    monkeypatch.setattr(StatusStore, "age_s", 0.1)
    sigmas = [(it.labels, it.value) for it in scraped() if it.name == "hees_bank_soc_sigma"]
    assert sigmas == [({"rig": name, "bank": name}, 0.02)]
    monkeypatch.setattr(StatusStore, "age_s", 1.0)
    assert {it.name: it.value for it in scraped()} == {"hees_up": 0, "hees_status_age_seconds": 1}
