"""Limit the connections to the service, so that idle ones can neither use up its files nor shut anyone out."""

import asyncio
import functools
import logging
import ssl
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

MOST_IDLE = 96  # with the viewers and the cameras, within the 256 files that macOS allows a process
HANDSHAKE_SECONDS = 5.0  # Until that is over, a connection cannot be told to close.

log = logging.getLogger(__name__)


class Door:
    """Makes room for each new connection, by closing the oldest of those that are not being served."""

    def __init__(self) -> None:
        self._served: set[object] = set()
        self._say_once = functools.cache(log.warning)

    async def listen(self, server: web.Server, host: str, port: int, tls: ssl.SSLContext | None) -> asyncio.Server:
        def accept() -> web.RequestHandler:
            idle = [each for each in server.connections if each.transport and each.transport not in self._served]
            for each in idle[:-MOST_IDLE]:
                self._say_once("there are over %d idle connections, so the oldest are being closed", MOST_IDLE)
                each.force_close()
            return server()

        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: self._say_once("%s", context["message"]))  # not a flood
        return await loop.create_server(
            accept, host, port, ssl=tls, ssl_handshake_timeout=HANDSHAKE_SECONDS if tls else None
        )

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> Any:
        """Spare a connection while it is being served. This comes after the guard."""
        self._served.add(transport := request.transport)
        try:
            return await handler(request)
        finally:
            self._served.discard(transport)
