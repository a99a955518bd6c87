"""Denoise a camera, stream or video file and show it live."""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from rtfilter import Denoiser
from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.options import add_filter_options, make_denoiser, positive_integer
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.controller import Controller, Settings
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Size
from rtfilter.live.opencv import NoDisplayError, checking_display, load_opencv
from rtfilter.live.pipeline import Sink, Source
from rtfilter.live.sources.address import parse_address
from rtfilter.live.stopping import exit_on_signal, graceful_shutdown

if TYPE_CHECKING:
    from rtfilter.live.sinks.recording import Recorder

CACHE_LOADING_SECONDS = 0.5  # a filter that is ready within this is waited for, so that no frame goes unfiltered
LARGEST_SIDE = 16384  # twice 8K; more is a slip of the finger that would exhaust memory
FPS_RANGE = (0.01, 1000)


def frame_size(text: str) -> Size:
    """Parse the value of --size."""
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(side.isdecimal() and 0 < int(side) <= LARGEST_SIDE for side in sides):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1280x720, with sides up to {LARGEST_SIDE}")
    return Size(*map(int, sides))


def frame_rate(text: str) -> float:
    """Parse the value of --fps."""
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    lowest, highest = FPS_RANGE
    if not lowest <= rate <= highest:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frame rate from {lowest} to {highest}")
    return rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter live` to its parser."""
    parser.epilog = "In the window, press H for the keys."
    add = parser.add_argument
    source_help = "a camera's index or part of its name (default: the first), a device, a URL, a file, or - for a pipe"
    add("source", nargs="?", metavar="SOURCE", help=source_help)
    add("--frames", type=positive_integer, metavar="N", help="stop after N frames")
    add("--no-window", action="store_true", help="show nothing; a file then runs at full speed")
    add("--size", type=frame_size, metavar="WxH", help="ask a camera for this (default: 1280x720); scale others to it")
    add("--fps", type=frame_rate, metavar="F", help="ask a camera for this rate; assume it of any other source")
    add("--rotate", type=int, choices=(90, 180, 270), default=0, help="turn the picture clockwise")
    add("--mirror", action="store_true", help="swap left and right, in all outputs")
    add("--fullscreen", action="store_true", help="fill the screen")
    add = parser.add_argument_group("outputs").add_argument
    add("--output", metavar="FILE", help="record the filtered video; - writes Y4M to standard output")
    add("--no-audio", action="store_true", help="record without the source's sound")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--virtual-camera", action="store_true", help="offer the filtered video to Zoom, Meet or OBS as a camera")
    add("--virtual-device", metavar="NAME", help="which virtual camera, such as /dev/video2 (default: the first)")
    add_filter_options(parser)


def make_live_filter(arguments: argparse.Namespace) -> LiveFilter:
    """Return the filter that the flags ask for, ready to switch to any other method."""
    return LiveFilter(make_denoiser(arguments), partial(_denoiser_for, arguments))


def _denoiser_for(arguments: argparse.Namespace, method: str) -> Denoiser:
    """Return a Denoiser for `method`, without --window and --model if it refuses them, so that the M key reaches it."""
    try:
        return make_denoiser(arguments, method=method)
    except UsageError:
        sigma = arguments.sigma if arguments.model in (None, "additive") else None
        return make_denoiser(arguments, method=method, window=None, noise=sigma)


def run(arguments: argparse.Namespace) -> None:
    """Open the source, the sinks and the window, run until the end or a signal, and print a summary."""
    has_window = not arguments.no_window
    with ExitStack() as opened:
        with exit_on_signal():
            live_filter = make_live_filter(arguments)
            load_opencv()
            address = parse_address(arguments.source)
            from rtfilter.live.geometry import Transform
            from rtfilter.live.sources import open_source
            from rtfilter.live.window.viewer import Viewer

            _check_sinks(arguments)
            opened.enter_context(announce_compiling())
            if not has_window:
                live_filter.warm_up()  # for planes, which most sources give
            transform = Transform(arguments.size, arguments.rotate, arguments.mirror)
            paced = has_window or _wants_virtual_camera(arguments)
            with _needing_display() if has_window else nullcontext():
                source = open_source(address, transform, fps=arguments.fps, paced=paced, sound=not arguments.no_audio)
                opened.enter_context(closing(source))
            if not has_window:
                live_filter.warm_up(source.first_image)
            sinks, recorder = _open_sinks(arguments, source)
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


def _wants_virtual_camera(arguments: argparse.Namespace) -> bool:
    return bool(arguments.virtual_camera or arguments.virtual_device)


def _check_sinks(arguments: argparse.Namespace) -> None:
    """Raise an error if a sink that the flags ask for cannot work, before anything is compiled or opened."""
    from rtfilter.live.sinks.recording import check_destination
    from rtfilter.live.sinks.virtual_camera import require_pyvirtualcam

    if arguments.output is not None:
        check_destination(arguments.output, arguments.source, overwrite=arguments.overwrite)
    if _wants_virtual_camera(arguments):
        require_pyvirtualcam()


@contextmanager
def _needing_display() -> Iterator[None]:
    """Check for a display while the block runs, and name --no-window in the error if there is none."""
    try:
        with checking_display():
            yield
    except NoDisplayError as error:
        raise RtfilterError(f"{error}. Pass --no-window, with --output FILE to keep the result") from error


def _open_sinks(arguments: argparse.Namespace, source: Source) -> tuple[list[Sink], "Recorder | None"]:
    """Open the sinks that the flags ask for, and return them with the recorder that a window needs."""
    from rtfilter.live.sinks.recording import STANDARD_OUTPUT, Recorder, open_recording
    from rtfilter.live.sinks.virtual_camera import VirtualCamera

    sinks: list[Sink] = []
    if _wants_virtual_camera(arguments):  # first: if it fails, no file has been touched
        sinks.append(VirtualCamera(source, arguments.virtual_device))
    if arguments.output is not None:
        sinks.append(open_recording(arguments.output, source, overwrite=arguments.overwrite))
    if arguments.no_window:
        return sinks, None
    # The recorder takes over the file of --output, so that the key stops that too.
    file = sinks.pop() if arguments.output not in (None, STANDARD_OUTPUT) else None
    return sinks, Recorder(source, file)
