"""Start `rtfilter serve` at every login, or stop doing so."""

import argparse
import sys

from rtfilter.cli.serve import add_service_options, settings_path, tls_files
from rtfilter.errors import RtfilterError
from rtfilter.options.values import word
from rtfilter.service import autostart


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter autostart` to its parser."""
    parser.add_argument("action", type=word, choices=("on", "off", "status"), help="status only says which holds")
    add_service_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Make or remove the entry, and say how things stand. What needs root is printed, and never run."""
    settings = settings_path(arguments)  # a login may not have this shell's variables
    tls = [f"--tls-{name}={path}" for name, path in zip(("cert", "key"), tls_files(arguments), strict=False)]
    entry = autostart.entry_for(
        [f"--host={arguments.host}", f"--port={arguments.port}", f"--settings={settings}", *tls]
    )
    was_on = autostart.is_on(entry)
    try:
        if arguments.action != "status":
            (autostart.turn_on if arguments.action == "on" else autostart.turn_off)(entry)
    except OSError as error:
        raise RtfilterError(f"cannot change {entry.path}: {error.strerror}") from error
    print(f"Autostart is on, by {entry.path}" if autostart.is_on(entry) else "Autostart is off")
    if arguments.action == "on":
        print(f"To start it now, run:\n  {entry.start_now}")
        print("While it runs, `rtfilter serve` with the same flags prints the page's address.")
        if sys.platform == "linux":
            print(autostart.KEEP_DRIVER)
        elif sys.platform == "darwin":
            print(autostart.OWN_PERMISSION)
    elif arguments.action == "off" and was_on:
        print(f"If it is running now, to stop it:\n  {entry.stop_now}")
