"""Listen for HTTP and run the cameras, until told to stop."""

import asyncio
import errno
import ipaddress
import logging
import os
import ssl
import sys
import webbrowser
from collections.abc import Callable
from pathlib import Path
from threading import Thread
from urllib.parse import quote

from aiohttp import web

from rtfilter.errors import RtfilterError
from rtfilter.service.cameras import Cameras
from rtfilter.service.door import Door
from rtfilter.service.routes import make_application
from rtfilter.service.store import Contents, Store

STOP_POLL_SECONDS = 0.25
SHUTDOWN_SECONDS = 1.0  # for requests that are under way
KEEP_ALIVE_SECONDS = 75.0  # as nginx has it; aiohttp would keep an unused connection for an hour

log = logging.getLogger(__name__)


async def serve(
    store: Store,
    contents: Contents,
    host: str,
    port: int,
    *,
    opens_browser: bool,
    must_stop: Callable[[], bool],
    tls: ssl.SSLContext | None = None,
) -> None:
    """Serve these contents of the settings file until `must_stop()`, and then finish the recordings."""
    cameras = Cameras(store, contents._replace(cameras={}))  # none may start unless we can listen
    silent = logging.Logger("rtfilter.http", logging.CRITICAL)  # a log would quote addresses, and so the token
    options = {"access_log": None, "logger": silent, "handler_cancellation": True, "shutdown_timeout": SHUTDOWN_SECONDS}
    options["keepalive_timeout"] = KEEP_ALIVE_SECONDS
    application, door = make_application(cameras), Door()
    application.middlewares.append(door.admit)
    runner = web.AppRunner(application, **options)  # type: ignore[arg-type]
    await runner.setup()
    try:
        assert runner.server
        listener = await door.listen(runner.server, host, port, tls)
    except OSError as error:
        await runner.cleanup()
        if error.errno != errno.EADDRINUSE:
            raise RtfilterError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
        raise RtfilterError(
            f"port {port} is taken; choose another with --port. If `rtfilter serve` is running already, its page is\n"
            + _page_address(host, port, contents.token, bool(tls))
        ) from error
    cameras.take(contents)
    watching = asyncio.create_task(cameras.watch())
    try:
        address = _announce([each.getsockname()[:2] for each in listener.sockets], contents.token, store, bool(tls))
        if opens_browser and _has_a_desktop():
            Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while not must_stop():
            await asyncio.sleep(STOP_POLL_SECONDS)
    finally:
        watching.cancel()
        listener.close()
        await cameras.stop()
        await runner.cleanup()


def tls_context(certificate: Path, key: Path) -> ssl.SSLContext:
    """Return what serves HTTPS with a certificate and its key, or raise RtfilterError."""

    def refuse_a_passphrase() -> str:  # OpenSSL would ask a terminal, which a service lacks
        raise RtfilterError(f"{key} has a passphrase; take that off with: openssl pkey -in KEY -out NEW_KEY")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, refuse_a_passphrase)
    except OSError as error:
        cause = (
            "they must be a certificate and its own key, in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise RtfilterError(f"cannot use {certificate} and {key}: {cause}") from error
    return context


def _announce(sockets: list[tuple[str, int]], token: str, store: Store, has_tls: bool = False) -> str:
    """Print the page's address and where the settings are, and return that address."""
    if not has_tls and not all(ipaddress.ip_address(host).is_loopback for host, _ in sockets):
        log.warning(
            "other machines can connect, with no TLS: the network sees the pictures and the token; see --tls-cert"
        )
    address = _page_address(*sockets[0], token, has_tls)
    print(f"Open {address}\nThe settings are in {store.path}. Ctrl-C stops.", flush=True)
    return address


def _page_address(host: str, port: int, token: str, has_tls: bool) -> str:
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http{'s' * has_tls}://{f'[{host}]' if ':' in host else host}:{port}/?token={quote(token, safe='')}"


def _has_a_desktop() -> bool:
    """Return whether a browser can be opened. On a server, Python would start a text browser in our terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
