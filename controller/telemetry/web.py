"""The live page and its JSON. It only reads: nothing here can command a rig."""

import time
from collections import deque
from collections.abc import Awaitable, Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aiohttp import web

from controller.telemetry.status import Status
from hees.plain import plain

_HISTORY = 600
_PAGE = Path(__file__).with_name("page")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class Board:
    """The latest status, and a minute of what the charts draw."""

    def __init__(self, rig_name: str) -> None:
        self._latest: dict[str, Any] = {"rig": rig_name, "state": "idle", "banks": [], "events": []}
        self._posted_s = time.monotonic()
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY)

    def post(self, status: Status) -> None:
        latest = self._latest = plain(status)
        self._posted_s = time.monotonic()
        keys = ("time_s", "cti_voltage_v", "cti_reference_v", "load_w", "critical_power_w")
        point = {key: latest[key] for key in keys}
        self._history.append(point | {"bank_w": [bank["power_w"] for bank in latest["banks"]]})

    def application(self) -> web.Application:
        # Importing plotly would cost memory; only its script is wanted.
        plotly = find_spec("plotly")
        assert plotly is not None
        files = {
            "/": _PAGE / "index.html",
            "/page.js": _PAGE / "page.js",
            "/page.css": _PAGE / "page.css",
            "/plotly.js": Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js",
        }
        application = web.Application()
        application.add_routes([web.get(route, _file(path)) for route, path in files.items()])
        application.router.add_get("/api/state", self._state)
        application.router.add_get("/chart.json", self._chart)
        return application

    async def _state(self, request: web.Request) -> web.Response:
        age = {"status_age_s": time.monotonic() - self._posted_s}
        return web.json_response(self._latest | age, headers=_HEADERS)

    async def _chart(self, request: web.Request) -> web.Response:
        return web.json_response(list(self._history), headers=_HEADERS)


def _file(path: Path) -> Callable[[web.Request], Awaitable[web.FileResponse]]:
    async def handler(request: web.Request) -> web.FileResponse:
        return web.FileResponse(path, headers=_HEADERS)

    return handler
