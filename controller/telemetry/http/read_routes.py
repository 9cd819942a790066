"""The routes that only read: the page, its data, and the metrics.

The page polls several times a second, so nothing is queued for a client that is slow.
"""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.remote.validator import MAX_FORECAST_BYTES
from controller.telemetry.http.access import Access
from controller.telemetry.http.metrics import CONTENT_TYPE, Metrics
from controller.telemetry.status.schema import as_json, joined
from controller.telemetry.status.store import StatusStore
from hees.pages import plotly_script

_PAGE = Path(__file__).with_name("page")
_DATA_ROUTES = ("/api/state", "/chart.json", "/metrics")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def json_response(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def application(
    access: Access,
    stores: Mapping[str, StatusStore],
    controls: Callable[[web.Request], object] = lambda request: None,
    overview: Callable[[], object] | None = None,
) -> web.Application:
    """The web application. With an `overview` it has many rigs, and `?rig=NAME` chooses one."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if why := access.origin_refusal(request.headers, request.path in _DATA_ROUTES):
            raise web.HTTPForbidden(text=why + "\n")
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard], client_max_size=MAX_FORECAST_BYTES)
    app.on_response_prepare.append(add_headers)
    files = {f"/{path.name}": path for path in _PAGE.iterdir()}
    files |= {"/": _PAGE / "index.html", "/plotly.js": plotly_script()}
    app.add_routes([web.get(route, _file(path)) for route, path in files.items()])
    app.add_routes(_ReadRoutes(stores, controls, overview).routes())
    return app


class _ReadRoutes:
    def __init__(
        self,
        stores: Mapping[str, StatusStore],
        controls: Callable[[web.Request], object],
        overview: Callable[[], object] | None,
    ) -> None:
        self._stores, self._controls, self._overview = stores, controls, overview
        self._metrics = Metrics(stores)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/state", self._state),
            web.get("/chart.json", self._chart),
            web.get("/news.json", self._news),
            web.get("/metrics", self._scrape),
        ]

    def _chosen(self, request: web.Request) -> StatusStore | None:
        if self._overview is None:
            return next(iter(self._stores.values()))
        return self._stores.get(request.query.get("rig", ""))

    def _store(self, request: web.Request) -> StatusStore:
        if (store := self._chosen(request)) is None:
            raise web.HTTPNotFound(text="no such rig; give ?rig=NAME with a name from /api/state\n")
        return store

    async def _state(self, request: web.Request) -> web.Response:
        if self._overview is not None and "rig" not in request.query:
            return json_response(as_json(self._overview()))
        return json_response(self._store(request).state_json())

    async def _chart(self, request: web.Request) -> web.Response:
        return json_response(self._store(request).chart_json())

    async def _news(self, request: web.Request) -> web.Response:
        query, store = request.query, self._chosen(request)
        head = {"unix_s": time.time(), "monitor": self._overview is not None}
        if store is None:
            assert self._overview is not None
            return json_response(as_json(head | {"overview": self._overview()}))
        try:
            had = (int(query.get(key, 0)) for key in ("points", "events"))
            news = store.news_json(query.get("run", ""), *had)
        except ValueError:
            raise web.HTTPBadRequest(text="points and events are whole numbers\n") from None
        return json_response(joined(as_json(head | {"controls": self._controls(request)}), news))

    async def _scrape(self, request: web.Request) -> web.Response:
        body = self._metrics.text()
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})


def _file(path: Path) -> Handler:
    async def handler(request: web.Request) -> web.FileResponse:
        return web.FileResponse(path)

    return handler
