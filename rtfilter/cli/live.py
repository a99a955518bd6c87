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
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Output, Size, Source
from rtfilter.live.opencv import load_opencv
from rtfilter.live.pipeline import Pipeline
from rtfilter.live.playback import Playback
from rtfilter.live.sources.address import parse_address
from rtfilter.live.stopping import stopping_at_once, stopping_in_order
from rtfilter.live.ui.display_check import NoDisplayError, checking_display

if TYPE_CHECKING:
    from rtfilter.live.outputs.recorder import Recorder

CACHE_LOADING_SECONDS = 0.5  # a filter that is ready within this is waited for, so that no frame goes unfiltered
LARGEST_SIDE = 16384  # twice 8K; more is a slip of the finger that would exhaust memory
FPS_RANGE = (0.01, 1000)


def frame_size(text: str) -> Size:
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(side.isdecimal() and 0 < int(side) <= LARGEST_SIDE for side in sides):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1280x720, with sides up to {LARGEST_SIDE}")
    return Size(*map(int, sides))


def frame_rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    lowest, highest = FPS_RANGE
    if not lowest <= rate <= highest:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frame rate from {lowest} to {highest}")
    return rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    return LiveFilter(make_denoiser(arguments), partial(_denoiser_for, arguments))


def _denoiser_for(arguments: argparse.Namespace, method: str) -> Denoiser:
    """The method key must reach every method, so one that refuses --window or --model goes without them."""
    try:
        return make_denoiser(arguments, method=method)
    except UsageError:
        sigma = arguments.sigma if arguments.model in (None, "additive") else None
        return make_denoiser(arguments, method=method, window=None, noise=sigma)


def run(arguments: argparse.Namespace) -> None:
    with ExitStack() as opened:
        with stopping_at_once():
            live_filter = make_live_filter(arguments)
            load_opencv()
            address = parse_address(arguments.source)
            from rtfilter.live.geometry import Shaping
            from rtfilter.live.sources.opening import open_source
            from rtfilter.live.ui.viewer import Viewer

            _check_outputs(arguments)
            opened.enter_context(announce_compiling())
            if arguments.no_window:
                live_filter.warm_up()
            shaping = Shaping(arguments.size, arguments.rotate, arguments.mirror)
            paced = not arguments.no_window or _wants_virtual_camera(arguments)
            with nullcontext() if arguments.no_window else _needing_display():
                source = open_source(address, shaping, fps=arguments.fps, paced=paced, sound=not arguments.no_audio)
                opened.enter_context(closing(source))
            outputs, viewer = _open_outputs(arguments, source), None
            if not arguments.no_window:
                recorder = _add_recorder(arguments, source, outputs)
                viewer = opened.enter_context(
                    closing(Viewer(source, live_filter, recorder, fullscreen=arguments.fullscreen))
                )

        playback = Playback(Pipeline(source, live_filter, outputs, limit=arguments.frames), viewer)
        with stopping_in_order() as interrupted:
            try:
                if viewer:  # a live source cannot wait for a compile, and a file need not be shown unfiltered
                    playback.wait_for_filter(
                        live_filter, CACHE_LOADING_SECONDS if source.is_live else math.inf, interrupted
                    )
                playback.run(interrupted)
            finally:
                print(playback.summary())
                if viewer:
                    print_settings(arguments, live_filter)


def print_settings(arguments: argparse.Namespace, live_filter: LiveFilter) -> None:
    """As the flags that would give them again."""
    flags = f"--method {live_filter.chosen_method} --strength {live_filter.strength:g}"
    if brighten := live_filter.brighten:
        flags += f" --brighten {brighten if brighten == 'auto' else format(brighten, 'g')}"
    for name in ("rotate", "size", "fps", "sigma"):
        flags += f" --{name} {value}" if (value := getattr(arguments, name, None)) else ""
    flags += "".join(f" --{name}" for name in ("mirror", "fullscreen") if getattr(arguments, name, False))
    print(f"To start with these settings: {flags}", file=sys.stderr)


def _add_recorder(arguments: argparse.Namespace, source: Source, outputs: list[Output]) -> "Recorder":
    """It takes over the file of --output, so that the key stops that too."""
    from rtfilter.live.outputs.recorder import Recorder

    recorder = Recorder(source, outputs.pop() if arguments.output not in (None, "-") else None)
    outputs.append(recorder)
    return recorder


def _wants_virtual_camera(arguments: argparse.Namespace) -> bool:
    return bool(arguments.virtual_camera or arguments.virtual_device)


def _check_outputs(arguments: argparse.Namespace) -> None:
    from rtfilter.live.outputs.recording import check_destination
    from rtfilter.live.outputs.virtual_camera import require_pyvirtualcam

    if arguments.output is not None:
        check_destination(arguments.output, arguments.source, overwrite=arguments.overwrite)
    if _wants_virtual_camera(arguments):
        require_pyvirtualcam()


@contextmanager
def _needing_display() -> Iterator[None]:
    try:
        with checking_display():
            yield
    except NoDisplayError as error:
        raise RtfilterError(f"{error}. Pass --no-window, with --output FILE to keep the result") from error


def _open_outputs(arguments: argparse.Namespace, source: Source) -> list[Output]:
    from rtfilter.live.outputs.recording import open_recording
    from rtfilter.live.outputs.virtual_camera import VirtualCamera

    outputs: list[Output] = []
    if _wants_virtual_camera(arguments):  # first: if it fails, no file has been touched
        outputs.append(VirtualCamera(source, arguments.virtual_device))
    if arguments.output is not None:
        outputs.append(open_recording(arguments.output, source, overwrite=arguments.overwrite))
    return outputs
