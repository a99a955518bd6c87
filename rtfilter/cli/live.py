"""Denoise a camera, stream or video file and show it live."""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from rtfilter.cli.compiling import announce_compiling
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.controller import Controller, Settings
from rtfilter.live.memory import keep_free_memory
from rtfilter.live.opencv import NoDisplayError, checking_display, load_opencv
from rtfilter.live.pipeline import Sink, Source
from rtfilter.live.sinks.destinations import (
    STANDARD_OUTPUT,
    Destination,
    Kind,
    check_destinations,
    parse_destination,
)
from rtfilter.live.sources.address import parse_address
from rtfilter.live.stopping import exit_on_signal, graceful_shutdown
from rtfilter.live.tls import OnBadCertificate
from rtfilter.options.live import (
    add_camera_options,
    camera_controls,
    make_live_filter,
    on_bad_certificate,
    output_settings,
    wants_virtual_camera,
)
from rtfilter.options.values import positive_integer

if TYPE_CHECKING:
    from rtfilter.live.sinks.recording import Recorder

CACHE_LOADING_SECONDS = 0.5  # a filter that is ready within this is waited for, so that no frame goes unfiltered


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter live` to its parser."""
    parser.epilog = "In the window, press H for the keys."
    add = parser.add_argument
    source_help = "a camera's index or part of its name (default: the first), a device, a URL, a file, or - for a pipe"
    add("source", nargs="?", metavar="SOURCE", help=source_help)
    add("--frames", type=positive_integer, metavar="N", help="stop after N frames")
    add("--no-window", action="store_true", help="show nothing; a file then runs at full speed")
    add("--wait", action="store_true", help="if the source is not there at the start, wait for it")
    add("--fullscreen", action="store_true", help="fill the screen")
    add_camera_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Open the source, the sinks and the window, run until the end or a signal, and print a summary."""
    has_window = not arguments.no_window
    keep_free_memory()
    with ExitStack() as opened:
        with exit_on_signal():
            live_filter = make_live_filter(arguments)
            load_opencv()
            address = None if arguments.wait else parse_address(arguments.source)
            from rtfilter.live.geometry import Transform
            from rtfilter.live.sources import open_source, wait_for_source
            from rtfilter.live.window.viewer import Viewer

            destinations = _checked_destinations(arguments)
            opened.enter_context(announce_compiling())
            if not has_window:
                live_filter.warm_up()
            transform = Transform(arguments.size, arguments.rotate, arguments.mirror)
            is_sent = any(each.kind is Kind.NETWORK for each in destinations)
            paced = has_window or is_sent or wants_virtual_camera(arguments)
            open_address = partial(
                open_source,
                transform=transform,
                fps=arguments.fps,
                paced=paced,
                sound=not arguments.no_audio,
                controls=camera_controls(arguments),
                on_bad_certificate=on_bad_certificate(arguments, default=OnBadCertificate.WARN),
            )
            with _needing_display() if has_window else nullcontext():
                source = open_address(address) if address else wait_for_source(arguments.source, open_address)
                opened.enter_context(closing(source))
            sinks, recorder = _open_sinks(arguments, destinations, source)
            controller = Controller(source, live_filter, sinks, recorder=recorder, limit=arguments.frames)
            client = None
            if has_window:
                client = opened.enter_context(closing(Viewer(controller, fullscreen=arguments.fullscreen))).update

        with graceful_shutdown() as interrupted:
            try:
                if client:  # a live source cannot wait for a compile, and a file need not be shown unfiltered
                    longest_wait = CACHE_LOADING_SECONDS if source.is_live else math.inf
                    controller.wait_for_filter(longest_wait, interrupted, client)
                controller.run(interrupted, client)
            finally:
                print(controller.summary("display" if has_window else "output"))
                if has_window:
                    print_settings(arguments, controller.settings)


def print_settings(arguments: argparse.Namespace, settings: Settings) -> None:
    """Print the flags that would start another run with the same settings."""
    flags = f"--method {settings.chosen_method} --strength {settings.strength:g}"
    if brighten := settings.brighten:
        flags += f" --brighten {brighten if brighten == 'auto' else format(brighten, 'g')}"
    for name in ("rotate", "size", "fps", "sigma"):
        flags += f" --{name} {value}" if (value := getattr(arguments, name, None)) else ""
    flags += "".join(f" --{name}" for name in ("deflicker", "mirror", "fullscreen") if getattr(arguments, name, False))
    print(f"To start with these settings: {flags}", file=sys.stderr)


def _checked_destinations(arguments: argparse.Namespace) -> list[Destination]:
    """Return the outputs. Raise an error if any sink cannot work, before anything is compiled or opened."""
    from rtfilter.live.sinks.virtual_camera import require_pyvirtualcam

    if arguments.format and STANDARD_OUTPUT not in arguments.output:
        raise UsageError("--format is for --output -; any other output's name gives its format")
    destinations = [parse_destination(text, arguments.format or "y4m") for text in arguments.output]
    check_destinations(destinations, output_settings(arguments), arguments.source)
    if wants_virtual_camera(arguments):
        require_pyvirtualcam()
    return destinations


@contextmanager
def _needing_display() -> Iterator[None]:
    """Check for a display while the block runs, and name --no-window in the error if there is none."""
    try:
        with checking_display():
            yield
    except NoDisplayError as error:
        raise RtfilterError(f"{error}. Pass --no-window, with --output FILE to keep the result") from error


def _open_sinks(
    arguments: argparse.Namespace, destinations: list[Destination], source: Source
) -> tuple[list[Sink], "Recorder | None"]:
    """Open the sinks that the flags ask for, and return them with the recorder that a window needs."""
    from rtfilter.live.sinks.outputs import open_outputs
    from rtfilter.live.sinks.recording import Recorder
    from rtfilter.live.sinks.virtual_camera import VirtualCamera

    sinks: list[Sink] = []
    if wants_virtual_camera(arguments):  # first: if it fails, no file has been touched
        sinks.append(VirtualCamera(source.size, source.fps, arguments.virtual_device))
    sinks += open_outputs(destinations, source, output_settings(arguments))
    if arguments.no_window:
        return sinks, None
    # The recorder takes over a lone file, so that the key stops that too.
    is_lone_file = [each.kind for each in destinations] == [Kind.FILE] and not arguments.segment
    return sinks, Recorder(source, sinks.pop() if is_lone_file else None)
