"""Every deadline of every socket, kept by one timer."""

import asyncio
import resource
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING

from gateway import logs
from gateway.connection import Connection
from gateway.settings import Guards

if TYPE_CHECKING:
    from gateway.server import Server

# For the journal, the snapshots and the readers of resumed sessions.
_OTHER_FILES = 1024
_CONNECTIONS_A_TURN = 50


async def watch(server: "Server") -> None:
    guards = server.guards
    shortest = min(guards.login_seconds, guards.silence_seconds, guards.stall_seconds)
    while True:
        await asyncio.sleep(min(1, shortest / 10))
        for count, connection in enumerate(list(server.connections), 1):
            if not connection.is_lost:
                _check(server, connection)
            if count % _CONNECTIONS_A_TURN == 0:
                await asyncio.sleep(0)
        for member in {each.member for each in server.sessions.values() if each.has_ended}:
            if member is not None:
                server.forget_finished(member)


def _check(server: "Server", connection: Connection) -> None:
    try:
        connection.check_deadlines(monotonic())
        server.lobby.check_limit(connection.address, monotonic())
    except Exception:
        logs.log.exception("a connection could not be closed in order")
        connection.abort()


def raise_file_limit(guards: Guards) -> None:
    wanted = guards.sockets + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    with suppress(ValueError, OSError):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if (limit := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) < wanted:
        logs.log.warning("only %d files may be open; the connection limit needs %d", limit, wanted)
