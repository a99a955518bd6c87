"""Listen for HTTP and run the cameras, until told to stop."""

import asyncio
import ipaddress
import logging
import sys
import webbrowser
from collections.abc import Callable
from threading import Thread
from urllib.parse import quote

from aiohttp import web

from rtfilter.errors import RtfilterError
from rtfilter.service.cameras import Cameras
from rtfilter.service.routes import make_application
from rtfilter.service.store import Contents, Store

STOP_POLL_SECONDS = 0.25
SHUTDOWN_SECONDS = 1.0  # for requests that are under way


async def serve(
    store: Store, contents: Contents, host: str, port: int, *, opens_browser: bool, must_stop: Callable[[], bool]
) -> None:
    """Serve these contents of the settings file until `must_stop()`, and then finish the recordings."""
    cameras = Cameras(store, contents._replace(cameras={}))  # none may start unless we can listen
    silent = logging.Logger("rtfilter.http", logging.CRITICAL)  # a log would quote addresses, and so the token
    options = {"access_log": None, "logger": silent, "handler_cancellation": True, "shutdown_timeout": SHUTDOWN_SECONDS}
    runner = web.AppRunner(make_application(cameras), **options)  # type: ignore[arg-type]
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        advice = "Is `rtfilter serve` running already? Otherwise choose another --port or --host"
        raise RtfilterError(f"cannot listen on {host}, port {port}: {error.strerror}. {advice}") from error
    cameras.take(contents)
    watching = asyncio.create_task(cameras.watch())
    try:
        address = _announce([each[:2] for each in runner.addresses], contents.token, store)
        if opens_browser:
            Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while not must_stop():
            await asyncio.sleep(STOP_POLL_SECONDS)
    finally:
        watching.cancel()
        await cameras.stop()
        await runner.cleanup()


def _announce(sockets: list[tuple[str, int]], token: str, store: Store) -> str:
    """Print the page's address and where the settings are, and return that address."""
    hosts = [ipaddress.ip_address(host) for host, _ in sockets]
    if not all(host.is_loopback for host in hosts):
        warning = "other machines can connect, and there is no TLS: the network sees the pictures and the token"
        print(f"rtfilter: warning: {warning}", file=sys.stderr)
    host = "localhost" if hosts[0].is_unspecified else f"[{hosts[0]}]" if hosts[0].version == 6 else hosts[0]
    address = f"http://{host}:{sockets[0][1]}/?token={quote(token, safe='')}"
    print(f"Open {address}\nThe settings are in {store.path}. Ctrl-C stops.", flush=True)
    return address
