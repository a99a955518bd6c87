"""Start `rtfilter serve` at every login, or stop doing so."""

import argparse
import sys

from rtfilter.cli.serve import add_service_options
from rtfilter.errors import RtfilterError
from rtfilter.options.values import word
from rtfilter.service import autostart


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter autostart` to its parser."""
    parser.add_argument("action", type=word, choices=("on", "off", "status"))
    add_service_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Make or remove the entry, and say how things stand. What needs root is printed, and never run."""
    words = [f"--host={arguments.host}", f"--port={arguments.port}"]
    if arguments.settings:
        words.append(f"--settings={arguments.settings.absolute()}")
    entry = autostart.entry_for(words)
    try:
        if arguments.action != "status":
            (autostart.turn_on if arguments.action == "on" else autostart.turn_off)(entry)
    except OSError as error:
        raise RtfilterError(f"cannot change {entry.path}: {error.strerror}") from error
    print(f"Autostart is on, by {entry.path}" if autostart.is_on(entry) else "Autostart is off")
    if arguments.action == "on":
        print(f"To start it now, run:\n  {entry.start_now}")
        if sys.platform == "linux":
            print(autostart.KEEP_DRIVER)
