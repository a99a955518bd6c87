"""Run your cameras as a service, with a page to set them up in a browser."""

import argparse
import asyncio
import os
from contextlib import suppress
from pathlib import Path

from rtfilter.cli.compiling import announce_compiling
from rtfilter.errors import UsageError
from rtfilter.live.opencv import load_opencv
from rtfilter.live.stopping import graceful_shutdown

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8642


def port_number(text: str) -> int:
    """Parse the value of --port. 0 takes any free one."""
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def add_service_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `autostart` passes on."""
    add = parser.add_argument
    add("--settings", type=Path, metavar="FILE", help="the settings file (default: in your configuration folder)")
    add("--host", default=DEFAULT_HOST, help="the address to listen on (default: %(default)s, this machine alone)")
    add("--port", type=port_number, default=DEFAULT_PORT, help="the port; 0 takes a free one (default: %(default)s)")
    add("--tls-cert", type=Path, metavar="FILE", help="serve HTTPS with this certificate, in PEM")
    add("--tls-key", type=Path, metavar="FILE", help="and with this key")


def tls_files(arguments: argparse.Namespace) -> list[Path]:
    """Return the absolute paths of the certificate and its key, or none."""
    paths = [each.expanduser().absolute() for each in (arguments.tls_cert, arguments.tls_key) if each]
    if len(paths) == 1:
        raise UsageError("--tls-cert and --tls-key go together; if one file holds both, name it twice")
    return paths


def settings_path(arguments: argparse.Namespace) -> Path:
    """Return the absolute path of the settings file."""
    import platformdirs

    default = platformdirs.user_config_path("rtfilter", appauthor=False) / "settings.toml"
    return Path(arguments.settings or default).expanduser().absolute()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter serve` to its parser."""
    add_service_options(parser)
    parser.add_argument("--no-browser", action="store_true", help="do not open the page")


def run(arguments: argparse.Namespace) -> None:
    """Serve until Ctrl-C or SIGTERM, which are the way to stop a service, and so no failure."""
    load_opencv()
    from rtfilter.service.cameras import first_cameras
    from rtfilter.service.server import serve, tls_context
    from rtfilter.service.store import Store

    tls = tls_context(*paths) if (paths := tls_files(arguments)) else None
    store = Store(settings_path(arguments))
    with suppress(OSError):  # reading or saving the file then says why
        store.path.parent.mkdir(parents=True, exist_ok=True)
        os.chdir(store.path.parent)  # so that the file's paths mean the same at login as in a terminal
    contents = store.prepare(first_cameras)
    with announce_compiling(), graceful_shutdown(is_normal_end=True) as signalled:
        options = {"opens_browser": not arguments.no_browser, "must_stop": signalled, "tls": tls}
        # Windows' default loop stops listening for good if one connection is reset while it is being accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve(store, contents, arguments.host, arguments.port, **options))  # type: ignore[arg-type]
