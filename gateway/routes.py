"""Which path gets which answer over HTTP."""

from http import HTTPStatus
from typing import TYPE_CHECKING

from websockets.http11 import Request, Response

from gateway import downloads, http, metrics
from gateway.connection import Connection, Download
from gateway.web.files import static_file

if TYPE_CHECKING:
    from gateway.server import Server


def respond(
    server: "Server", request: Request, connection: Connection
) -> Response | Download | None:
    """None lets the request open a websocket."""
    path, _, query = request.path.partition("?")
    guards, address = server.guards, connection.address
    if http.is_foreign(request, guards.allowed_origins):
        server.tripped("origin", address)
        return http.response(HTTPStatus.FORBIDDEN, b"This origin needs --allow-origin.\n")
    if path == "/ws":
        sockets = server.websockets
        if len(sockets) < guards.connections or server.lobby.make_room(sockets.__contains__):
            return None
        server.tripped("connections", address)
        full = f"All {guards.connections:,} connections are in use. Try again later.\n"
        return http.response(HTTPStatus.SERVICE_UNAVAILABLE, full.encode())
    if path.startswith(downloads.PREFIX):
        return server.downloads.respond(request)
    if path == "/public/market.json":
        return server.public_pages.market()
    if path.startswith("/public/results/"):
        return server.public_pages.results(path.rpartition("/")[2])
    if path == "/metrics":
        return http.response(HTTPStatus.OK, server.sequencer.metrics.render(), metrics.CONTENT_TYPE)
    if path == "/asyncapi.json":
        return server.public_pages.asyncapi()
    if path in ("/healthz", "/livez"):
        health = server.health()
        # A job that fails must not take the leader out of a balancer, nor a wrong clock restart it.
        well = ("ok",) if "strict" in query else ("ok", "degraded")
        is_well = health.startswith((*well, "standby", "held") if path == "/livez" else well)
        status = HTTPStatus.OK if is_well else HTTPStatus.SERVICE_UNAVAILABLE
        return http.response(status, f"{health}\n".encode())
    missing = b"The screens are at /, and the websocket is at /ws.\n"
    return static_file(path) or http.response(HTTPStatus.NOT_FOUND, missing)
