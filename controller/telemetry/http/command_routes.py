"""The routes that command: the rig's own, and the demo's panel."""

import asyncio
import secrets
import time
from dataclasses import replace

from aiohttp import web
from pydantic import TypeAdapter, ValidationError

from controller.remote.messages import CommandSource, Refusal, RemoteCommand
from controller.remote.router import CommandRouter
from controller.remote.validator import CommandValidator, Refused
from controller.telemetry.http.access import Access
from controller.telemetry.http.panel import Panel, SetFault, SetLoad
from controller.telemetry.http.read_routes import json_response
from controller.telemetry.status.schema import as_json
from controller.workers import Channel

_LIFE_S = 5.0
_NO_ANSWER = Refusal("no_answer", "the control loop has not answered; see the state")
_STATUSES = {"malformed": 400, "oversized": 413}
_ADJUSTMENT: TypeAdapter[SetLoad | SetFault] = TypeAdapter(SetLoad | SetFault)


class CommandRoutes:
    """The POST routes. `rig` is the channel to the demo's virtual rig."""

    def __init__(
        self,
        access: Access,
        validator: CommandValidator,
        router: CommandRouter,
        rig: Channel | None,
    ) -> None:
        self._access, self._validator = access, validator
        self._router, self._rig = router, rig
        self._panel: Panel | None = None
        self._waiting: dict[str | int, asyncio.Future[Refusal | None]] = {}
        router.outcome_handlers[CommandSource.HTTP] = self._on_outcome
        if rig is not None:
            asyncio.get_running_loop().add_reader(rig.socket, self._receive_panel, rig)

    def routes(self) -> list[web.RouteDef]:
        panel = [] if self._rig is None else [web.post("/panel.json", self._adjust)]
        return [web.post("/api/command", self._command), *panel]

    def permissions(self, request: web.Request) -> object:
        """What this page may do."""
        return {
            "objection": self._access.command_refusal(request.headers),
            "has_token": self._access.token is not None,
            "policies": self._validator.policies,
            "panel": self._panel,
        }

    async def _body(self, request: web.Request) -> bytes:
        if (why := self._access.command_refusal(request.headers)) is not None:
            if self._access.token is None:
                raise web.HTTPForbidden(text=why + "\n")
            raise web.HTTPUnauthorized(text=why + "\n", headers={"WWW-Authenticate": "Bearer"})
        # No other site's form can send this type, and its scripts would have to ask first.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json\n")
        return await request.read()

    async def _command(self, request: web.Request) -> web.Response:
        body, now_s = await self._body(request), time.time()
        defaults = {"id": secrets.token_hex(8), "expires_unix_s": now_s + _LIFE_S}
        result = self._validator.validate(body, False, now_s, defaults)
        if isinstance(result, Refused):
            refusal: Refusal | None = result.refusal
        else:
            command = replace(result, source=CommandSource.HTTP, peer=request.remote)
            refusal = await self._outcome(command)
        ack = self._router.ack(result, refusal)
        return json_response(as_json(ack), _STATUSES.get(refusal.reason, 200) if refusal else 200)

    async def _outcome(self, command: RemoteCommand) -> Refusal | None:
        outcome = self._waiting[command.id] = asyncio.Future[Refusal | None]()
        try:
            self._router.submit(command)
            async with asyncio.timeout(_LIFE_S):
                return await outcome
        except TimeoutError:
            return _NO_ANSWER
        finally:
            self._waiting.pop(command.id, None)

    def _on_outcome(self, command: RemoteCommand, refusal: Refusal | None) -> None:
        if (outcome := self._waiting.get(command.id)) is not None and not outcome.done():
            outcome.set_result(refusal)

    async def _adjust(self, request: web.Request) -> web.Response:
        assert self._rig is not None
        try:
            adjustment = _ADJUSTMENT.validate_json(await self._body(request))
        except ValidationError:
            raise web.HTTPBadRequest(text="give load_w, or kind, on and bank\n") from None
        return json_response(as_json({"accepted": self._rig.offer(adjustment)}))

    def _receive_panel(self, rig: Channel) -> None:
        for panel in rig.poll():
            self._panel = panel
        if rig.closed:
            self._panel = None
            asyncio.get_running_loop().remove_reader(rig.socket)
